"""Any CAR grid that pixell writes, at a cost that follows the file."""

import tracemalloc

import numpy as np
import pytest
from pixell import curvedsky, enmap

import nilcps
from cases.stokes_layouts import ALMS, alms_of, in_car, one_channel
from nilcps._files.maps.request import Request
from nilcps._files.maps.skies import read_sky
from nilcps._files.memory import InMemory
from nilcps._sphere.harmonics import from_complex, power
from support import relative_rms, small_config

pytestmark = pytest.mark.usefixtures("workdir")

FIELDS = np.array([from_complex(alm) for alm in ALMS])


def sampled_on(geometry, alms=ALMS):
    """By pixell's transform for arbitrary points."""
    shape, wcs = geometry
    places = enmap.posmap(shape[-2:], wcs, safe=False)
    inside = np.clip(places[0], -np.pi / 2, np.pi / 2), places[1] % (2 * np.pi)
    return enmap.enmap(curvedsky.alm2map_pos(alms, np.array(inside), epsilon=1e-11), wcs)


@pytest.mark.parametrize("variant", ["cc", "fejer1"])
@pytest.mark.parametrize("factor", [3, 7, (2, 11)])
@pytest.mark.parametrize("inclusive", [False, True])
def test_a_downgraded_grid_is_the_whole_sky(variant, factor, inclusive):
    whole = enmap.zeros(*enmap.fullsky_geometry(np.radians(1), variant=variant))
    enmap.write_map(
        "m.fits", sampled_on(enmap.downgrade(whole, factor, inclusive=inclusive).geometry)
    )
    config = one_channel({"sed": "cmb", "map": "m.fits", "unit": "K"})
    assert relative_rms(alms_of(config), ALMS) < 1e-5


def test_noise_keeps_its_power_up_to_the_limit_of_a_grid_with_gaps():
    coarse = enmap.downgrade(in_car(degrees=1, variant="cc")[0], 7)
    grid = read_sky(Request([InMemory("m", coarse)])).grid
    noise = np.random.default_rng(0).normal(size=(100, 1, grid.size)) / np.sqrt(grid.areas())
    spectrum = np.mean([power(grid.analyse(pixels, grid.lmax)[0]) for pixels in noise], axis=0)
    np.testing.assert_allclose(spectrum[5:], 1, atol=0.2)


@pytest.mark.parametrize("degrees", [0.7, 0.75])
@pytest.mark.parametrize("centre", [0, 175])
def test_a_patch_has_pixells_values_and_coefficients(degrees, centre):
    box = np.radians([[-50, centre + 30], [5, centre - 30]])
    patch = sampled_on(enmap.geometry(box, np.radians(degrees), proj="car"))
    request = Request([InMemory("m", patch)])
    for rows, result in ((slice(1), read_sky(request)), (slice(1, 3), read_sky(request, True))):
        assert relative_rms(result.grid.synthesise(FIELDS[rows]), result.values) < 1e-9
    window = enmap.apod(enmap.ones(patch.shape[-2:], patch.wcs), 15)
    dec, ra = patch.posmap(safe=False).reshape(2, -1)
    weighted = np.reshape(window * patch * patch.pixsizemap(), (3, -1))
    expected = np.zeros_like(ALMS)
    places = np.array([dec, ra % (2 * np.pi)])
    curvedsky.alm2map_pos(expected, places, map=weighted, adjoint=True, epsilon=1e-11)
    result = alms_of(one_channel({"sed": "cmb", "map": patch}, mask=window))
    # B is without what the mask leaks into it.
    assert relative_rms(result[:2], expected[:2]) < 1e-4


def small_patch(arcmin):
    geometry = enmap.geometry(np.radians([[-2, 2], [2, -2]]), np.radians(arcmin / 60), proj="car")
    distance = np.degrees(enmap.modrmap(*geometry))
    return np.cos(np.pi / 4 * distance) ** 2 * (distance < 2)


def test_memory_follows_a_small_patch_and_not_the_whole_sky_in_its_pixels():
    def run(arcmin):
        mask = small_patch(arcmin)
        config = small_config(mask=mask)
        config["components"].append({"name": "own", "sed": "dust", "map": 1e-5 * mask})
        config["channels"][0] |= {
            "hits_map": 1 + mask,
            "beam_fwhm_arcmin": 8,
            "smoothed_fwhm_arcmin": 5,
        }
        return nilcps.analyse(config).table("inputs").query("y != 'noise'").power

    tracemalloc.start()
    try:
        fine = run(0.5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # One map of the whole sky at that resolution has 6 GB.
    assert peak < 0.5e9
    np.testing.assert_allclose(fine, run(2), rtol=0.01)
