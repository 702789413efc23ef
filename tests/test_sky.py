from functools import partial

import healpy as hp
import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import BlackBody

import nilcps
from nilcps._config.cosmology import Cosmology
from nilcps._files.bandpasses import read_bandpass
from nilcps._setup.theory import cosmology_of
from nilcps._sky import random_fields, responses
from nilcps._sky.cosmology import lensed_spectra, tensor_spectra
from nilcps._sky.responses import Band
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import modes, power
from support import DATA, DUST, make_components, shared, small_config, write_map

FREQUENCIES = np.array([30.0, 100.0, 353.0, 545.0])


def to_kelvin(intensity, frequency):
    equivalence = u.thermodynamic_temperature(frequency * u.GHz, 2.726 * u.K)
    return intensity.to_value(u.K, equivalence)


def test_the_tsz_response_is_a_decrement_that_vanishes_near_217_ghz():
    low, null, high = nilcps.spectral_response("tSZ", [1, 217.55, 353])
    assert low == pytest.approx(-2 * 2.726, rel=1e-4)
    assert abs(null) < 2e-3
    assert high == pytest.approx(6.11, abs=0.01)


def test_foreground_responses_and_units_agree_with_astropy():
    per_megajansky = to_kelvin(1 * u.MJy / u.sr, FREQUENCIES)
    dust = to_kelvin(BlackBody(20 * u.K)(FREQUENCIES * u.GHz) * FREQUENCIES**1.54, FREQUENCIES)
    np.testing.assert_allclose(nilcps.spectral_response("dust", FREQUENCIES), dust / dust[2])
    synchrotron = per_megajansky / FREQUENCIES
    found = nilcps.spectral_response("synchrotron", FREQUENCIES)
    np.testing.assert_allclose(found, synchrotron / synchrotron[0])
    np.testing.assert_allclose(
        [Band(f).kelvin_per_megajansky() for f in FREQUENCIES], per_megajansky
    )


def test_the_moments_are_derivatives():
    def dust(beta=1.54, temperature=20):
        sed = {"beta": beta, "temperature_k": temperature, "reference_ghz": 353}
        return nilcps.spectral_response({"type": "modified_blackbody"} | sed, FREQUENCIES)

    def at_fixed_depth(temperature):
        return dust(temperature=temperature) * BlackBody(temperature * u.K)(353 * u.GHz).value

    by_beta = (dust(beta=1.5401) - dust(beta=1.5399)) / 2e-4
    by_temperature = (
        (at_fixed_depth(20.001) - at_fixed_depth(19.999)) / 2e-3 / at_fixed_depth(20)[2]
    )
    np.testing.assert_allclose(
        nilcps.spectral_response("dust_dbeta", FREQUENCIES), by_beta, 1e-6, 1e-9
    )
    np.testing.assert_allclose(
        nilcps.spectral_response("dust_dT", FREQUENCIES), by_temperature, 1e-6
    )


@pytest.mark.parametrize(
    ("name", "frequency", "expected"),
    [
        ("HFI_BANDPASS_F100", 100, -4.03109),
        ("HFI_BANDPASS_F217", 217, 0.19245),
    ],
)
def test_hfis_bandpasses_give_pyilcs_tsz_responses(name, frequency, expected):
    table = read_bandpass(shared(f"bandpasses/{name}_reformat.txt"), frequency)
    band = Band(frequency, table.values)
    assert band.response(responses.tsz) == pytest.approx(expected, abs=1e-4)
    assert band.response(responses.cmb) == 1


def test_lfis_bandpass_gives_plancks_own_unit_conversion():
    def per_kelvin(**keys):
        table = read_bandpass(shared("bandpasses/LFI_BANDPASS_F070_reformat.txt"), 70.4, **keys)
        return 1 / Band(70.4, table.values).kelvin_per_megajansky()

    assert per_kelvin() == pytest.approx(129.187, rel=0.005)
    assert per_kelvin(convention="intensity") == pytest.approx(133.50, abs=0.01)


def test_a_bandpass_weights_the_response_by_the_cmbs_intensity():
    spikes = np.array([[99, 100, 101, 299, 300, 301], [0, 1, 0, 0, 3, 0]], dtype=float)
    share = np.array([1, 3]) / to_kelvin(1 * u.MJy / u.sr, np.array([100, 300]))
    expected = np.average(nilcps.spectral_response("tsz", [100, 300]), weights=share)
    assert Band(200, spikes).response(responses.tsz) == pytest.approx(expected)


def test_the_cmb_spectrum_has_plancks_plateau_and_first_peak():
    ell = np.arange(401)
    spectrum = lensed_spectra(cosmology_of(Cosmology()), 400, polarised=False)[0]
    dl = 1e12 * ell * (ell + 1) * spectrum / (2 * np.pi)
    assert dl[:2].tolist() == [0, 0]
    assert dl[10] == pytest.approx(820, rel=0.03)
    assert dl.argmax() == pytest.approx(220, abs=3)
    assert dl.max() == pytest.approx(5730, rel=0.02)


@pytest.mark.parametrize("lmax", [1500, 4096])
def test_the_cmb_spectrum_has_converged(lmax):
    cosmology = cosmology_of(Cosmology())
    ours, finer = (lensed_spectra(cosmology, lmax, False, boost)[0, 2:] for boost in (1, 2))
    assert np.abs(ours / finer - 1).max() < 0.005


@pytest.mark.parametrize(
    ("name", "lmax", "tolerance"), [("lensed", 2500, 0.002), ("tensor", 800, 0.006)]
)
def test_tt_ee_and_bb_are_those_of_camb_at_high_accuracy(name, lmax, tolerance):
    spectra = partial(lensed_spectra, polarised=True) if name == "lensed" else tensor_spectra
    found = 1e12 * spectra(cosmology_of(Cosmology()), lmax)[:3, 2:]
    np.testing.assert_allclose(found, np.load(DATA / "camb.npz")[name][:, 2 : lmax + 1], tolerance)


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
