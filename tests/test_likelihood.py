"""From skies to parameters: small versions of benchmarks/cosmology*.py, and the workflow."""

import logging
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import camb
import cobaya
import numpy as np
import pytest
import yaml
from scipy import stats

import cosmology_cobaya
import cosmology_wmap
import nilcps
import sweep_likelihood
from cosmology_trials import Trials, pulls_of, with_templates
from nilcps._analyses.ensemble.plan import EnsembleAnalysis
from nilcps._analyses.likelihood.config import template_realisations
from nilcps._analyses.likelihood.fit import best_fit
from nilcps._analyses.likelihood.plan import LikelihoodAnalysis
from nilcps._analyses.likelihood.theory import Camb
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._files import store
from nilcps._setup.theory import cosmology_of
from nilcps._sky.camb_parameters import COSMOLOGICAL
from nilcps._sky.cosmology import camb_values
from nilcps._workflow.planning import make_plan
from support import (
    DATA,
    NOISE,
    Workdir,
    assert_mentions,
    assert_same_results,
    camb_spectra,
    channels,
    power_law,
    refusal,
    shared,
    small_config,
)
from sweep_mixes import Mix

CMB = {"name": "cmb", "simulate": "cmb"}
RADIO = power_law("radio", 300, 2)
COSMOLOGY = validate(small_config()).cosmology


def measurement(likelihood=None, **changes):
    """T to ℓ = 60 under a Galactic cut, from splits of three channels."""
    return (
        small_config(
            nside=32,
            lmax=60,
            splits=2,
            channels=channels((90, 60, 4000), (150, 40, 3000), (220, 30, 4000)),
            components=[CMB, RADIO, NOISE],
            needlets={"type": "cosine", "peaks": [0, 61]},
            ilc={"preserve": ["cmb"], "bias_tolerance": 0.03},
            weights={"tolerance": 1e-2},
            bandpowers={"mask": {"latitude_cut_deg": 15}, "apodise_deg": 6, "bin_width": 7},
            likelihood={"parameters": ["As", "ns"], "skies": 4} | (likelihood or {}),
            figures={"dpi": 30},
        )
        | changes
    )


def mock(*components, **cosmology):
    return {"mock": {"components": list(components), "cosmology": cosmology}}


def stand_in(spectra):
    """A theory without CAMB: `Alens` scales these spectra, and `ns` tilts them."""
    ell = np.maximum(np.arange(spectra.shape[-1]), 1)
    return lambda point: point["Alens"] * spectra * (ell / 30) ** (point["ns"] - 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters": ["ombh"]}, ["likelihood.parameters[0]", "Did you mean ombh2?"]),
        ({"parameters": ["As", "omega_m"]}, ["parameters[1]", "Did you mean omch2?"]),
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
    assert [one.r for sky in ("model", "data") for one in setup.sources(sky)[:1]] == [0, 0.1]
    run = workdir.run(config, "--dry-run", "results/cache/data_sky/P/cmb.npz")
    assert "results/cache/data_tensor.npz" in run.outputs
    assert setup.theory_of("tensor", dataset="data").cosmology.a_s == 4.2e-9


def test_camb_knows_every_parameter():
    for name in COSMOLOGICAL:
        theory = Camb(cosmology_of(COSMOLOGY), 0, [name], 100, ["TT"])
        assert name in camb.get_valid_numerical_params()
        camb.set_params(**theory.fixed, **theory.start, **theory.settings)


def test_the_theory_is_that_of_the_simulated_skies_with_their_tensors():
    scalar, tensor = (camb_spectra(kind, 60, cosmology=COSMOLOGY) for kind in ("cmb", "tensor"))
    theory = Camb(cosmology_of(COSMOLOGY), 0, ["r"], 60, ["EE"])
    for r in (0.05, -1e-4):
        found, expected = theory({"r": r}), scalar + r * tensor
        np.testing.assert_allclose(found[:3, 2:], expected[:3, 2:], rtol=5e-3)


def test_other_foregrounds_and_another_cosmology_leave_no_bias():
    radio = power_law("radio", 60, 4)
    data = mock(CMB, radio | {"amplitude": 1.2}, NOISE, a_s=2.3e-9)
    config = measurement(
        {"skies": 10}, nside=64, lmax=120, components=[CMB, radio, NOISE], data=data
    )
    config["channels"] = channels((90, 0, 900), (150, 0, 600), (220, 0, 900))
    config["needlets"]["peaks"] = [0, 121]
    trials = Trials(config)
    ours = trials.without_scatter(trials.likelihood(0))
    theory, truth = stand_in(trials.spectra("model")), {"Alens": 2.3 / 2.1, "ns": 1}
    treatments = ours, with_templates(ours, {}, 0), replace(ours, bias=0 * ours.bias)
    fits = [best_fit(one, theory, {"Alens": 1, "ns": 1}, {}) for one in treatments]
    free, ignored, without_ilc_bias = pulls_of(fits, truth).abs().max(axis=1)
    print("E  ", free, ignored, without_ilc_bias)
    assert free < 0.3 < min(ignored, without_ilc_bias)


def test_in_t_e_and_b_the_pulls_and_chi_squared_follow_their_distributions():
    sky = [CMB, power_law("dust", 100, spectrum_bb={"dl": 3, "index": -0.5, "pivot": 50}), NOISE]
    config = measurement(
        {"skies": 30},
        nside=16,
        lmax=30,
        fields=["T", "E", "B"],
        channels=channels((90, 0, 4), (150, 0, 3), (220, 0, 6)),
        components=sky,
        data=mock(*sky),
        needlets={"type": "cosine", "peaks": [0]},
    )
    config["bandpowers"] |= {"bin_width": None, "edges": [2, 6, 11, 17, 24, 31]}
    trials, truth = Trials(config), {"Alens": 1, "ns": 1}
    theory = stand_in(trials.spectra("model"))
    fits = [best_fit(trials.likelihood(n), theory, truth, {}) for n in range(100)]
    pulls = pulls_of(fits, truth)
    assert 0.85 < np.sqrt(np.mean(pulls.to_numpy() ** 2)) < 1.15
    assert (pulls.mean().abs() < 0.35).all()
    chi2 = [fit.chi2 for fit in fits]
    assert stats.kstest(chi2, stats.chi2(fits[0].dof).cdf).pvalue > 0.01


@pytest.mark.parametrize("number", [3, 13])
def test_it_holds_under_mixes_of_options_on_maps_by_healpy(number):
    found = sweep_likelihood.run(Mix(sweep_likelihood.choices()[number]), 30, number)
    assert not found.is_faulty, str(found)


def test_the_templates_and_the_windows_give_the_mean_of_other_skies_with_calibration_errors():
    sky = [power_law("cmb", 1e3, spectrum_ee={"dl": 1e3, "index": 2, "pivot": 50}), NOISE]
    sky[0]["spectrum_bb"] = {"dl": 10, "index": 2, "pivot": 50}
    config = measurement({"skies": 20}, nside=16, lmax=30, fields=["T", "E", "B"], components=sky)
    config["channels"] = channels((90, 0, 300), (150, 0, 300))
    for channel in config["channels"]:
        channel["errors"] = {"gain": 1.1}
    config |= {"data": mock(*sky), "mask": {"latitude_cut_deg": 10}}
    config["needlets"]["peaks"] = [0]
    ell = np.arange(31.0)
    flat = (ell > 1) * 2e-12 * np.pi / np.maximum(ell * (ell + 1), 1)
    spectra = np.array([1e3 * flat, *np.outer([1e3, 10, 0], flat * (ell / 50) ** 2)])
    trials = Trials(config, spectra)
    each = [trials.likelihood(n) for n in range(20)]
    model = each[0].signal(spectra) + each[0].fixed
    pulls = (np.mean([one.observed for one in each], axis=0) - model) / each[0].errors(model)
    assert np.abs(pulls).max() < 3.5 / np.sqrt(20)
    gained = trials.simulations.mask_effect.mean(axis=0) / trials.simulations.whole_signal.mean(
        axis=0
    )
    np.testing.assert_allclose(gained[:3], 0.21, atol=0.04)
    assert (trials.simulations.leakage.mean(axis=0)[3] > each[0].errors(model)[3] / 2).any()


def test_data_of_another_cosmology_are_judged_at_their_best_fit():
    config = measurement({"parameters": ["As"]}, components=[CMB, NOISE])
    config["data"] = mock(CMB, NOISE, a_s=4e-9)
    assert "model does not fit" in " ".join(nilcps.analyse(config | {"likelihood": None}).warnings)
    result = nilcps.analyse(config)
    (fit,) = result.fit().itertuples()
    assert abs(fit.best - 4e-9) < 3 * fit.sigma < 1e-9
    assert not [line for line in result.warnings if "χ²" in line]


def test_wmap_has_the_published_amplitude(monkeypatch):
    monkeypatch.chdir(shared("reference/wmap9"))
    config = nilcps.read_config("config.yaml") | {"likelihood": {"parameters": "As"}}
    result = nilcps.analyse(config)
    best, sigma = cosmology_wmap.amplitude(result)
    assert abs(best - cosmology_wmap.PUBLISHED) < 2 * sigma < 0.02 * best
    assert set(result.table("shifts").term) == {"gain", "beam"}
    assert result.plot_shifts().axes


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = Workdir(tmp_path_factory.mktemp("a likelihood"))
    config = measurement(
        {"priors": {"a_RADIO": [1, 0.5], "ns": [0.96, 0.02]}}, data=mock(CMB, RADIO, NOISE)
    )
    config["realisations"] = 4
    run = folder.run(config)
    return folder, config, run, nilcps.open_results(folder.path / "results")


@pytest.fixture
def own_logging(monkeypatch):
    """Cobaya sets up the logging of the whole process, so that is put back."""
    root, level = logging.getLogger(), logging.getLogger().level
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    yield
    root.setLevel(level)


@pytest.fixture
def info(finished, own_logging):
    """Cobaya's input."""
    return yaml.safe_load((finished[-1].path / "likelihood/cobaya.yaml").read_text())


@pytest.mark.parametrize(("code", "r"), [("camb", 0), ("classy", 0), ("classy", 0.001)])
def test_any_theory_code_with_its_own_defaults_gives_lensing_b(code, r, own_logging, workdir):
    pytest.importorskip(code, reason="pip install classy")
    config = measurement(
        {"templates": "none"}, fields=["B"], components=[CMB, NOISE], bandpowers={}
    )
    config |= {"channels": channels((90, 0, 1)), "data": mock(CMB, NOISE)}
    # Spectra of CAMB at high accuracy, as the data.
    with np.load(DATA / "camb.npz") as camb:
        spectra = camb["lensed"][:, :100] + r * camb["tensor"][:, :100]
    likelihood = Trials(config).likelihood(0)
    observed = likelihood.signal(np.pad(1e-12 * spectra, [(0, 1), (0, 0)]))
    likelihood = replace(likelihood, observed=observed)
    store.save(Path("likelihood/likelihood.npz"), likelihood)
    params, settings = camb_values(cosmology_of(COSMOLOGY)), {}
    if code == "classy":
        names = ["H0", "omega_b", "omega_cdm", "m_ncdm", "tau_reio", "A_s", "n_s", "T_cmb"]
        params = dict(zip(names, params.values(), strict=True)) | ({"r": r} if r else {})
        settings = {"N_ncdm": 1, "N_ur": 2.0308}
    model = cobaya.get_model(
        {
            "likelihood": {"nilcps.likelihood.NilcBandpowers": {"path": "."}},
            "theory": {code: {"path": "global", "extra_args": settings}},
            "params": params,
        }
    )
    assert model.theory[code].requested()["Cl"]["bb"] == {"camb": 2500, "classy": 5000}[code]
    distance = np.sqrt(-2 * model.loglike({}, return_derived=False))
    print(f"{code} with r = {r}: all bins together are off by {distance:.2f}σ")
    assert distance < 0.2


@pytest.mark.xdist_group("likelihood")
class TestTheWorkflow:
    def test_it_writes_the_fit_and_analyse_gives_the_same(self, finished):
        _, config, _, results = finished
        fit, shifts = results.fit(), results.table("shifts")
        assert ",".join(fit) == "parameter,best,sigma,chi2,freedom,probability"
        assert fit.parameter.tolist() == ["As", "ns", "A_radio"]
        assert (abs(fit.best - [2.1e-9, 0.965, 1]) < 3 * fit.sigma).all()
        assert ",".join(shifts) == "parameter,component,term,shift_over_sigma,error"
        assert "4 skies are too few" in " ".join(results.warnings)
        page = (results.path / "report.html").read_text()
        assert_mentions(
            page.replace("\n", ""), "<td>A_radio</td>", 'alt="parameter_shifts"', "χ² ="
        )

        in_memory = nilcps.analyse(config)
        assert_same_results(in_memory, results)
        for path in results.path.glob("likelihood/*.csv"):
            ours, theirs = (one.table(f"likelihood/{path.stem}") for one in (in_memory, results))
            for column, values in theirs.select_dtypes(float).items():
                atol = 1e-5 * values.abs().max()
                np.testing.assert_allclose(ours[column], values, atol=atol, err_msg=path.name)
        assert in_memory.plot_fit().axes

    def test_the_templates_are_the_ensembles_budget(self, finished):
        _, _, run, results = finished
        assert (run.jobs["ensemble_sky"], run.jobs["fiducial_sky"]) == (4, 4)
        both = results.table("templates").merge(
            results.table("ensemble_bandpower_budget"), on=["p", "part", "component", "ell_min"]
        )
        assert set(both.part) == {"residual", "noise", "ilc_bias", "contaminant_cross"}
        np.testing.assert_allclose(both.power_x, both.cross_split, rtol=1e-8)
        np.testing.assert_allclose(both.error, both.cross_split_error, rtol=1e-8)

    def test_only_what_changed_is_rerun(self, finished):
        folder, config, _, _ = finished

        def rerun(likelihood, **changes):
            changed = config | {"likelihood": config["likelihood"] | likelihood} | changes
            jobs = folder.run(changed, "--dry-run").jobs
            return {rule: count for rule, count in jobs.items() if rule not in ending}

        ending = "figure", "summarise", "all"
        other = {"parameters": ["r", "H0"], "priors": {"r": [0, 1]}}
        assert rerun(other) == {"fit": 1}
        assert finished[2].jobs["miscalibration"] == 1 + 2 * 3
        more = rerun({"skies": 6}, realisations=1)
        assert (more["ensemble_sky"], more["fit"], "fiducial_sky" in more) == (2, 1, False)
        assert rerun({}, inference={"parameters": {"cmb": [0, 2]}})["fiducial_sky"] == 10

    def test_cobaya_runs_its_input_from_elsewhere_and_has_our_chi_squared(
        self, finished, info, workdir
    ):
        results = finished[-1]
        command = [sys.executable, "-m", "cobaya", "run", "--test", "--force"]
        workdir.execute([*command, str(results.path / "likelihood/cobaya.yaml")])
        info["likelihood"]["other"] = "lambda ns: -ns"
        model, fit = cobaya.get_model(info), results.fit()
        assert set(model.parameterization.sampled_params()) == set(fit.parameter)
        found = model.loglikes(
            dict(zip(fit.parameter, fit.best, strict=True)), return_derived=False
        )
        np.testing.assert_allclose(found, [-fit.chi2[0] / 2, -fit.best[1]], rtol=1e-6)

    def test_with_another_theory_code_cobaya_finds_our_fit_and_our_errors(self, finished, info):
        results = finished[-1]
        fit = results.fit().set_index("parameter")
        info = cosmology_cobaya.with_theory(info, cosmology_cobaya.expansion(results))
        assert (abs(cosmology_cobaya.minimum(info)[fit.index] - fit.best) < 0.1 * fit.sigma).all()
        chain = cosmology_cobaya.chain(info, 1500)
        np.testing.assert_allclose(chain["sigma"][fit.index], fit.sigma, rtol=0.15)

    def test_a_gaussian_prior_keeps_its_bounds_and_lensing_is_right_for_others(self, info):
        model = cobaya.get_model(info)
        point = {"As": 2.1e-9, "ns": 0.96, "A_radio": 1}
        assert model.logprior(point | {"ns": 0.49}) == -np.inf
        assert model.logprior(point) - model.logprior(point | {"ns": 0.98}) == pytest.approx(0.5)
        potentials = []
        for changes in ({}, {"lens_potential_accuracy": 8}):
            info["theory"]["camb"]["extra_args"] |= changes
            model = cobaya.get_model(info)
            model.add_requirements({"Cl": {"pp": 1000}})
            model.logposterior(point)
            potentials.append(model.provider.get_Cl()["pp"][2:1000])
        np.testing.assert_allclose(*potentials, rtol=5e-3)

    def test_a_copied_folder_samples_its_own_likelihood(self, finished, info, workdir):
        name, fit = "nilcps.likelihood.NilcBandpowers", finished[-1].fit()
        # The input of a folder that has been copied, and then run again on other data.
        for folder in ("original", "copy"):
            shutil.copytree(finished[-1].path / "likelihood", f"{folder}/likelihood")
        text = Path("copy/likelihood/cobaya.yaml").read_text()
        (checksum,) = yaml.safe_load(text)["likelihood"][name]["written_for"].values()
        info["likelihood"][name] = {"path": "original", "written_for": {"original": checksum}}
        info["output"] = "original/likelihood/chains/nilcps"
        Path("copy/likelihood/cobaya.yaml").write_text(yaml.safe_dump(info))
        stored = Path("original/likelihood/likelihood.npz")
        arrays = store.load_arrays(stored)
        store.save_arrays(stored, arrays | {"observed": 2 * arrays["observed"]})

        def chi2(given):
            point = dict(zip(fit.parameter, fit.best, strict=True))
            return -2 * cobaya.get_model(given).loglike(point, return_derived=False)

        assert chi2("copy/likelihood/cobaya.yaml") == pytest.approx(fit.chi2[0])
        with pytest.raises(cobaya.LoggedError, match=r"Give cobaya-run -o .*copy/likelihood"):
            cobaya.run(
                "copy/likelihood/cobaya.yaml", override={"sampler": {"mcmc": {"max_samples": 1}}}
            )
        with pytest.raises(cobaya.LoggedError, match="holds another likelihood"):
            chi2(info)
        info["likelihood"][name]["path"] = "./original"
        assert chi2(info) > 100 + fit.chi2[0]

    def test_the_class_brings_its_amplitudes_and_names_a_missing_folder(self, finished, info):
        name, path = "nilcps.likelihood.NilcBandpowers", str(finished[-1].path)
        del info["params"]["A_radio"]
        info["likelihood"]["second"] = {"class": name, "path": path, "amplitude_prefix": "B_"}
        sampled = cobaya.get_model(info).parameterization.sampled_params()
        assert set(sampled) == {"As", "ns", "A_radio", "B_radio"}
        with pytest.raises(cobaya.LoggedError, match="nowhere has no likelihood"):
            cobaya.get_model(info | {"likelihood": {name: {"path": "nowhere"}}})


def test_the_fit_needs_no_cobaya():
    code = "import sys, nilcps._analyses.likelihood.steps, nilcps._api.analyse"
    code += "; print('cobaya' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_with_the_datas_weights_the_templates_still_have_their_own(workdir):
    config = measurement(data=mock(CMB, NOISE), weights={"from_data": True}, realisations=2)
    plan = make_plan(validate(config))
    for_templates = plan.of(LikelihoodAnalysis).simulations["realisations"]
    run = workdir.run(config, "--dry-run", for_templates[0])
    assert "weights" not in run.jobs
    assert set(plan.of(EnsembleAnalysis).members).isdisjoint(for_templates)


def test_it_takes_the_cmbs_map_among_others_and_shares_its_terms_with_an_inference():
    config = measurement({"parameters": ["As"], "lmin": 9, "lmax": 52})
    alone = nilcps.analyse(config)
    config["ilc"]["preserve"] = ["tsz", "cmb"]
    config["components"] = [RADIO, CMB, NOISE]
    both = nilcps.analyse(config | {"inference": {"parameters": {"cmb": [0.5, 1.5]}, "skies": 10}})
    assert both.table("shifts").parameter.unique().tolist() == ["cmb"]
    assert both.table("best_fit").ell_min.tolist() == list(range(9, 45, 7))
    # The weights' band limit depends on all maps, within its tolerance.
    np.testing.assert_allclose(both.fit().best, alone.fit().best, rtol=0.02)
    ours, theirs = (one.table("likelihood/shifts").shift_over_sigma for one in (both, alone))
    np.testing.assert_allclose(ours, theirs, atol=0.02)
    assert (
        alone.table("shifts").query("component == 'radio' and term == 'aaww'").error.item() > 1e-6
    )
