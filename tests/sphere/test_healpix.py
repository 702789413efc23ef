"""The a_ℓm and the pixel window of HEALPix maps."""

import ducc0
import healpy as hp
import numpy as np
import pytest

from cases.sky_from_files import bands
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import power, to_complex
from nilcps._sphere.pixel_window import pixel_window
from nilcps._sphere.transforms import TALLY
from support import heights, random_map, relative_rms

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("lmax", [160, 170, 191])
def test_white_noise_keeps_its_power_up_to_three_nside(lmax):
    pixels = np.random.default_rng(0).normal(size=12 * 64**2)
    result, expected = power(healpix.from_map(pixels, lmax)), hp.anafast(pixels, lmax=lmax)
    np.testing.assert_allclose(bands(result[::-1]), bands(expected[::-1]), rtol=0.03)


@pytest.mark.parametrize("rows", [1, 2])
def test_the_quick_fit_is_duccs_least_squares(rows):
    pixels = np.random.default_rng(0).normal(size=(rows, 12 * 256**2)) * (heights(256) > -0.5) + 1
    rings = ducc0.healpix.Healpix_Base(256, "RING").sht_info()
    expected, *_ = ducc0.sht.pseudo_analysis(
        map=pixels, lmax=512, spin=2 * (rows - 1), maxiter=50, epsilon=1e-13, **rings
    )
    before = TALLY.counts.total()
    result = healpix.from_map(pixels, 512)
    assert TALLY.counts.total() - before == rows
    assert relative_rms(np.array([to_complex(field) for field in result]), expected) < 1e-8


def test_a_band_limited_map_stays_exact_when_lmax_is_beyond_least_squares():
    result = healpix.from_map(random_map(0, 64, 128, rms=1), 191)
    np.testing.assert_allclose(
        result[: 129**2], healpix.from_map(random_map(0, 64, 128, 1), 128), atol=1e-6
    )
    assert np.abs(result[129**2 :]).max() < 1e-6


def test_the_pixel_window_is_healpixs():
    np.testing.assert_allclose(
        pixel_window(2048, 4096)[[0, 2048, 4096]], [1, 0.95427, 0.82732], rtol=5e-4
    )
