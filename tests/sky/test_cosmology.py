"""The CMB's spectra."""

from functools import partial

import numpy as np
import pytest

from nilcps._config.cosmology import Cosmology
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import lensed_spectra, tensor_spectra
from support import DATA


def test_the_cmb_spectrum_has_plancks_plateau_and_first_peak():
    ell = np.arange(401)
    spectrum = lensed_spectra(cosmology_of(Cosmology()), 400, polarised=False)[0]
    dl = 1e12 * ell * (ell + 1) * spectrum / (2 * np.pi)
    assert dl[:2].tolist() == [0, 0]
    assert dl[10] == pytest.approx(820, rel=0.03)
    assert dl.argmax() == pytest.approx(220, abs=3)
    assert dl.max() == pytest.approx(5730, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("lmax", [1500, 4096])
def test_the_cmb_spectrum_has_converged(lmax):
    cosmology = cosmology_of(Cosmology())
    ours, finer = (lensed_spectra(cosmology, lmax, False, boost)[0, 2:] for boost in (1, 2))
    assert np.abs(ours / finer - 1).max() < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lmax", "tolerance"), [("lensed", 2500, 0.002), ("tensor", 800, 0.006)]
)
def test_tt_ee_and_bb_are_those_of_camb_at_high_accuracy(name, lmax, tolerance):
    spectra = partial(lensed_spectra, polarised=True) if name == "lensed" else tensor_spectra
    result = 1e12 * spectra(cosmology_of(Cosmology()), lmax)[:3, 2:]
    np.testing.assert_allclose(result, np.load(DATA / "camb.npz")[name][:, 2 : lmax + 1], tolerance)
