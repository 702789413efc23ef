"""What a likelihood accepts, refuses and plans."""

import camb
import pytest

from cases.cmb_measurement import CMB, COSMOLOGY, RADIO, measurement, mock
from nilcps._analyses.ensemble.plan import EnsembleAnalysis
from nilcps._analyses.likelihood.config import template_realisations
from nilcps._analyses.likelihood.plan import LikelihoodAnalysis
from nilcps._analyses.likelihood.theory import Camb
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._setup.theory import cosmology_of
from nilcps._sky.camb_parameters import COSMOLOGICAL
from nilcps._workflow.planning import make_plan
from support import NOISE, assert_mentions, power_law, refusal


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters": ["ombh"]}, ["likelihood.parameters[0]", "Did you mean ombh2?"]),
        ({"parameters": ["As", "omega_m"]}, ["Keep one kind", "Did you mean omch2?"]),
        ({"parameters": []}, ["likelihood.parameters", "empty"]),
        ({"parameters": ["H0", "thetastar"]}, ["H0 and thetastar", "Keep one"]),
        ({"parameters": ["ns", "NS"]}, ["ns and ns"]),
        ({"priors": {"ns": [0.96, 0]}}, ["likelihood.priors.ns", "needs a width"]),
        ({"priors": {"ns": 0.96}}, ["likelihood.priors.ns", "[mean, σ]"]),
        ({"priors": {"As": [2.1, 0.1]}}, ["likelihood.priors.As", "CAMB's units"]),
        ({"priors": {"tau": [0.05, 0.01]}}, ["tau is not fitted", "As, ns, A_radio."]),
        ({"priors": {"A_noise": [1, 0.1]}}, ["A_noise is not fitted"]),
        ({"skies": 1}, ["likelihood.skies", "2"]),
        ({"lmin": 20, "lmax": 25}, ["no bin lies whole", "16, 23, 30"]),
    ],
)
def test_a_bad_section_is_refused(changes, words, workdir):
    assert_mentions(refusal(measurement(changes)), *words)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ilc": {"preserve": ["tsz"]}}, ["no ILC map preserves the CMB"]),
        ({"components": [CMB | {"name": "sky"}, NOISE]}, ["CMB to be called cmb"]),
        ({"components": [{"name": "cmb", "sed": "cmb", "map": "a.fits"}, NOISE]}, ["same cmb"]),
        ({"weights": {"from_components": ["cmb", "noise"]}}, ["must set its own weights"]),
        ({"weights": {"backend": "pyilc_output", "directory": "."}}, ["likelihood.templates"]),
        (
            {
                "fields": ["T", "E"],
                "components": [power_law("cmb", 1e3), {"name": "dust", "simulate": "dust"}, NOISE],
            },
            ["cmb lacks some of T, E"],
        ),
    ],
)
def test_a_model_that_cannot_give_templates_is_refused(changes, words, workdir):
    assert_mentions(refusal(measurement(**changes)), *words)


def test_what_a_likelihood_takes_for_signal_is_warned_of_before_any_job(workdir):
    def warnings(config):
        return " ".join(make_plan(validate(config)).warnings.lines())

    data = {"data": mock(CMB, NOISE)}
    assert warnings(measurement()) == warnings(measurement(splits=1)) == ""
    assert "has no templates" in warnings(measurement({"templates": "none"}))
    assert "hold their noise" in warnings(measurement(splits=1, components=[], **data))
    assert "hold their noise" in warnings(measurement(splits=1, components=[CMB, RADIO], **data))
    assert "model has no noise" in warnings(measurement(components=[CMB, RADIO], **data))
    ilc = {"preserve": ["cmb"], "covariance": "cross_split"}
    assert "cross_split weights" in warnings(measurement(ilc=ilc))
    message = refusal(measurement({"templates": "model"}, components=[], **data))
    assert_mentions(message, "likelihood.templates", "needs a model")


def test_a_forecast_does_not_observe_a_sky_of_its_templates():
    assert template_realisations(validate(measurement())) == range(1, 5)
    assert template_realisations(validate(measurement(data=mock(CMB, NOISE)))) == range(4)


def test_a_mock_has_its_own_cosmology_and_the_rest_of_the_runs(workdir):
    config = measurement(cosmology={"tau": 0.08}, data=mock(CMB, NOISE, a_s=4.2e-9, r=0.1))
    config |= {"fields": ["T", "B"], "likelihood": None}
    setup = make_plan(validate(config)).setup
    truth = plan_of(setup.config).description["true_cosmology"]
    assert (truth["tau"], truth["As"]) == (0.08, 4.2e-9)
    assert [source.r for sky in ("model", "data") for source in setup.sources(sky)[:1]] == [0, 0.1]
    run = workdir.run(config, "--dry-run", "results/cache/data_sky/P/cmb.npz")
    assert "results/cache/data_tensor.npz" in run.outputs
    assert setup.theory_of("tensor", dataset="data").cosmology.a_s == 4.2e-9


def test_camb_knows_every_parameter():
    for name in COSMOLOGICAL:
        theory = Camb(cosmology_of(COSMOLOGY), 0, [name], 100, ["TT"])
        assert name in camb.get_valid_numerical_params()
        camb.set_params(**theory.fixed, **theory.start, **theory.settings)


def test_with_the_datas_weights_the_templates_still_have_their_own(workdir):
    config = measurement(data=mock(CMB, NOISE), weights={"from_data": True}, realisations=2)
    plan = make_plan(validate(config))
    for_templates = plan.of(LikelihoodAnalysis).simulations["realisations"]
    run = workdir.run(config, "--dry-run", for_templates[0])
    assert "weights" not in run.jobs
    assert set(plan.of(EnsembleAnalysis).members).isdisjoint(for_templates)
