"""The responses and the needlet families that the peers have, against their definitions."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import constants, integrate, optimize

import nilcps
from nilcps._config.load import validate
from nilcps._config.settings import IlcSettings
from nilcps._config.sky import NAMED_SEDS
from nilcps._setup.design import filters_of
from support import assert_mentions, refusal, small_config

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
    warming = optimize.brentq(lambda one: photons(mu, one) - photons(0, 0), 0, mu, xtol=1e-16)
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
            / (constants.k * np.array([one.get("temperature_k", 1) for one in (sed, moved)]))
        )
        return response(moved) * np.divide(*np.expm1(x))

    np.testing.assert_allclose(
        response(second), (at(step) - at(-step)) / (2 * step), rtol=1e-6, atol=1e-12
    )


def test_distortions_have_no_unit_and_no_polarisation():
    config = validate(small_config(ilc={"preserve": ["cmb", "mu", "rsz"]}, fields=["T", "E"]))
    assert config.layout.labels == ["cmb_T", "mu_T", "rsz_T", "cmb_E"]
    assert config.unit_of("mu") == config.unit_of("rsz") != config.unit_of("cmb")


def filters(lmax=100, **section):
    return filters_of(
        IlcSettings.from_config(
            validate(small_config(nside=64, lmax=lmax, needlets=section)), "needlet"
        )
    )


def test_standard_needlets_are_marinuccis():
    def bump(end):
        return integrate.quad(lambda t: np.exp(-1 / (1 - t**2)), -1, end)[0]

    def phi(t):
        return 1.0 if t <= 1 / 2 else 0.0 if t >= 1 else bump(1 - 4 * (t - 1 / 2)) / bump(1)

    expected = [[phi(ell / 2 ** (j + 1)) - phi(ell / 2**j) for ell in range(101)] for j in range(8)]
    expected[0][0] = 1
    np.testing.assert_allclose(filters(type="standard", width=2) ** 2, expected, atol=1e-8)


def test_mexican_needlets_have_their_shape_and_pass_every_multipole():
    found, ell = filters(type="mexican", width=1.3), np.arange(101)
    np.testing.assert_allclose(np.sum(found**2, axis=0), 1)
    for band in (8, 14):
        u = ell * (ell + 1) / 1.3 ** (2 * band + 2)
        # Over all j, the squares add up to ∫ u² e^(−2u) d ln u / (2 ln B).
        expected = u * np.exp(-u) * np.sqrt(8 * np.log(1.3))
        np.testing.assert_allclose(found[band, 8:], expected[8:], atol=1e-3)


def test_merged_bands_add_in_quadrature_and_later_ones_stay():
    single = filters(type="standard", width=2) ** 2
    np.testing.assert_allclose(
        filters(type="standard", width=2, merge=[4, 6]) ** 2,
        [single[:4].sum(0), single[4:6].sum(0), single[6], single[7]],
        atol=1e-12,
    )
    assert len(filters(type="standard", width=2, merge=[0, 4, 40])) == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"needlets": {"type": "mexican"}}, ["needlets", "width"]),
        ({"needlets": {"type": "cosine", "peaks": [0], "width": 2}}, ["width", "Remove"]),
        ({"needlets": {"type": "standard", "width": 2, "merge": [3, 1]}}, ["merge", "Sort"]),
        ({"needlets": {"type": "standard", "width": 1.1}}, ["scale 1 is zero", "merge"]),
        (
            {"responses": [{"name": "a", "sed": NAMED_SEDS["radio"] | {"moment": "temperature2"}}]},
            ["moment"],
        ),
        ({"responses": [{"name": "a", "sed": {"type": "rsz"}}]}, ["electron_kev"]),
    ],
)
def test_refusals(changes, words):
    assert_mentions(refusal(small_config(**changes)), *words)
