"""Window functions that are measured on test signals."""

import healpy as hp
import numpy as np
import pytest

from cases.large_masks import band, cured_by_healpy, white_alms
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._spectra import mask_coupling, probing
from nilcps._spectra.master import bin_shapes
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


@pytest.mark.parametrize(("taper", "skipped"), [(0, False), (10, True)])
def test_a_dipoles_fit_is_screened_wherever_it_matters(monkeypatch, taper, skipped):
    nside, lmax, estimates = 128, 256, []
    depth = hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)[1] - 20
    mask = np.sin(np.pi / 2 * np.clip(depth / (taper or 1e-9), 0, 1)) ** 2
    config = small_config(nside=nside, lmax=lmax, mask=mask, remove_dipole=True)
    setup = setup_of(config | {"bandpowers": {"edges": [2, 12, 60, 120, 257]}})
    monkeypatch.setattr(
        probing._Prober, "changes", lambda self: estimates.append(self._screens) or 0
    )
    for limit in (lmax, 0):
        monkeypatch.setattr(probing, "_WHOLLY_SCREENED", limit)
        mode_coupling_of(setup.workspace_settings, np.array(setup.edges))
    (whole,), (partly,) = estimates
    assert (partly == 0).tolist() == [False, False, skipped, skipped]
    assert np.abs(whole[partly == 0]).max(initial=0) < 0.01


def test_the_rows_of_a_large_matrix_are_those_of_ducc0s_wigner_symbols(monkeypatch):
    lmax = 300
    rows = bin_shapes(np.array([2, 10, 100, 301]), lmax, "dl")[1]
    for spectrum in (1 / (3 + np.arange(2 * lmax + 1.0)) ** 3, np.ones(40)):
        monkeypatch.setattr(mask_coupling, "_BY_ROWS_FROM_LMAX", lmax + 1)
        expected = mask_coupling.mask_coupling(spectrum, 0, lmax)(rows)
        monkeypatch.setattr(mask_coupling, "_BY_ROWS_FROM_LMAX", lmax)
        result = mask_coupling.mask_coupling(spectrum, 0, lmax)(rows)
        np.testing.assert_allclose(result, expected, atol=1e-13 * expected.max())
