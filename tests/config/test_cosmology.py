"""`cosmology` holds any parameter that can be fitted, and knows other codes' names."""

import camb
import numpy as np
import pytest

from nilcps._analyses.likelihood.theory import Camb
from nilcps._config.cosmology import Cosmology
from nilcps._config.load import validate
from nilcps._setup.theory import cosmology_of
from nilcps._sky.camb_parameters import COSMOLOGICAL
from nilcps._sky.cosmology import camb_values
from nilcps._sky.halo_model import background_of
from nilcps._workflow.planning import make_plan
from support import NOISE, assert_mentions, camb_spectra, refusal, small_config

pytestmark = pytest.mark.usefixtures("workdir")

SKY = [{"name": "cmb", "simulate": "cmb"}, NOISE]
DEFAULTS = camb_values(cosmology_of(Cosmology()))


def config(cosmology=None, **likelihood):
    return small_config(components=SKY, splits=2, cosmology=cosmology, likelihood=likelihood)


def warnings_of(config):
    return make_plan(validate(config)).warnings.lines()


@pytest.mark.parametrize("name", COSMOLOGICAL)
def test_every_parameter_can_be_held_and_stays_in_the_runs_record(name):
    limits = COSMOLOGICAL[name]
    value = DEFAULTS.get(name, limits.start or 0) + limits.step
    given = {name.upper(): value} | ({"nnu": 3.5} if name == "meffsterile" else {})
    section = validate(config(given | ({"r": 0.1} if name != "r" else {}))).cosmology
    assert cosmology_of(Cosmology(**section.model_dump())) == cosmology_of(section)
    theory = Camb(cosmology_of(section), section.r, ["ns" if name == "As" else "As"], 100, ["TT"])
    assert theory.fixed[name] == value
    camb.set_params(**theory.fixed, **theory.start, **theory.settings)


def test_the_simulated_sky_has_the_values_that_are_held():
    held = {"thetastar": 0.0103, "ombh2": 0.021, "omch2": 0.13, "mnu": 0.3, "w": -1.2, "zrei": 9}
    section = Cosmology(**held, Alens=1.5)
    settings = {"lmax": 2500, "lens_potential_accuracy": 0, "dark_energy_model": "ppf"}
    parameters = camb.set_params(**held, Alens=1.5, As=2.1e-9, ns=0.965, TCMB=2.726, **settings)
    expected = camb.get_results(parameters).get_lensed_scalar_cls(300, "K", raw_cl=True).T
    np.testing.assert_allclose(
        camb_spectra("cmb", 300, "T", cosmology=section), expected, rtol=1e-6
    )
    # The halos' background, by another library.
    distance = camb.get_background(parameters).angular_diameter_distance(1) * parameters.h
    assert background_of(cosmology_of(section)).angularDiameterDistance(1.0) == pytest.approx(
        distance, rel=1e-3
    )


def test_omega_m_keeps_its_meaning_beside_cambs_names():
    parameters = camb.set_params(**camb_values(cosmology_of(Cosmology(ombh2=0.03, mnu=0.5, H0=72))))
    assert (parameters.H0, parameters.omegam) == pytest.approx((72, 0.31), rel=1e-4)


def test_a_fitted_parameter_frees_the_one_that_is_held_in_its_place():
    held = cosmology_of(Cosmology(thetastar=0.0104, zrei=8))
    assert {"thetastar", "zrei"} <= Camb(held, 0, ["As"], 100, ["TT"]).fixed.keys()
    assert (
        not {"thetastar", "zrei", "H0", "tau"}
        & Camb(held, 0, ["H0", "tau"], 100, ["TT"]).fixed.keys()
    )


def test_a_mock_replaces_a_quantity_under_any_of_its_names():
    raw = config({"h": 0.7, "ombh2": 0.023, "n_s": 0.9})
    raw["data"] = {"mock": {"components": SKY, "cosmology": {"H0": 60, "ns": 1}}}
    truth = make_plan(validate(raw)).description["true_cosmology"]
    assert (truth["H0"], truth["ombh2"], truth["ns"]) == (60, 0.023, 1)


@pytest.mark.parametrize(
    ("cosmology", "parameters", "words"),
    [
        ({"tau_reio": 0.05}, "As", ["cosmology", "Did you mean tau?"]),
        ({"omega_cdm": 0.12}, "As", ["Did you mean omch2?", "h²"]),
        ({"logA": 3.04}, "As", ["Did you mean As?", "2.1e-9"]),
        ({"sigma8": 0.8}, "As", ["Did you mean sigma_8?"]),
        ({"cosmomc_theta": 1.04}, "As", ["cosmomc_theta must lie from 0.008"]),
        ({"h": 0.7, "H0": 70}, "As", ["h and H0", "Keep one"]),
        ({"thetastar": 0.0104, "omega_m": 0.3}, "As", ["omega_m needs h"]),
        ({"omega_m": 0.06, "mnu": 1}, "As", ["all of omega_m"]),
        ({"meffsterile": 0.2}, "As", ["only cold dark matter", "nnu"]),
        ({}, "meffsterile", ["likelihood.parameters", "only cold dark matter"]),
        ({"HMCode_logT_AGN": 8}, "HMCode_A_baryon", ["different models"]),
        ({}, "tau_reio", ["Did you mean tau?"]),
        ({}, "N_ur", ["Did you mean nnu?"]),
        ({}, "100*theta_s", ["Did you mean thetastar?", "not 100"]),
    ],
)
def test_refusals(cosmology, parameters, words):
    assert_mentions(refusal(config(cosmology, parameters=parameters)), *words)


def test_sterile_neutrinos_keep_nnu_above_the_standard_one():
    theory = Camb(cosmology_of(Cosmology()), 0, ["nnu", "meffsterile"], 100, ["TT"])
    assert theory.ranges["nnu"][0] == 3.044 < theory.start["nnu"]


def test_classs_densities_are_warned_of():
    assert_mentions(*warnings_of(config({"omega_b": 0.0224})), "omega_b", "ombh2 = 0.0104")
    assert_mentions(*warnings_of(config({"omega_m": 0.143})), "omega_m", "set omch2")
    assert warnings_of(config({"omega_b": 0.05, "omega_m": 0.3})) == []
    assert warnings_of(config({"ombh2": 0.0224})) == []


@pytest.mark.parametrize(
    ("name", "prior", "warns"),
    [
        ("As", [1e-9, 3e-9], True),
        ("H0", [70, 80], True),
        ("mnu", [0, 1], True),
        ("omk", [-0.1, 0.1], True),
        ("tau", [0.054, 0.007], False),
        ("mnu", [0.06, 0.1], False),
        ("Alens", [1, 3], False),
        ("r", [0, 0.1], False),
    ],
)
def test_a_range_in_place_of_a_gaussian_prior_is_warned_of(name, prior, warns):
    lines = warnings_of(config(parameters=name, priors={name: prior}))
    assert [f"priors.{name} is a Gaussian" in line for line in lines] == [True] * warns
