"""Spectral responses, against astropy, closed forms and Planck's own."""

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import BlackBody
from numpy.polynomial import Polynomial
from scipy import constants, integrate, optimize

import nilcps
from nilcps._config.load import validate
from nilcps._config.sky import NAMED_SEDS
from nilcps._files.bandpasses import read_bandpass
from nilcps._sky import responses
from nilcps._sky.responses import Band
from support import shared, small_config

GHZ = np.array([30.0, 90, 150, 280, 353])

T_CMB = 2.726

X = constants.h * GHZ * 1e9 / (constants.k * T_CMB)

# Itoh et al. (1998): the factors of xʲ ∂ʲn/∂xʲ at each order of kT / mc².
ITOH = [
    [4, 1],
    [10, 47 / 2, 42 / 5, 7 / 10],
    [15 / 2, 1023 / 8, 868 / 5, 329 / 5, 44 / 5, 11 / 30],
    [-15 / 2, 2505 / 8, 7098 / 5, 14253 / 10, 18594 / 35, 12059 / 140, 128 / 21, 16 / 105],
]


def response(sed):
    return nilcps.spectral_response(sed, GHZ)


def test_the_relativistic_sz_is_itohs_series_where_that_converges():
    n, theta = 1 / np.expm1(X), 1 / 510.99895
    derivatives = [Polynomial([0, 1])]
    for _ in range(8):
        derivatives.append(derivatives[-1].deriv() * Polynomial([0, -1, -1]))
    orders = [
        theta**k * sum(a * X**j * derivatives[j](n) for j, a in enumerate(factors, 1))
        for k, factors in enumerate(ITOH)
    ]
    orders = T_CMB * np.array(orders) / (X * n * (1 + n))
    np.testing.assert_allclose(response("tsz"), orders[0], rtol=1e-9)
    np.testing.assert_allclose(
        response({"type": "tsz", "electron_kev": 1}), orders.sum(0), rtol=1e-6
    )
    np.testing.assert_allclose(
        response({"type": "rsz", "electron_kev": 1}), orders[1:].sum(0), rtol=1e-3
    )


def test_mu_is_a_chemical_potential_at_a_fixed_number_of_photons():
    def photons(mu, warming):
        return integrate.quad(
            lambda x: x**2 / np.expm1(x / (1 + warming) + mu), 0, 60, epsabs=1e-13
        )[0]

    mu = 1e-6
    warming = optimize.brentq(lambda change: photons(mu, change) - photons(0, 0), 0, mu, xtol=1e-16)
    occupation = 1 / np.expm1(X / (1 + warming) + mu)
    temperature = T_CMB * X / np.log1p(1 / occupation)
    np.testing.assert_allclose(response("mu"), (temperature - T_CMB) / mu, rtol=1e-3)


def test_free_free_has_its_known_index():
    near = nilcps.spectral_response("free_free", [29, 30, 31])
    law = nilcps.spectral_response(
        {"type": "power_law", "beta": -0.13, "reference_ghz": 30}, [29, 30, 31]
    )
    np.testing.assert_allclose(near, law, rtol=3e-4)


@pytest.mark.parametrize(
    ("second", "first", "key"),
    [
        ("dust_dbeta2", "dust_dbeta", "beta"),
        ("synchrotron_dbeta2", "synchrotron_dbeta", "beta"),
        ("cib_dbeta_dt", "cib_dt", "beta"),
        ("dust_dt2", "dust_dt", "temperature_k"),
    ],
)
def test_a_second_moment_is_the_derivative_of_a_first(second, first, key):
    sed, step = NAMED_SEDS[first], 1e-4

    def at(change):
        moved = sed | {key: sed[key] + change}
        # At a fixed optical depth, the map at the reference frequency follows Planck's law.
        x = (
            constants.h
            * 353e9
            / (
                constants.k
                * np.array([options.get("temperature_k", 1) for options in (sed, moved)])
            )
        )
        return response(moved) * np.divide(*np.expm1(x))

    np.testing.assert_allclose(
        response(second), (at(step) - at(-step)) / (2 * step), rtol=1e-6, atol=1e-12
    )


def test_distortions_have_no_unit_and_no_polarisation():
    config = validate(small_config(ilc={"preserve": ["cmb", "mu", "rsz"]}, fields=["T", "E"]))
    assert config.layout.labels == ["cmb_T", "mu_T", "rsz_T", "cmb_E"]
    assert config.unit_of("mu") == config.unit_of("rsz") != config.unit_of("cmb")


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
    result = nilcps.spectral_response("synchrotron", FREQUENCIES)
    np.testing.assert_allclose(result, synchrotron / synchrotron[0])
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
