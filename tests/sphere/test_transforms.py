import healpy as hp
import numpy as np
import pytest
from ducc0.misc import wigner3j_int
from hypothesis import given
from hypothesis import strategies as st

from nilcps._sphere import harmonics, healpix, transforms
from nilcps._sphere.grid import Grid
from nilcps._sphere.legendre import Correlator


def random_field(seed, lmax):
    return np.random.default_rng(seed).normal(size=harmonics.alm_size(lmax))


@given(st.integers(0, 30))
def test_fields_agree_with_healpy(lmax):
    first, second = random_field(0, lmax), random_field(1, lmax)
    alm = harmonics.to_complex(first)
    np.testing.assert_allclose(harmonics.from_complex(alm), first, atol=1e-14)
    np.testing.assert_allclose(healpix.to_map(first, 16), hp.alm2map(alm, 16), atol=1e-11)
    expected = hp.alm2cl(alm, harmonics.to_complex(second))
    np.testing.assert_allclose(harmonics.cross_spectra(first, second), expected, atol=1e-14)
    np.testing.assert_allclose(harmonics.power(first), hp.alm2cl(alm), atol=1e-14)


@given(st.integers(0, 20), st.integers(0, 20), st.integers(0, 20))
def test_a_finer_grid_does_not_change_a_product(first, second, out):
    def product(grid):
        pixels = grid.synthesise(random_field(0, first)) * grid.synthesise(random_field(1, second))
        return grid.analyse(pixels, out)

    np.testing.assert_allclose(product(Grid(first + second + out)), product(Grid(128)), atol=1e-11)


@pytest.mark.parametrize(("nside", "lmax"), [(8, 16), (12, 20), (16, 40), (8, 23)])
def test_least_squares_recovers_a_band_limited_map(nside, lmax):
    field = random_field(2, lmax)
    result = healpix.from_map(healpix.to_map(field, nside), lmax)
    np.testing.assert_allclose(result, field, atol=1e-5 if lmax > 2.5 * nside else 3e-7)


def test_regridding_a_mask_agrees_with_healpy():
    mask = np.random.default_rng(3).uniform(size=12 * 8**2)
    for nside in (2, 32):
        np.testing.assert_allclose(healpix.regrid(mask, nside), hp.ud_grade(mask, nside))


@pytest.mark.parametrize(("lmax", "rows"), [(12, range(13)), (1500, [0, 7, 800, 1500])])
def test_the_master_sum_equals_the_sum_over_wigner_symbols(lmax, rows):
    narrow = min(lmax, 40)
    steep = 1 / (1 + np.arange(lmax + 1.0)) ** 2
    rough = np.random.default_rng(4).uniform(size=narrow + 1)
    correlator = Correlator(2 * lmax + narrow, lmax)
    product = correlator.correlation(steep) * correlator.correlation(rough)
    result = correlator.spectrum(product, lmax)
    for ell in rows:
        expected = 0
        for l3, value in enumerate(rough):
            start, symbols = wigner3j_int(ell, l3, 0, 0)
            l2 = np.arange(start, min(start + len(symbols), lmax + 1))
            terms = (2 * l2 + 1) * (2 * l3 + 1) * symbols[: len(l2)] ** 2 * steep[l2] * value
            expected += terms.sum() / (4 * np.pi)
        assert result[ell] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("lmax", "degree"), [(0, 4), (1, 4), (124, 300), (300, 700), (30, 20)])
def test_a_grid_has_ducc0s_own_transforms_for_any_number_of_blocks(lmax, degree):
    grid, window = Grid(degree), np.linspace(1, 2, lmax + 1)
    for rows in (1, 2)[: 1 + (lmax > 1)]:
        alm = np.array([random_field(row, lmax) for row in range(rows)])
        expected = transforms.synthesis(harmonics.filtered(alm, window), grid.rings)
        if rows == 1:
            pixels = grid.synthesise(alm, window)
        else:
            pixels = grid.stokes(harmonics.filtered(alm, window))
        np.testing.assert_allclose(pixels.reshape(rows, -1), expected, atol=1e-10)
        total = alm.copy()
        grid.add_analysis(total, pixels, window)
        sums = transforms.quadrature(expected, grid.rings, grid.pixel_areas, lmax)
        np.testing.assert_allclose(total, alm + harmonics.filtered(sums, window), atol=1e-10)


def test_long_fields_are_filtered_and_squared_as_healpy_does():
    field, window = random_field(0, 400), np.linspace(-1, 1, 351) * (np.arange(351) > 200)
    alm = harmonics.to_complex(harmonics.with_lmax(field, 350))
    expected, total = harmonics.from_complex(hp.almxfl(alm, window)), field.copy()
    np.testing.assert_allclose(harmonics.filtered(field, window), expected, atol=1e-14)
    harmonics.add_filtered(total, field, window)
    np.testing.assert_allclose(total - field, harmonics.with_lmax(expected, 400), atol=1e-14)
    np.testing.assert_allclose(harmonics.power(field)[:351], hp.alm2cl(alm), atol=1e-14)


def test_the_smooth_part_of_a_fine_grid_is_that_of_its_whole_analysis():
    field, grid = np.random.default_rng(0).normal(size=151**2), Grid(300)
    result = grid.analyse(grid.synthesise(field), 20)
    np.testing.assert_allclose(result, field[: 21**2], atol=1e-12)
