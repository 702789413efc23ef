"""The simulated CMB and Galaxy in E and B."""

import numpy as np
import pytest

from cases.polarised_sky import TEB, polarised
from nilcps._sky.random_fields import power_law_spectrum
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import cross_spectra, modes, power
from support import (
    NOISE,
    camb_spectra,
    channels,
    heights,
    make_components,
    simulator_for,
    small_config,
)

pytestmark = pytest.mark.usefixtures("workdir")


def test_the_cmb_has_cambs_spectra_and_the_same_t_as_before():
    config = polarised({"simulate": "cmb"}, nside=128, lmax=300)
    sky = simulator_for(config).draw()
    # CAMB's threads sum in no fixed order.
    alone = make_components(config | {"fields": ["T"]})["cmb"].alm
    np.testing.assert_allclose(sky["cmb"]["T"].alm, alone, rtol=1e-11)
    fields = np.array([sky["cmb"][field].alm[0] for field in TEB])
    tt, ee, bb, te = camb_spectra("cmb", 300)[:, 2:]
    result, count = cross_spectra(fields, fields)[..., 2:], modes(300)[2:]
    for measured, theory, variance in (
        (result[1, 1], ee, 2 * ee**2),
        (result[2, 2], bb, 2 * bb**2),
        (result[0, 1], te, tt * ee + te**2),
    ):
        assert np.mean((measured - theory) ** 2 * count / variance) == pytest.approx(1, abs=0.25)
    # Lensing is like white noise of 5 µK arcmin, and polarised noise is √2 of the temperature's.
    assert np.sqrt(bb[20:100].mean()) * 1e6 * 60 * 180 / np.pi == pytest.approx(4.8, abs=0.4)
    assert np.std(sky["noise"]["B"].alm) / np.std(sky["noise"]["T"].alm) == pytest.approx(
        2**0.5, rel=0.01
    )


def test_r_adds_the_recombination_bump():
    tensor = camb_spectra("tensor", 200)[2]
    dl = 1e12 * tensor * np.arange(201) * np.arange(1, 202) / (2 * np.pi)
    assert 75 < 20 + dl[20:].argmax() < 95
    assert dl[80] == pytest.approx(0.068, rel=0.15, abs=0)


def test_the_galaxy_has_its_published_power_and_is_no_simple_sky():
    galaxy = [{"name": name, "simulate": name} for name in ("dust", "synchrotron")]
    config = small_config(nside=64, lmax=128, fields=["E", "B"], components=[*galaxy, NOISE])
    config["channels"] = channels((23, 0, 1), (150, 0, 1), (353, 0, 1))
    config["bandpowers"] = {"edges": [2, 129]}
    factory, clean = simulator_for(config), np.clip(10 * (np.abs(heights(64)) - 0.5), 0, 1)
    skies = [factory.draw(number) for number in range(12)]

    def stokes(sky, name, channel):
        return healpix.to_map(np.array([sky[name][field].alm[channel] for field in "EB"]), 64)

    for name, channel, laws in (
        ("dust", 2, [(56, -0.32), (28, -0.16)]),
        ("synchrotron", 0, [(9, -0.7), (1.6, -0.93)]),
    ):
        result = np.mean(
            [power(healpix.from_map(clean * stokes(sky, name, channel), 128)) for sky in skies],
            axis=0,
        )
        expected = [1e-12 * np.mean(clean**2) * power_law_spectrum(*law, 80, 128) for law in laws]
        np.testing.assert_allclose(
            result[:, 60:100].sum(axis=1), np.sum(np.array(expected)[:, 60:100], axis=1), rtol=0.25
        )
    dust, low, synchrotron = (
        stokes(skies[0], *key)[0] for key in (("dust", 2), ("dust", 1), ("synchrotron", 0))
    )
    assert dust[np.abs(heights(64)) < 0.1].std() > 4 * dust[clean == 1].std()
    assert np.mean(dust[clean == 1] ** 4) > 3.5 * np.mean(dust[clean == 1] ** 2) ** 2
    assert (
        0.05
        < np.mean(
            [
                np.corrcoef(*(sky[n]["B"].alm[1, 900:] for n in ("dust", "synchrotron")))[0, 1]
                for sky in skies
            ]
        )
        < 0.3
    )
    assert 0.98 < np.corrcoef(dust, low)[0, 1] < 0.9995
    assert synchrotron.std() > 0
