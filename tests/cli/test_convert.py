"""Converting pyilc's spectral distortions."""

from pathlib import Path

import numpy as np
import yaml

import nilcps
from cases.four_channels import GHZ, LMAX, NSIDE, response, weights, white_sky
from nilcps._cli import main
from support import write_map


def test_convert_takes_pyilcs_relativistic_sz_and_mu(workdir):
    Path("seds.yml").write_text("kT_e_keV: 8\n")
    old = {
        "ELLMAX": LMAX,
        "N_side": NSIDE,
        "wavelet_type": "GaussianNeedlets",
        "GN_FWHM_arcmin": [300],
        "taper_width": 0,
        "bandpass_type": "DeltaBandpasses",
        "freqs_delta_ghz": GHZ,
        "freq_map_files": [
            write_map(f"{i}.fits", pixels, "K") for i, pixels in enumerate(white_sky(0, 1e-6, 4))
        ],
        "beam_type": "Gaussians",
        "beam_FWHM_arcmin": [0] * 4,
        "ILC_preserved_comp": "mu",
        "N_deproj": 2,
        "ILC_deproj_comps": ["rSZ", "CMB"],
        "param_dict_file": "seds.yml",
    }
    Path("old.yml").write_text(yaml.safe_dump(old))
    assert main(["convert", "old.yml"]) == 0
    responses = np.array(
        [response(sed) for sed in ("mu", {"type": "rsz", "electron_kev": 8}, "cmb")]
    )
    gains = responses @ weights(nilcps.analyse("config.yaml"), "mu")
    np.testing.assert_allclose(gains.T, np.tile([1, 0, 0], (gains.shape[1], 1)), atol=1e-8)
