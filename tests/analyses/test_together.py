"""One run with every optional analysis, and runs with the other ways to get the terms."""

import healpy as hp
import numpy as np
import pytest

import nilcps
from nilcps._config.text import read_yaml
from nilcps._ilc.direct import propagate
from nilcps._sky.component import summed_components
from nilcps._sphere.harmonics import power
from support import (
    CLOSURE,
    DUST,
    KEYS,
    ROOT,
    Workdir,
    assert_mentions,
    assert_same_results,
    closure_error,
    largest_error,
    make_components,
    make_weights,
    random_map,
    small_config,
    terms_of,
    write_map,
)

pytestmark = pytest.mark.xdist_group("analyses")

# Stays text in the report.
TRACER = "<b>tracer.fits"


def everything(**changes):
    config = small_config(
        lmax=8,
        cross_maps=["dust", "noise", {"name": "tracer", "map": TRACER}],
        coupling_matrices=True,
        compare_domains=True,
        realisations=3,
        scans=[{"component": "dust", "factors": [1, 3]}],
        weights={"lmax": 1, "warn_above": 1e-4},
        figures={"dpi": 40},
    )
    config["components"].append(DUST)
    config["ilc"] |= {"bin_width": 4, "beam_fwhm_arcmin": 600}
    config["terms"] |= {"four_point": True, "bispectrum_bin_width": 3}
    return config | changes


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    workdir = Workdir(tmp_path_factory.mktemp("analyses"))
    write_map(workdir.path / TRACER, random_map(0, rms=1) + 2)
    return workdir, workdir.run(everything()), nilcps.open_results(workdir.path / "results")


@pytest.mark.slow
def test_cross_spectra_close(finished):
    results = finished[2]
    cross = results.table("cross")
    assert list(cross.columns[:9]) == [
        "p",
        "y",
        "map",
        "ell",
        "w_aa",
        "a_aw",
        "aaw",
        "analytic",
        "direct",
    ]
    assert list(cross["map"].unique()) == ["dust", "noise.a", "noise.b", "tracer"]
    for _, rows in cross.groupby("map"):
        np.testing.assert_allclose(rows.analytic, rows.direct, atol=1e-12 * rows.direct.abs().max())
    expected = hp.anafast(
        results.ilc_map("cmb"), random_map(0, rms=1, nside=8) + 2, lmax=8, iter=20
    )
    result = cross.query("map == 'tracer'").groupby("ell").analytic.sum()
    np.testing.assert_allclose(result, expected, rtol=1e-5)


@pytest.mark.slow
def test_a_coupling_matrix_takes_the_unbeamed_spectrum_to_the_master_term(finished):
    results = finished[2]
    for y, z in [("dust", "dust"), ("cmb", "dust"), ("dust", "cmb")]:
        stored = np.load(results.path / f"coupling/{y}-{z}.npz")
        expected = results.terms[(results.terms.y == y) & (results.terms.z == z)].aa_ww
        result = stored["cmb-cmb"] @ stored["spectrum"]
        np.testing.assert_allclose(result, expected, atol=1e-10 * expected.abs().max())
    beam = np.exp(-np.arange(9) * np.arange(1, 10) * np.radians(10) ** 2 / (8 * np.log(2)))
    signal = results.coupling_matrix("cmb", "cmb", "cmb", "cmb")
    np.testing.assert_allclose(signal, np.diag(beam), atol=1e-12)


@pytest.mark.slow
def test_frozen_weights_are_quadratic_in_the_amplitude(finished):
    scan = finished[2].table("scan").query("component == 'dust'")
    left = {key: rows.power.to_numpy() for key, rows in scan.groupby(["weights", "factor"])}
    np.testing.assert_allclose(left["frozen", 3], 9 * left["frozen", 1], rtol=1e-10)
    np.testing.assert_allclose(left["recomputed", 1], left["frozen", 1], rtol=1e-10)
    assert left["recomputed", 3].sum() < 0.5 * left["frozen", 3].sum()


@pytest.mark.slow
def test_the_three_domains_pass_the_same_signal_and_leave_different_residuals(finished):
    results = finished[2]
    domains = results.table("domains")
    np.testing.assert_allclose(
        domains.query("domain == 'needlet'").power, results.table("budget").power
    )
    signal, noise = (
        domains.query(f"part == '{part}'").pivot_table("power", "ell_min", "domain")
        for part in ("signal", "noise")
    )
    np.testing.assert_allclose(signal[["harmonic", "pixel"]], signal[["needlet"] * 2], rtol=1e-10)
    assert noise.sum().round(15).nunique() == 3


@pytest.mark.slow
def test_the_other_forms_are_tabulated_and_reported(finished):
    _, run, results = finished
    single = results.table("four_point")
    assert largest_error(single.assign(direct=single.four_point), results.terms, ["direct"]) < 1e-10
    binned = results.table("binned")
    assert binned[KEYS].equals(results.terms[KEYS])
    assert 1e-4 < binned.error.abs().max() < 1
    assert f"by up to {binned.error.abs().max():.1e}" in run.output


@pytest.mark.slow
def test_a_tight_band_limit_is_measured_and_warned_of(finished, monkeypatch):
    workdir, run, results = finished
    monkeypatch.chdir(workdir.path)
    assert "Warning: Band-limiting the weights" in run.output
    maps = {}
    for lmax in (1, 16):
        config = everything(weights={"lmax": lmax})
        components = make_components(config)
        (maps[lmax],) = propagate(
            [summed_components(components.values())], make_weights(config, components)
        )
    expected = np.sqrt(power(maps[16] - maps[1]) / power(maps[1]))[0, 2:]
    np.testing.assert_allclose(results.table("band_limit").change, expected, rtol=1e-3)


@pytest.mark.slow
def test_analyse_gives_every_table_and_warning_of_the_workflow(finished, monkeypatch):
    workdir, _, results = finished
    monkeypatch.chdir(workdir.path)
    result = nilcps.analyse(everything())
    assert_same_results(result, results)
    assert_mentions(" ".join(result.warnings), "Band-limiting the weights", "they are unrelated")
    np.testing.assert_allclose(
        *(run.coupling_matrix("cmb", "cmb", "dust", "dust") for run in (result, results)),
        atol=1e-12,
    )
    with pytest.raises(nilcps.InputError, match=r"closure\.tolerance"):
        nilcps.analyse(small_config(closure={"tolerance": 0}))


def test_a_scan_solves_the_models_weights_again_beside_the_datas():
    config = small_config(
        weights={"from_data": True}, scans=[{"component": "dust", "factors": [30]}]
    )
    config["data"] = {"mock": {"components": list(config["components"])}}
    config["components"].append(DUST)
    left = (
        nilcps.analyse(config)
        .table("scan")
        .query("component == 'dust'")
        .groupby("weights")
        .power.sum()
    )
    assert left["recomputed"] < 0.1 * left["frozen"]


@pytest.mark.slow
def test_deprojections_of_a_model_of_one_component(workdir):
    config = small_config(compare_deprojections=[[], ["dust"]], figures={"dpi": 30})
    config["data"] = {"mock": {"components": config["components"]}}
    config["components"] = config["components"][:1]
    workdir.run(config, "results/figures/deprojections.png")
    signal = workdir.table("deprojections").groupby("deproject").analytic.sum()
    assert signal["dust"] == pytest.approx(signal["nothing"], rel=1e-6, abs=0)


@pytest.mark.slow
def test_names_from_the_config_stay_text_in_the_report(finished):
    page = (finished[2].path / "report.html").read_text()
    assert "&lt;b&gt;tracer.fits" in page
    assert TRACER not in page
    assert page.count("<img") == len(list(finished[2].path.glob("figures/*.png"))) == 16


@pytest.mark.slow
def test_more_realisations_draw_only_the_new_skies(finished):
    workdir, _, results = finished
    assert closure_error(results.table("ensemble")) < 1e-10
    assert len(list(results.path.glob("cache/ensemble/*"))) == 3
    run = workdir.run(everything(realisations=5), "--dry-run")
    of_ensembles = {"ensemble_sky", "ensemble", "ensemble_bandpowers", "bandpowers"}
    assert set(run.jobs) == of_ensembles | {"compare", "figure", "summarise", "all"}
    assert run.jobs["ensemble_sky"] == 2


@pytest.mark.slow
def test_term_files_and_explicit_estimators_give_the_tables_of_blocks(workdir):
    config = small_config(lmax=6, needlets={"type": "cosine", "peaks": [0, 3, 7]})
    config["channels"][0]["beam_fwhm_arcmin"] = 300
    config["ilc"] = {"preserve": ["cmb", "tsz"], "bias_tolerance": 0.3}
    config["terms"] = {"estimator": "explicit", "bispectrum_bin_width": 2}
    run = workdir.run(config, CLOSURE, "results/tensors/cmb-noise/a-b-0-1.npz", cores=1)
    # Scales 0 and 2 do not overlap, which spares 16 of the 78 terms.
    assert run.jobs["term"] == 62
    assert largest_error(workdir.table("terms"), terms_of(config)) < 1e-10
    tensors = np.load("results/tensors/cmb-noise/a-b-0-1.npz")
    assert tensors["rho_connected"].shape == tensors["rho_full"].shape == (2, 2, 7, 7, 7, 7, 7)
    config["terms"]["save_tensors"] = ["cmb-noise/a-b-0-1"]
    result = nilcps.analyse(config).tensors("cmb-noise/a-b-0-1")["rho_full"]
    np.testing.assert_allclose(result, tensors["rho_full"], atol=1e-9 * np.abs(result).max())
    assert tensors["bispectrum_a_a2_w2"].shape == tensors["binned_a_a2_w2"].shape == (2, 2, 7, 7, 7)


@pytest.mark.slow
def test_the_louder_example_leaves_a_smaller_residual(workdir):
    config = read_yaml(ROOT / "benchmarks/configs/louder.yaml") | {"output_dir": "results"}
    assert {1, 10} <= set(config["scans"][0]["factors"])
    config["scans"][0]["factors"] = [1, 10]
    workdir.run(config, "results/spectra/scan.csv")
    scan = workdir.table("scan").query("component == 'tsz' and weights == 'recomputed'")
    variance = (scan.power * scan.modes).groupby(scan.factor).sum()
    assert variance[10] < variance[1] / 5
