"""The likelihood in the workflow and in Cobaya."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cobaya
import numpy as np
import pytest
import yaml

import cosmology_cobaya
import nilcps
from cases.cmb_measurement import CMB, COSMOLOGY, RADIO, measurement, mock
from cosmology_trials import Trials
from nilcps._files import store
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import camb_values
from support import DATA, NOISE, Workdir, assert_mentions, assert_same_results, channels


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
def info(finished, own_logging):
    """Cobaya's input."""
    return yaml.safe_load((finished[-1].path / "likelihood/cobaya.yaml").read_text())


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.xdist_group("likelihood")
class TestTheWorkflow:
    def test_it_writes_the_fit_and_analyse_gives_the_same(self, finished):
        _, config, _, results = finished
        fit, shifts = results.fit(), results.table("shifts")
        assert ",".join(fit) == "parameter,best,sigma,chi2,freedom,probability"
        assert fit.parameter.tolist() == ["As", "ns", "A_radio"]
        assert (abs(fit.best - [2.1e-9, 0.965, 1]) < 3 * fit.sigma).all()
        assert ",".join(shifts) == "parameter,component,term,shift_over_sigma,error"
        assert "4 simulations are too few" in " ".join(results.warnings)
        page = (results.path / "report.html").read_text()
        assert_mentions(
            page.replace("\n", ""), "<td>A_radio</td>", 'alt="parameter_shifts"', "χ² ="
        )

        # The answer comes first, and then the warnings.
        assert (results.path / "summary.txt").read_text().startswith("As = ")
        assert page.index("<td>As</td>") < page.index("Warning:") < page.index("<figure>")

        in_memory = nilcps.analyse(config)
        assert_same_results(in_memory, results)
        for path in results.path.glob("likelihood/*.csv"):
            ours, theirs = (run.table(f"likelihood/{path.stem}") for run in (in_memory, results))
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
        result = model.loglikes(
            dict(zip(fit.parameter, fit.best, strict=True)), return_derived=False
        )
        np.testing.assert_allclose(result, [-fit.chi2[0] / 2, -fit.best[1]], rtol=1e-6)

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


@pytest.mark.slow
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
    ours, theirs = (run.table("likelihood/shifts").shift_over_sigma for run in (both, alone))
    np.testing.assert_allclose(ours, theirs, atol=0.02)
    assert (
        alone.table("shifts").query("component == 'radio' and term == 'aaww'").error.item() > 1e-6
    )
