"""Window functions that are measured on test signals."""

import healpy as hp
import numpy as np
import pytest

from cases.large_masks import band, cured_by_healpy, white_alms
from nilcps._setup.bandpowers import mode_coupling_of
from support import NOISE, setup_of, small_config

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.slow
def test_interpolated_rows_give_the_mean_spectra_of_healpys_skies(monkeypatch, caplog):
    nside, lmax = 64, 128
    monkeypatch.setattr("nilcps._spectra.probing._COSTLY_REACH", 60)
    mask = band(nside) * (np.arange(12 * nside**2) % 487 > 0)
    config = small_config(nside=nside, lmax=lmax, fields=["B"], mask=mask)
    config |= {"components": [NOISE], "bandpowers": {"apodise_deg": 3, "bin_width": 6}}
    setup = setup_of(config)
    with caplog.at_level("INFO"):
        bins = mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
    assert 0 < sum("probes" in line for line in caplog.messages) < (len(setup.edges) - 1) * 0.6

    rng, ell, result = np.random.default_rng(0), np.arange(lmax + 1), []
    spectrum = (ell > 1) * (1.5 + np.sin(ell / 8)) / (ell + 20)
    for _ in range(400):
        (b_modes,) = white_alms(rng, lmax, 1)
        b_modes = hp.almxfl(b_modes, np.sqrt(spectrum / hp.alm2cl(b_modes)))
        seen = cured_by_healpy(hp.alm2map(np.outer([0, 0, 1], b_modes), nside), mask, lmax, 0)[2]
        result.append(
            hp.anafast(bins.analysis_mask.values * hp.alm2map(seen, nside), lmax=lmax, iter=0)
        )
    expected = bins.windows[0, 0] @ spectrum
    sigma = expected * np.sqrt(2 / bins.mean_square / np.diff(np.square(setup.edges)))
    mended, plain = (
        (matrix @ np.mean(result, axis=0) - windows @ spectrum) / sigma
        for matrix, windows in [
            (bins.decoupling[0, 0], bins.windows[0, 0]),
            (bins.scalar_decoupling[0], bins.scalar_windows[0]),
        ]
    )
    print(mended.round(2), plain.round(2))
    assert np.abs(plain[4:]).max() > 0.5
    assert np.abs(mended[4:]).max() < 0.15
