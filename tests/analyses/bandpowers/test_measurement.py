"""A measurement from its config to its tables and its report."""

from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import sacc

import nilcps
from cases.masked_survey import EDGES, plain_master, survey
from nilcps._analyses.terms.plan import TermAnalysis
from nilcps._config.load import validate
from nilcps._setup.bandpowers import mode_coupling_of
from nilcps._sky.beams import ARCMIN
from nilcps._sky.component import channels_of
from nilcps._sky.random_fields import power_law_spectrum
from nilcps._spectra import masks
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import power
from nilcps._terms.propagation import propagate_splits
from nilcps._workflow.planning import make_plan
from support import (
    Workdir,
    assert_close,
    assert_mentions,
    assert_same_results,
    channels,
    heights,
    make_components,
    make_weights,
    power_law,
    random_map,
    refusal,
    simulator_for,
    small_config,
    write_map,
)

pytestmark = pytest.mark.usefixtures("workdir")


def observed_files(seed):
    """Two splits of each channel of the survey's own kind of sky."""
    config = survey(seed=seed)
    sky = channels_of(simulator_for(config).draw(), "T")
    files = {}
    for at, channel in enumerate(config["channels"]):
        ratio = hp.gauss_beam(channel["beam_fwhm_arcmin"] * ARCMIN, 48) / hp.gauss_beam(
            100 * ARCMIN, 48
        )
        mean, half = (
            np.repeat(ratio, 2 * np.arange(49) + 1) * alm[at]
            for alm in (sky.alm, sky.differences[0])
        )
        files[channel["name"]] = [
            write_map(f"{channel['name']}_{n}.fits", healpix.to_map(mean + sign * half, 32), "K")
            for n, sign in enumerate((1, -1))
        ]
    return files


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    workdir = Workdir(tmp_path_factory.mktemp("measured"))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(workdir.path)
        config = survey(
            data={"maps": observed_files(7)},
            realisations=3,
            coupling_matrices=True,
            figures={"dpi": 30},
        )
        config["ilc"] |= {
            "covariance_mask": {"latitude_cut_deg": 5},
            "exclude_centre": True,
            "taper_width": 1,
        }
        workdir.run(config)
    return workdir, config, nilcps.open_results(workdir.path / "results")


@pytest.mark.slow
@pytest.mark.xdist_group("measured")
class TestAWholeMeasurement:
    def test_the_datas_bandpowers_are_plain_master_on_its_map(self, measured):
        results = measured[2]
        pixels, mask = (
            hp.read_map(results.path / f"maps/{n}.fits") for n in ("data_cmb", "analysis_mask")
        )
        beam = hp.gauss_beam(100 * ARCMIN, 48) * (1 - np.tanh(0.025 * (np.arange(49) - 47))) / 2
        table = results.bandpowers()
        values = "power,error,gaussian_error,low,high,covariance"
        assert ",".join(table) == f"sky,estimator,p,q,ell_min,ell_max,ell_eff,{values}"
        result = table.query("sky == 'data' and estimator == 'auto'").power
        np.testing.assert_allclose(
            result, plain_master(pixels, pixels, mask, EDGES, 48, beam), rtol=1e-6
        )

    def test_the_budget_sums_to_the_models_bandpowers(self, measured):
        budget, table = (
            measured[2].bandpower_budget(),
            measured[2].bandpowers().query("sky == 'model'"),
        )
        assert set(budget.part) == set(measured[2].table("budget").part)
        for column, estimator in (("power", "auto"), ("cross_split", "cross_split")):
            parts = budget.query("part != 'total'").groupby("ell_min")[column].sum()
            np.testing.assert_allclose(parts, table.power[table.estimator == estimator], rtol=1e-12)

    def test_sacc_holds_the_datas_cross_split_bandpowers(self, measured):
        results = measured[2]
        file = sacc.Sacc.load_fits(str(results.path / "spectra/bandpowers.fits"))
        ell, values, covariance, rows = file.get_ell_cl(
            "cl_00", "cmb", "cmb", return_cov=True, return_ind=True
        )
        table = results.bandpowers().query("sky == 'data' and estimator == 'cross_split'")
        np.testing.assert_allclose(
            [ell, values, np.sqrt(np.diag(covariance))], table[["ell_eff", "power", "error"]].T
        )
        windows = file.get_bandpower_windows(rows).weight.T
        np.testing.assert_allclose(
            np.add.reduceat(windows, EDGES[:-1], axis=1), np.eye(4), atol=1e-12
        )

    def test_the_api_gives_the_workflows_numbers(self, measured, monkeypatch):
        workdir, config, results = measured
        monkeypatch.chdir(workdir.path)
        result = nilcps.analyse(config)
        assert_same_results(result, results)
        np.testing.assert_allclose(result.covariance(), results.covariance(), rtol=1e-8)
        np.testing.assert_allclose(
            result.ilc_map("cmb", "data"), results.ilc_map("cmb", "data"), atol=1e-14
        )
        np.testing.assert_allclose(
            *(run.weight_map("cmb", "f150", 1, "data") for run in (result, results))
        )

    def test_the_signals_coupling_matrix_is_the_window_function(self, measured):
        result = measured[2].coupling_matrix(*["cmb"] * 4, bandpowers=True)
        np.testing.assert_allclose(result, measured[2].windows("cmb", "cmb"), atol=1e-10)

    def test_an_analysis_mask_changes_the_signal_by_the_dipoles_fit_alone(self, measured):
        config = {key: measured[1][key] for key in survey()} | {"remove_dipole": False}
        unfitted = nilcps.analyse(config)
        before, after = (run.table("mask_effect") for run in (unfitted, measured[2]))
        assert before.change.abs().max() < 1e-10
        assert_close(*(r.windows("cmb", "cmb") for r in (unfitted, measured[2])))
        np.testing.assert_allclose(after.unmasked, before.signal, rtol=1e-10)

    def test_the_ensemble_has_the_covariance_of_its_skies(self, measured):
        results = measured[2]
        stored = np.load(results.path / "spectra/ensemble_covariance.npz")
        first = results.bandpowers().query("sky == 'model' and estimator == 'auto'").power
        np.testing.assert_allclose(stored["skies_auto"][0], first, rtol=1e-8)
        table = results.table("ensemble_bandpowers").query("estimator == 'auto'")
        np.testing.assert_allclose(np.sqrt(np.diag(stored["auto"])), table.scatter)
        total = results.table("ensemble_bandpower_budget").query("part == 'total'").power
        np.testing.assert_allclose(total, table.power, rtol=1e-10)

    def test_the_summary_opens_with_the_datas_bandpowers_and_their_largest_bias(self, measured):
        results = measured[2]
        first, second, third, *_ = (results.path / "summary.txt").read_text().splitlines()
        data = results.bandpowers().query("sky == 'data' and estimator == 'cross_split'")
        assert first.startswith("Bandpowers of the data, free of noise bias")
        assert first.endswith(f"{np.median(data.power / data.error):.1f} in cmb.")
        parts = results.bandpower_budget().query("part not in ['signal', 'total']")
        sigmas = parts.cross_split.to_numpy().reshape(-1, len(data)) / data.error.to_numpy()
        assert second == "Their covariance is: Gaussian + exact large scales."
        assert third.endswith(f"({sigmas.flat[np.abs(sigmas).argmax()]:+.1f}σ).")

    def test_the_summary_says_that_the_error_budget_is_of_the_whole_map(self, measured):
        assert "the bandpowers' mask leaves out" in (measured[2].path / "summary.txt").read_text()

    def test_the_report_opens_with_the_data(self, measured):
        opening = (measured[2].path / "report.html").read_text().partition(TermAnalysis.title)[0]
        for part in (
            'alt="clean_map"',
            "Bandpowers of the data",
            "Data against model",
            'alt="null_test"',
            'alt="bandpower_budget"',
        ):
            assert part in opening
        page = (measured[2].path / "report.html").read_text()
        assert "dust × noise" in page
        assert "contaminant" not in page

    def test_other_data_rerun_only_the_datas_jobs(self, measured, monkeypatch):
        workdir, config, _ = measured
        monkeypatch.chdir(workdir.path)
        changed = dict(config["data"]["maps"], f100=config["data"]["maps"]["f100"][::-1])
        outputs = workdir.run(config | {"data": {"maps": changed}}, "--dry-run").outputs
        heavy = [
            path
            for path in outputs
            if path.endswith((".npz", ".fits"))
            and not path.endswith(("bandpowers.fits", "non_gaussian.npz"))
        ]
        assert heavy
        assert [path for path in heavy if "data" not in path] == []


def test_a_gain_error_between_the_splits_fails_the_null_test():
    files = observed_files(3)
    assert not nilcps.analyse(survey(data={"maps": files})).warnings
    for first, _ in files.values():
        write_map(first, 1.2 * hp.read_map(first), "K")
    warnings = nilcps.analyse(survey(data={"maps": files})).warnings
    assert any("correlates with the map" in line for line in warnings)


def test_a_model_of_one_component_does_not_stop_the_run():
    config = survey(components=[power_law("cmb", 1000)], data={"maps": observed_files(3)})
    separate_weights, shared_weights = (
        nilcps.analyse(config),
        nilcps.analyse(config | {"weights": {"from_data": True}}),
    )
    assert any("singular" in line for line in separate_weights.warnings)
    pd.testing.assert_frame_equal(
        separate_weights.bandpowers(), shared_weights.bandpowers(), rtol=1e-9, atol=0
    )
    assert_close(
        shared_weights.weight_map("cmb", 0, 1), separate_weights.weight_map("cmb", 0, 1, "data")
    )


def test_a_path_with_the_realisation_reads_each_sky():
    for number in range(2):
        write_map(f"cmb_{number:03d}.fits", random_map(number), "K")
    config = small_config(realisations=2)
    config["components"][0] = {"name": "cmb", "sed": "cmb", "map": "cmb_{realisation:03d}.fits"}
    result = make_components(config, realisation=1)["cmb"].alm[0]
    np.testing.assert_allclose(healpix.to_map(result, 8), random_map(1), atol=1e-11)
    assert "cmb_002.fits does not exist" in refusal(config | {"realisations": 3})


def test_bad_measurements_are_refused_by_name():
    files = observed_files(0)
    assert_mentions(
        refusal(survey(data={"maps": files | {"f150": files["f150"][0]}})),
        "data.maps",
        "f150",
        "splits is 2",
    )
    assert_mentions(
        refusal(survey(data={"maps": files | {"f150": files["f150"][:1] * 2}})),
        "f150",
        "one file as two",
    )
    empty = write_map("empty.fits", np.zeros(768))
    assert_mentions(
        refusal(survey(bandpowers={"mask": empty})), "bandpowers.mask: empty.fits is empty"
    )
    apart = {
        "mask": {"cap_radius_deg": 30},
        "bandpowers": {"mask": {"cap_radius_deg": 30, "cap_centre_deg": [0, -90]}},
    }
    assert "empty within mask" in refusal(survey(**apart))


def test_a_second_mask_that_is_sharp_or_outside_the_first_is_warned_of():
    config = survey(
        mask={"latitude_cut_deg": 20}, bandpowers={"mask": {"latitude_cut_deg": 10}, "edges": EDGES}
    )
    warnings = " ".join(nilcps.analyse(config).warnings)
    assert "sharp edges" in warnings
    assert "keeps sky that mask has removed" in warnings


@pytest.mark.slow
def test_the_coupling_matrix_follows_the_weights_under_the_mask(workdir):
    """Fixed weights that vary with latitude, and many skies of one foreground."""
    Path("w").mkdir()
    weight = 0.5 + heights(16) ** 2
    for channel, pixels in enumerate((weight, 1 - weight)):
        for scale in range(3):
            write_map(f"w/weightmap_freq{channel}_scale{scale}_component_CMB.fits", 1e6 * pixels)
    config = survey(
        splits=1, coupling_matrices=True, weights={"backend": "pyilc_output", "directory": "w"}
    )
    config |= {
        "channels": channels((100, 150, 0), (220, 100, 0)),
        "components": [power_law("dust", 3e4, 1)],
    }
    workdir.run(config, "results/coupling/dust-dust.npz")
    setup, factory = make_plan(validate(config)).setup, simulator_for(config)
    coupling, scales = (
        mode_coupling_of(setup.workspace_settings, np.array(EDGES)),
        make_weights(config, {}),
    )
    maps = [propagate_splits(factory.draw(n)["dust"]["T"], scales).alm for n in range(100)]
    mean = coupling.autos(power(masks.times_mask(np.array(maps), coupling.analysis_mask))).mean(
        axis=0
    )[0]
    stored, theory = (
        np.load("results/coupling/dust-dust.npz"),
        1e-12 * power_law_spectrum(3e4, 1, 50, 48),
    )
    np.testing.assert_allclose(stored["bandpowers/cmb-cmb"] @ theory, mean, rtol=0.06)
    whole_sky = stored["cmb-cmb"] @ theory / hp.gauss_beam(100 * ARCMIN, 48) ** 2
    assert np.mean(whole_sky[22:35]) > 1.5 * mean[2]
