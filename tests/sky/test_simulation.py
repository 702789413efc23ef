"""Simulated components have their spectra, and their own random draws."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from nilcps._sky import random_fields
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import modes, power
from support import DUST, make_components, small_config, write_map


def test_noise_has_knoxs_spectrum_and_is_independent_between_channels(workdir):
    channel = {"frequency_ghz": 90, "beam_fwhm_arcmin": 60, "noise_uk_arcmin": 100}
    config = small_config(nside=64, lmax=128, channels=[channel | {"name": n} for n in "ab"])
    config["ilc"]["beam_fwhm_arcmin"] = 0
    white = make_components(config)["noise"].alm * np.repeat(
        hp.gauss_beam(np.radians(1), 128), modes(128)
    )
    level = 100e-6 * np.radians(1 / 60)
    np.testing.assert_allclose(white @ white.T / 129**2 / level**2, np.eye(2), atol=0.04)


def test_adding_a_component_or_a_channel_leaves_the_others_as_they_were(workdir):
    config = small_config()
    before = make_components(config)
    config["components"].insert(0, DUST)
    config["channels"].insert(0, {"name": "c", "frequency_ghz": 30, "noise_uk_arcmin": 10})
    after = make_components(config)
    np.testing.assert_array_equal(after["cmb"].alm, before["cmb"].alm)
    np.testing.assert_array_equal(after["noise"].alm[1:], before["noise"].alm)
    assert not np.any(
        make_components(config | {"seed": 1})["cmb"].alm[0, 4:] == after["cmb"].alm[0, 4:]
    )


def test_a_lognormal_field_has_its_spectrum_and_is_skewed():
    spectrum = np.r_[0, 1 / (5 + np.arange(1.0, 49)) ** 2.6]
    rng = np.random.default_rng(0)
    fields = np.array([random_fields.lognormal_alm(spectrum, 0.7, rng) for _ in range(150)])
    ratio = power(fields).mean(axis=0)[1:] / spectrum[1:]
    np.testing.assert_allclose(ratio.reshape(4, 12).mean(axis=1), 1, atol=0.06)
    pixels = np.array([healpix.to_map(field, 32) for field in fields[:20]])
    assert np.mean(pixels**3) / np.mean(pixels**2) ** 1.5 > 1.5


def test_a_spectrum_file_gives_the_field_of_the_same_power_law(workdir):
    config = small_config()
    expected = make_components(config)["cmb"].alm
    ell = np.arange(2, 20)
    np.savetxt("cl.txt", np.transpose([ell, 2e3 * np.pi / (ell * (ell + 1)), np.full(18, 1e3)]))
    for change in (
        {"spectrum": "cl.txt"},
        {"spectrum": {"file": "cl.txt", "kind": "Dl"}, "column": 2},
    ):
        config["components"][0] |= change
        np.testing.assert_allclose(make_components(config)["cmb"].alm, expected, rtol=1e-12)


def test_a_tabulated_beam_acts_as_the_gaussian_that_it_tabulates(workdir):
    config = small_config()
    config["channels"][0]["beam_fwhm_arcmin"] = 600
    expected = make_components(config)["noise"].alm
    np.savetxt("beam.txt", np.transpose([np.arange(31), hp.gauss_beam(np.radians(10), 30)]))
    config["channels"][0] |= {"beam_fwhm_arcmin": None, "beam_file": "beam.txt"}
    np.testing.assert_allclose(make_components(config)["noise"].alm, expected, rtol=1e-12)


@pytest.mark.parametrize("masked", [False, True])
def test_one_map_equals_its_observation_in_each_channel(workdir, masked):
    config = small_config(nside=16)
    sky = healpix.to_map(np.random.default_rng(1).normal(size=13**2), 16)
    gains = nilcps.spectral_response("dust", [90, 220])
    maps = {}
    for channel, fwhm, gain in zip(config["channels"], (600, 300), gains, strict=True):
        channel["beam_fwhm_arcmin"] = fwhm
        seen = gain * hp.smoothing(sky, np.radians(fwhm / 60), lmax=12, iter=10)
        maps[channel["name"]] = write_map(f"{channel['name']}.fits", seen, "K")
    config["components"] += [
        {"name": "one", "sed": "dust", "map": write_map("sky.fits", sky, "K")},
        {"name": "each", "maps": maps},
    ]
    if masked:
        config["mask"] = write_map("mask.fits", np.arange(len(sky)) < 2000)
    made = make_components(config)
    np.testing.assert_allclose(made["one"].in_channels(), made["each"].in_channels(), atol=1e-8)
