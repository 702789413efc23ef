"""The pixels of a patch give what the whole sky's give, wherever the patch lies."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nilcps._files import store
from nilcps._files.fits import write_mask
from nilcps._sky.beams import heat_kernel
from nilcps._spectra import masks
from nilcps._sphere import harmonics, ring_modes, transforms
from nilcps._sphere.frames import Rotation
from nilcps._sphere.grid import Grid
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap, at_nside
from nilcps._sphere.partial_healpix import PartialHealpix
from nilcps._sphere.patch import Patch
from nilcps._sphere.points import at_points, displaced, sum_over_points
from nilcps._sphere.points_in_a_band import PointsInABand
from nilcps._sphere.ring_interpolation import RingInterpolation
from support import relative_rms

NSIDE = 512
# Longitude and latitude.
CENTRES = {"across 0": (2, -25), "over a pole": (100, 86), "beside a pole": (200, -78)}


def disc(centre, radius=8, nside=NSIDE):
    values = np.zeros(12 * nside**2)
    inside = hp.query_disc(nside, hp.ang2vec(*centre, lonlat=True), np.radians(radius))
    values[inside] = np.random.default_rng(0).uniform(0.5, 1, len(inside))
    return values


@pytest.fixture(scope="module", params=CENTRES)
def mask(request):
    whole = disc(CENTRES[request.param])
    partial = at_nside(HealpixMap.of(whole), NSIDE)
    assert isinstance(partial.pixelisation, PartialHealpix)
    assert partial.values.size < 0.02 * whole.size
    return whole, partial


@given(st.floats(0.01, 3.13), st.floats(0, 6.28), st.floats(0.01, 0.5), st.floats(0.01, 1))
def test_a_widened_patch_holds_all_within_that_angle(colatitude, longitude, size, angle):
    turns = np.linspace(0, 2 * np.pi, 60)[None]
    points = displaced(np.array([[colatitude, longitude]]), *size * np.sin([turns, turns + 2]))
    patch = Patch.around([points]).widened(angle)
    colatitudes, longitudes = displaced(points, angle * np.sin(turns), angle * np.cos(turns)).T
    assert np.all((patch.north - 1e-9 <= colatitudes) & (colatitudes <= patch.south + 1e-9))
    assert np.all((longitudes - patch.west + 1e-9) % (2 * np.pi) <= patch.width + 2e-9)


def test_a_mask_of_most_of_the_sky_or_of_both_poles_has_no_patch():
    assert HealpixMap.of(disc((0, 0), 140, 32)).patch is None
    assert HealpixMap.of(disc((0, 90), 9, 32) + disc((0, -90), 9, 32)).patch is None


def test_its_values_means_and_products_are_those_of_the_whole_sky(mask):
    whole, partial = mask
    np.testing.assert_array_equal(partial.whole(), whole)
    assert partial.mean(2) == pytest.approx(np.mean(whole**2), rel=1e-12)
    for nside in (64, 1024):
        np.testing.assert_allclose(partial.regridded(nside).whole(), hp.ud_grade(whole, nside))
    other = np.random.default_rng(1).uniform(size=12 * 16**2)
    product = (partial * HealpixMap.of(other)).whole()
    np.testing.assert_allclose(product, whole * hp.ud_grade(other, NSIDE))


def test_it_is_apodised_and_rotated_as_the_whole_sky_is(mask):
    whole, partial = mask
    np.testing.assert_array_equal(
        partial.apodised(2).whole(), HealpixMap.of(whole).apodised(2).values
    )
    rotated = partial.rotated(Rotation("equatorial", "galactic"), NSIDE)
    centres = Healpix(NSIDE).directions(np.arange(whole.size))
    expected = whole[hp.ang2pix(NSIDE, *hp.Rotator(coord="GC")(*centres.T))]
    np.testing.assert_array_equal(rotated.whole(), expected)


def test_its_transforms_are_healpys(mask):
    whole, partial = mask
    alm = np.random.default_rng(2).normal(size=(3, harmonics.alm_size(150)))
    alm[1:, :4] = 0
    maps = hp.alm2map([harmonics.to_complex(row) for row in alm], NSIDE)
    expected = [harmonics.from_complex(row) for row in hp.map2alm(whole * maps, 150, iter=0)]
    for rows in (slice(1), slice(1, 3)):
        product = partial.own_cut.symmetric_times(alm[rows])
        np.testing.assert_allclose(product, expected[rows], atol=1e-10)
    kept, spectrum = masks.alm_and_power(partial, 130, 300)
    expected, expected_alm = hp.anafast(whole, lmax=300, iter=0, alm=True)
    np.testing.assert_allclose(spectrum, expected, rtol=1e-9)
    np.testing.assert_allclose(kept, harmonics.from_complex(expected_alm)[: 131**2], atol=1e-14)


@pytest.mark.parametrize("rows", [1, 2])
def test_sums_on_fewer_rings_are_ducc0s_on_all(rows):
    lmax, rings = 1100, transforms.even_rings(np.linspace(0.9, 1.3, 400), 64)
    assert len(RingInterpolation.to(rings["theta"], lmax).coarse) < 280
    alm = np.random.default_rng(3).normal(size=(rows, harmonics.alm_size(lmax)))
    pixels = transforms.synthesis(alm, rings)
    assert relative_rms(ring_modes.on_rings(alm, rings), pixels) < 1e-10
    sums = ring_modes.from_rings(ring_modes.of_rings(pixels, rings, lmax), rings["theta"], lmax)
    assert relative_rms(sums, transforms.quadrature(pixels, rings, np.ones(400), lmax)) < 1e-10


@pytest.mark.parametrize("centre", CENTRES.values())
def test_a_patchs_grid_is_exact_for_a_map_that_ends_within_it(centre):
    lmax, direction = 400, np.radians([[90 - centre[1], centre[0]]])
    source = harmonics.filtered(
        sum_over_points(np.ones(1), direction, lmax), heat_kernel(0.02, lmax)
    )
    patch = Patch.around([direction]).widened(0.15)
    grid, repeated = (Grid(3 * lmax, patch, repeated=repeated) for repeated in (False, True))
    assert np.prod(grid.shape) < 0.15 * np.prod(Grid(3 * lmax).shape)
    pixels = grid.synthesise(source)
    expected = at_points(source, grid.directions().reshape(-1, 2))
    assert relative_rms(pixels.ravel(), expected) < 1e-9
    assert relative_rms(grid.analyse(pixels, lmax), source) < 1e-9
    assert relative_rms(repeated.synthesise(repeated.analyse(pixels, lmax)), pixels) < 1e-9
    assert relative_rms(repeated.synthesise(source), pixels) < 1e-9


@pytest.mark.parametrize("colatitudes", [(0.7, 0.9), (0, 0.2), (3, np.pi)])
def test_points_in_a_band_have_the_transforms_of_ducc0s_whole_sphere(colatitudes):
    rng, lmax = np.random.default_rng(4), 1200
    directions = rng.uniform((colatitudes[0], 0), (colatitudes[1], 2 * np.pi), (300, 2))
    band = PointsInABand(directions, lmax, 1e-7, is_single=False)
    assert band.pays
    alm, amplitudes = rng.normal(size=harmonics.alm_size(lmax)), rng.normal(size=(1, 300))
    options = {"lmax": lmax, "spin": 0, "loc": directions, "epsilon": 1e-9}
    values = ducc0.sht.synthesis_general(alm=harmonics.to_complex(alm)[None], **options)
    assert relative_rms(band.values(alm), values) < 1e-6
    sums = harmonics.from_complex(ducc0.sht.adjoint_synthesis_general(map=amplitudes, **options)[0])
    assert relative_rms(band.sums(amplitudes[0]), sums) < 1e-6


def test_it_is_stored_with_its_patch(mask, tmp_path):
    whole, partial = mask
    store.save_arrays(tmp_path / "mask.npz", store.mask_arrays(partial, "window"))
    np.testing.assert_array_equal(store.load_mask(tmp_path / "mask.npz", "window").whole(), whole)
    # The release would take its values for a coarser map of the whole sky.
    assert np.load(tmp_path / "mask.npz")["format_version"] == 2
    write_mask(tmp_path / "mask.fits", partial)
    np.testing.assert_array_equal(hp.read_map(tmp_path / "mask.fits"), whole)
