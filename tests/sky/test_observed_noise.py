"""The model's noise passes through the data's pixels and masks."""

import healpy as hp
import numpy as np
import pytest
from pixell import enmap, utils

from cases.one_channel import ELL, LMAX, NSIDE, one_channel
from nilcps._pipeline.simulator import simulator_of
from nilcps._sky.beams import ARCMIN
from nilcps._sphere.harmonics import power
from support import heights, random_map, setup_of

pytestmark = pytest.mark.usefixtures("workdir")

HOLES = 1.0 * (np.random.default_rng(0).random(12 * NSIDE**2) > 0.2)


def mean_power(config, skies, field="T"):
    factory = simulator_of(setup_of(config))
    return np.mean([power(factory.draw(n)["noise"][field].alm[0]) for n in range(skies)], axis=0)


WHITE = (100e-6 * ARCMIN) ** 2


def test_the_models_noise_has_the_datas_pixel_window():
    data = {"maps": {"f150": random_map(0, NSIDE)}, "pixel_window": True}
    result = mean_power(one_channel(noise=100, data=data), 100)
    alm = np.random.default_rng(0).normal(size=(hp.Alm.getsize(LMAX), 2)) @ [1, 1j]
    alm[: LMAX + 1] = alm[: LMAX + 1].real
    averaged = hp.map2alm(hp.ud_grade(hp.alm2map(alm, 8 * NSIDE), NSIDE), LMAX)
    expected = WHITE * hp.alm2cl(alm) / hp.alm2cl(averaged)
    assert np.mean(result[24:] / expected[24:]) == pytest.approx(1, abs=0.03)


def test_the_models_noise_is_drawn_in_car_pixels_too():
    shape, wcs = enmap.fullsky_geometry(3 * utils.degree)
    rng, result = np.random.default_rng(0), []
    for seed in range(30):
        pixels = enmap.enmap(
            rng.normal(size=shape) * np.sqrt(WHITE / enmap.pixsizemap(shape, wcs)), wcs
        )
        config = one_channel(noise=100, data={"maps": {"f150": pixels}, "pixel_window": True})
        setup = setup_of(config | {"mask": HOLES, "seed": seed})
        skies = [
            simulator_of(setup, name).draw()[y]
            for name, y in (("model", "noise"), ("data", "data"))
        ]
        result.append([power(sky["T"].alm[0])[20:].mean() for sky in skies])
    assert np.divide(*np.mean(result, axis=0)) == pytest.approx(1, abs=0.05)


def test_small_holes_bring_back_the_noise_from_beyond_lmax():
    result = mean_power(one_channel(noise=100, mask=HOLES), 40)
    assert result[2:].mean() / (WHITE * HOLES.mean()) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("hits", [None, 2 + heights(NSIDE)], ids=["even", "hits"])
def test_noise_keeps_its_knee_and_its_smoothing(hits):
    config = one_channel(400, 100)
    config["channels"][0] |= {"knee_ell": 15, "knee_slope": -2, "hits_map": hits}
    config["channels"][0]["smoothed_fwhm_arcmin"] = 300
    level = WHITE * (1 if hits is None else np.mean(hits.mean() / hits))
    expected = level * (1 + (ELL[1:] / 15) ** -2) * hp.gauss_beam(300 * ARCMIN, LMAX)[1:] ** 2
    ratio = (mean_power(config, 150)[1:] / expected)[8:].reshape(3, -1).mean(axis=1)
    np.testing.assert_allclose(ratio, 1, atol=0.05)


def test_an_array_is_a_variance_in_kelvin():
    config = one_channel()
    variance = np.full(12 * NSIDE**2, WHITE / hp.nside2pixarea(NSIDE))
    config["channels"] = [{"name": "a", "frequency_ghz": 90, "variance_map": variance}]
    assert mean_power(config, 20)[2:].mean() / WHITE == pytest.approx(1, abs=0.04)
