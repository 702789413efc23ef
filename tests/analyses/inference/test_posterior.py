"""Small versions of benchmarks/inference.py, and the wiring of the skies."""

from functools import partial

import getdist
import numpy as np
import pytest
import sacc
from scipy import stats

import nilcps
from cases.clusters import HALOS, y_config
from nilcps._analyses.inference.posterior import Likelihood
from nilcps._analyses.inference.simulations import with_parameters
from nilcps._analyses.inference.tempering import tempered
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._defaults import ONE_SIGMA
from nilcps._pipeline.simulator import simulator_of
from nilcps._sky.beams import ARCMIN
from nilcps._sky.random_fields import power_law_spectrum
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import filtered, modes
from support import (
    NOISE,
    assert_mentions,
    camb_spectra,
    channels,
    power_law,
    random_map,
    refusal,
    small_config,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")

FREQUENCIES = [90, 150, 220]
TSZ = power_law("tsz", 3e-10, 1, unit=None)


def gaussian_skies(skies, **changes):
    return (
        small_config(
            nside=32,
            lmax=60,
            channels=channels(*((ghz, 0, 1000) for ghz in FREQUENCIES)),
            components=[power_law("cmb", 2000, 1), TSZ, NOISE],
            needlets={"type": "cosine", "peaks": [0, 61]},
            ilc={"preserve": ["cmb", "tsz"], "bias_tolerance": 0.02},
            weights={"tolerance": 1e-2},
            bandpowers={"edges": [2, 20, 35, 48, 61]},
            inference={"parameters": {"cmb": [0.7, 1.3], "tsz": [0.6, 1.4]}, "skies": skies},
        )
        | changes
    )


def pulls(result):
    table = result.table("left_out")
    return ((table["mean"] - table.truth) / table.sigma).groupby(table.parameter, sort=False)


def test_the_posterior_of_a_known_likelihood_is_the_truncated_normal():
    rng = np.random.default_rng(0)
    truths = rng.uniform(size=(20_000, 1))
    likelihood = Likelihood(truths + 0.1 * rng.normal(size=truths.shape), truths)
    for observed in (0.5, -0.02):
        samples = likelihood.posterior(np.array([observed]), 8192)
        exact = stats.truncnorm(-observed / 0.1, (1 - observed) / 0.1, observed, 0.1)
        np.testing.assert_allclose(
            [samples.mean[0], samples.sigma[0]], [exact.mean(), exact.std()], rtol=0.04
        )
    assert samples.interval(0, ONE_SIGMA) == (0, pytest.approx(exact.ppf(ONE_SIGMA), rel=0.04))


@pytest.fixture(scope="module")
def forecast():
    return nilcps.analyse(gaussian_skies(300))


@pytest.mark.slow
@pytest.mark.xdist_group("forecast")
class TestGaussianSkies:
    def test_the_errors_are_near_the_cramer_rao_bound(self, forecast):
        signals = []
        for name, law in (("cmb", (2000e-12, 1)), ("tsz", (3e-10, 1))):
            response = nilcps.spectral_response(name, FREQUENCIES)
            signals.append(
                power_law_spectrum(*law, 50, 60)[2:, None, None] * np.outer(response, response)
            )
        whitened = np.linalg.solve(
            sum(signals) + np.eye(3) * (1e-3 * ARCMIN) ** 2, np.array(signals)
        )
        fisher = np.einsum("l,alij,blji->ab", modes(60)[2:] / 2, whitened, whitened)
        ratios = forecast.posterior().sigma / np.sqrt(np.diag(np.linalg.inv(fisher)))
        assert ratios.between(0.85, 1.3).all(), ratios

    def test_it_is_calibrated_and_says_so(self, forecast):
        np.testing.assert_allclose(pulls(forecast).std(), 1, atol=0.12)
        calibration, posterior = forecast.table("calibration"), forecast.posterior()
        assert calibration.coverage_68.between(0.61, 0.75).all()
        assert calibration.bias_over_sigma.abs().max() < 0.3
        assert np.all(np.abs(posterior["mean"] - 1) < 3 * posterior.sigma)
        assert forecast.warnings == []

    def test_ignoring_a_whole_component_shifts_its_own_amplitude_by_all_of_it(self, forecast):
        shifts = (
            forecast.table("shifts").set_index(["parameter", "component", "term"]).shift_over_sigma
        )
        sigma = forecast.posterior().set_index("parameter").sigma
        assert shifts["tsz", "tsz", "all"] * sigma["tsz"] == pytest.approx(1, rel=1e-6)
        master = sum(shifts["cmb", name, "aa_ww"] for name in ("cmb", "tsz", "noise"))
        everything = shifts.sort_index()["cmb", "all"].drop("all but MASTER").sum()
        assert shifts["cmb", "all", "all but MASTER"] == pytest.approx(
            everything - master, abs=0.02
        )
        # The ILC bias takes power from the signal.
        assert shifts["cmb", "between components", "all"] < -0.1


def test_halos_and_splits_give_a_calibrated_posterior():
    halos = {
        "name": "tsz",
        "simulate": "halos",
        "amplitude": 300,
        "halos": {"mass_min": 1e15, "z_min": 0.1, "tolerance": 0.03},
    }
    config = gaussian_skies(200, splits=2, components=[power_law("cmb", 2000, 1), halos, NOISE])
    config["inference"]["parameters"]["tsz"] = [0.35, 2.6]
    calibration = nilcps.analyse(config).table("calibration")
    assert calibration.coverage_68.between(0.58, 0.78).all()
    assert calibration.bias_over_sigma.abs().max() < 0.3


@pytest.mark.slow
def test_sigma_8_of_a_mock_is_recovered_with_a_calibrated_posterior():
    halos = HALOS | {"halos": {"mass_min": 2e14, "z_min": 0.3, "z_max": 1.5, "tolerance": 0.03}}
    mock = {"mock": {"components": [halos, NOISE], "cosmology": {"sigma_8": 0.74}}}
    inference = {"parameters": {"sigma_8": [0.68, 0.88]}, "skies": 150}
    result = nilcps.analyse(y_config(halos, NOISE, noise=0.3, data=mock, inference=inference))
    (row,), (calibration,) = (
        result.posterior().itertuples(),
        result.table("calibration").itertuples(),
    )
    assert abs(row.mean - 0.74) < 3 * row.sigma < 0.04
    assert 0.57 < calibration.coverage_68 < 0.79
    assert abs(calibration.bias_over_sigma) < 0.3


@pytest.mark.parametrize(
    ("components", "prior", "words"),
    [([TSZ, NOISE], [0.7, 0.9], "simulate: halos"), ([HALOS, NOISE], [0.1, 2], "σ₈ itself")],
)
def test_sigma_8_needs_halos_and_a_range_of_its_own_values(components, prior, words):
    config = y_config(*components, inference={"parameters": {"sigma_8": prior}})
    assert_mentions(refusal(config), "inference.parameters", words)


@pytest.mark.parametrize("is_free", [False, True])
def test_a_cib_whose_fixed_amplitude_would_measure_sigma_8_is_warned_of(is_free, caplog):
    sky = [{"name": y, "simulate": f"halo_{y}"} for y in ("tsz", "cib")]
    parameters = {"sigma_8": [0.7, 0.9]} | ({"cib": [0.5, 2]} if is_free else {})
    nilcps.check(y_config(*sky, NOISE, inference={"parameters": parameters}))
    assert ("The power of cib grows" in caplog.text, "of tsz" in caplog.text) == (
        not is_free,
        False,
    )


def test_strange_data_few_skies_and_a_narrow_prior_are_each_warned_of():
    brighter = [power_law("cmb", 2000, 1, amplitude=1.3), TSZ, power_law("dust", 1e6, -0.5), NOISE]
    warnings = " ".join(
        nilcps.analyse(gaussian_skies(60, data={"mock": {"components": brighter}})).warnings
    )
    for part in (
        "60 simulations are too few",
        "look like none of the 60 simulations",
        "Widen inference.parameters.cmb",
    ):
        assert part in warnings


@pytest.mark.slow
@pytest.mark.parametrize("truth", [0, 0.01])
def test_r_is_recovered_or_limited(truth):
    config = gaussian_skies(
        200,
        fields=["B"],
        cosmology={"r": truth},
        components=[{"name": "cmb", "simulate": "cmb"}, NOISE],
    )
    config |= {
        "channels": channels((90, 0, 2), (150, 0, 2)),
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.02},
    }
    config["inference"]["parameters"] = {"r": [0, 0.02]}
    result = nilcps.analyse(config)
    (row,) = result.posterior().itertuples()
    assert abs(row.mean - truth) < 3 * row.sigma
    assert row.sigma < 0.0015
    assert (result._run["inference"]["upper_limits"] != {}) == (truth == 0)
    assert pulls(result).std().item() == pytest.approx(1, abs=0.15)
    assert result.warnings == []


@pytest.mark.slow
def test_the_workflow_keeps_its_skies_and_writes_what_getdist_loads(workdir):
    config = gaussian_skies(30, lmax=20, bandpowers={"edges": [2, 12, 21]}, figures={"dpi": 30})
    config |= {
        "needlets": {"type": "cosine", "peaks": [0]},
        "ilc": {"preserve": ["cmb", "y"], "bias_tolerance": 0.1},
    }
    # SACC's quantity follows the response, and not the name.
    config["components"][1] = TSZ | {"name": "y"}
    config["inference"]["parameters"] = {"cmb": [0.7, 1.3], "y": [0.6, 1.4]}
    workdir.run(config)
    results = nilcps.open_results()
    assert ",".join(results.posterior()) == "parameter,mean,sigma,low,high"
    assert (
        ",".join(results.table("calibration"))
        == "parameter,bias_over_sigma,coverage_68,coverage_95"
    )
    np.testing.assert_allclose(
        results.posterior()["mean"], nilcps.analyse(config).posterior()["mean"], rtol=1e-6
    )
    chain = getdist.loadMCSamples("results/inference/samples", no_cache=True)
    np.testing.assert_allclose(chain.getMeans(), results.posterior()["mean"], rtol=1e-6)
    # The best fit lies in the bulk, and −ln L rises by about a half for each parameter.
    best = chain.samples[chain.loglikes.argmin()]
    assert (abs(best - chain.getMeans()) < 2 * results.posterior().sigma).all()
    assert 0.5 < chain.mean(chain.loglikes) - chain.loglikes.min() < 2
    tracers = sacc.Sacc.load_fits("results/spectra/bandpowers.fits").tracers
    assert [(tracer.quantity, tracer.map_unit) for tracer in tracers.values()] == [
        ("cmb_temperature", "K_CMB"),
        ("cmb_tSZ", "dimensionless"),
    ]
    assert "cannot be trusted" in (results.path / "report.html").read_text()
    assert len(results.plot_posterior().axes) == 3

    config["inference"]["skies"] = 70
    run = workdir.run(config, "--dry-run")
    assert [path for path in run.outputs if path.endswith(".npz")] == [
        "results/cache/inference/skies_50-75.npz"
    ]


def test_r_does_not_follow_the_cmbs_amplitude():
    config = gaussian_skies(
        200, fields=["B"], components=[{"name": "cmb", "simulate": "cmb"}, NOISE]
    )
    config |= {"channels": channels((150, 0, 0.5)), "ilc": {"preserve": ["cmb"]}}
    config["bandpowers"] = {"edges": [2, 5, 10, 20, 35, 48, 61], "flat": "dl"}
    config["inference"]["parameters"] = {"cmb": [0.3, 1.2], "r": [0, 0.03]}
    lensing, tensor = (camb_spectra(kind, 60)[2] for kind in ("cmb", "tensor"))
    # A sky without sample variance, so that a bias cannot hide in it.
    spectrum = 0.5 * lensing + 0.01 * tensor + 2 * (0.5e-6 * ARCMIN) ** 2
    b_modes = filtered(np.random.default_rng(0).choice([-1.0, 1.0], 61**2), np.sqrt(spectrum))
    stokes = healpix.to_map(np.array([0 * b_modes, b_modes]), 32)
    result = nilcps.analyse(config | {"data": {"maps": {"f150": stokes}}}).posterior()
    assert result.sigma[1] < 0.002
    assert np.all(np.abs(result["mean"] - [0.5, 0.01]) < result.sigma)


def test_a_mocks_amplitude_multiplies_its_tensors_too():
    cmb = {"name": "cmb", "simulate": "cmb"}
    config = small_config(cosmology={"r": 0.02}, components=[cmb, NOISE])
    config["inference"] = {"parameters": {"cmb": [0, 1], "r": [0, 1]}}
    config["data"] = {"mock": {"components": [cmb | {"amplitude": 0.5}, NOISE]}}
    assert plan_of(validate(config)).description["truths"] == {"cmb": 0.25, "r": 0.005}


@pytest.mark.parametrize(
    ("widths", "observed"),
    [([0.02] * 6, [-0.03] * 3 + [1.03] * 3), ([0.002] + [30] * 5, [0.4] * 6)],
    ids=["in a corner", "one tight"],
)
def test_six_parameters_keep_enough_effective_samples(widths, observed):
    rng = np.random.default_rng(0)
    truths = rng.uniform(size=(4000, 6))
    likelihood = Likelihood(truths + widths * rng.normal(size=truths.shape), truths)
    # An exact likelihood, so that only the sampling is on trial.
    likelihood.log_density = lambda summary, points: (
        -np.sum(((summary - points) / widths) ** 2, 1) / 2
    )
    samples = likelihood.posterior(np.array(observed), 16_384)
    centres = np.array(observed)
    exact = stats.truncnorm(-centres / widths, (1 - centres) / widths, centres, widths)
    assert samples.effective_size > 2000
    assert np.abs((samples.mean - exact.mean()) / exact.std()).max() < 0.1
    np.testing.assert_allclose(samples.sigma, exact.std(), rtol=0.08)


def test_a_posterior_of_few_samples_is_doubted(monkeypatch):
    monkeypatch.setattr("nilcps._analyses.inference.fit._SAMPLES", 256)
    assert "effective samples" in " ".join(nilcps.analyse(gaussian_skies(20)).warnings)


def test_no_two_skies_share_a_random_draw():
    components = gaussian_skies(10)["components"]
    for seed in (None, 0):
        setup = plan_of(
            validate(gaussian_skies(10, data={"mock": {"components": components, "seed": seed}}))
        ).setup
        model, mock = (simulator_of(setup, name) for name in ("model", "data"))
        skies = [
            mock.draw(),
            *(draw(n) for draw in (model.draw, partial(with_parameters, model)) for n in range(3)),
        ]
        fields = [by_field["T"].alm[0] for sky in skies for by_field in sky.values()]
        correlations = np.corrcoef(fields) - np.eye(len(fields))
        assert np.abs(correlations).max() < 0.15


def test_a_mock_takes_the_first_file_that_the_model_does_not(workdir):
    cmb = {"name": "cmb", "sed": "cmb", "map": "cmb_{realisation}.fits"}
    config = small_config(components=[cmb, NOISE], realisations=2)
    config["data"] = {"mock": {"components": [cmb, NOISE]}}
    for number in range(2):
        write_map(f"cmb_{number}.fits", random_map(number), "K")
    assert_mentions(refusal(config), "data.mock", "cmb_2.fits")
    write_map("cmb_2.fits", random_map(2), "K")
    result = nilcps.analyse(config).ilc_map("cmb", "data")
    assert np.corrcoef(result, random_map(2))[0, 1] > 0.9


def test_tempering_follows_a_narrow_ridge_across_the_cube():
    points, share = tempered(lambda x: -(((x[:, 0] + x[:, 1] - 0.7) / 1e-3) ** 2) / 2, 6, 4096)
    assert 4096 * share > 2000
    np.testing.assert_allclose(
        points.std(axis=0), np.array([0.7, 0.7, 1, 1, 1, 1]) / 12**0.5, rtol=0.05
    )
    assert np.std(points[:, 0] + points[:, 1]) == pytest.approx(1e-3, rel=0.05)
