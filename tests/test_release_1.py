"""Results folders, configs and scripts of earlier releases still work. See data/README.md."""

import shutil
import tarfile
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import nilcps
from support import DATA, assert_same_table

pytestmark = pytest.mark.xdist_group("release")


def unpacked(name):
    with tarfile.open(DATA / f"{name}.tar.xz") as archive:
        archive.extractall(filter="data")
    return nilcps.open_results("results")


@pytest.fixture
def stored(workdir):
    return unpacked("release_1")


def test_its_folder_opens_whole(stored):
    assert stored.closure_error < 1e-12
    assert (stored.f_sky, stored.warnings, stored.config["lmax"]) == (None, [], 8)
    pd.testing.assert_frame_equal(
        stored.budget().fillna(""), stored.table("budget").fillna(""), atol=0
    )
    np.testing.assert_allclose(
        hp.anafast(stored.ilc_map("cmb"), lmax=8, iter=10), stored.total.direct, rtol=1e-6
    )
    np.testing.assert_allclose(
        stored.weight_map("cmb", 0, 1) + stored.weight_map("cmb", "f220", 1), 1
    )
    assert stored.coupling_matrix("cmb", "cmb", "dust", "dust").shape == (9, 9)
    assert len(stored.table("ensemble")) == len(stored.terms)
    assert stored.plot_propagation().axes
    assert stored.plot_budget(bin_width=3).axes


@pytest.mark.slow
def test_its_config_gives_the_same_files_and_numbers_in_its_own_folder(stored, workdir):
    def files(folder):
        result = (path.relative_to(folder) for path in Path(folder).rglob("*.*"))
        return {path for path in result if path.parts[0] not in ("cache", "logs")}

    shutil.copytree("results", "before")
    workdir.run(None, "--configfile", "config.yaml")
    assert files("results") == files("before") | {Path("spectra/signal_cross.csv")}
    before, after = nilcps.open_results("before"), nilcps.open_results("results")
    for name in ("terms", "total", "inputs", "budget", "cross", "ensemble", "ensemble_budget"):
        assert_same_table(after.table(name), before.table(name), 1e-6, name)
    for path in files("before"):
        if path.suffix == ".npz":
            assert {*np.load("results" / path).files} >= {*np.load("before" / path).files}, path
    # The record of the old run is itself a config.
    assert (
        nilcps.analyse(
            {
                key: before.config[key]
                for key in before.config
                if key not in ("cross_maps", "coupling_matrices", "realisations")
            }
        ).closure_error
        < 1e-12
    )


def test_its_script_gives_the_same_numbers(stored):
    variables = {}
    exec(Path("script.py").read_text(), variables)
    np.testing.assert_allclose(variables["numbers"], np.load("numbers.npy"), rtol=1e-6)


def assert_alike(new, old, tolerance, name):
    old = np.asarray(old)
    np.testing.assert_allclose(
        new, old, rtol=tolerance, atol=tolerance * abs(old).max(), err_msg=name
    )


def test_a_folder_with_bandpowers_opens_whole_and_its_script_gives_the_same_numbers(workdir):
    stored, variables = unpacked("release_1_bandpowers"), {}
    exec(Path("script.py").read_text(), variables)
    expected = np.load("numbers.npz")
    assert set(variables["numbers"]) == set(expected)
    for name, values in variables["numbers"].items():
        assert_alike(values, expected[name], 1e-6, name)
    for path in Path("results/spectra").glob("*.csv"):
        assert len(stored.table(path.stem)) == len(pd.read_csv(path)) > 0
    assert stored.plot_bandpowers().axes
    assert stored.plot_bandpower_budget().axes
    # Its weights serve a new run.
    config = nilcps.read_config("config.yaml") | {"compare_deprojections": []}
    again = nilcps.analyse(
        config | {"weights": {"backend": "nilcps_output", "directory": "results"}}
    )
    assert_alike(again.ilc_map("cmb", "data"), stored.ilc_map("cmb", "data"), 1e-6, "the map")


@pytest.mark.slow
def test_its_config_with_bandpowers_gives_the_same_tables_in_its_own_folder(workdir):
    unpacked("release_1_bandpowers")
    shutil.copytree("results", "before")
    workdir.run(None, "--configfile", "config.yaml")
    for path in Path("before").glob("[!c]*/**/*.*"):
        assert Path("results", *path.parts[1:]).is_file() or path.parts[1] == "logs"
    before, after = nilcps.open_results("before"), nilcps.open_results("results")
    for path in Path("before/spectra").glob("*.csv"):
        old, new = before.table(path.stem), after.table(path.stem)
        for column in old:
            if old[column].dtype != float:
                assert new[column].fillna("").tolist() == old[column].fillna("").tolist()
            else:
                # The tensor spectra have been corrected since.
                tolerance = 0.01 if column in ("equivalent_r", "r", "sigma_r") else 1e-6
                # The errors are now exact on the largest scales.
                now = "gaussian_error" if (path.stem, column) == ("bandpowers", "error") else column
                assert_alike(new[now].fillna(0), old[column].fillna(0), tolerance, column)


@pytest.mark.slow
def test_a_folder_with_a_likelihood_opens_whole_and_its_script_and_config_still_work(
    workdir, own_logging
):
    stored, variables = unpacked("release_1_likelihood"), {}
    for path in Path("results").glob("[sl]*/*.csv"):
        assert len(stored.table(path.stem)) == len(pd.read_csv(path)) > 0
    exec(Path("script.py").read_text(), variables)
    expected = np.load("numbers.npz")
    # Its lensing is now non-linear, which moves the theory by a thousandth.
    of_the_theory = {"loglike": 0.02, "best again": 2e-3, "sigma again": 2e-3}
    for name in expected:
        assert_alike(
            variables["numbers"][name], expected[name], of_the_theory.get(name, 1e-6), name
        )

    shutil.copytree("results", "before")
    workdir.run(None, "--configfile", "config.yaml")
    for path in Path("before").glob("*/*.*"):
        assert Path("results", *path.parts[1:]).is_file()
    before, after = nilcps.open_results("before"), nilcps.open_results("results")
    for name in ("bandpowers", "fit", "best_fit", "templates", "shifts"):
        old, new = before.table(name), after.table(name)
        assert list(new)[: old.shape[1]] == list(old)
    assert_alike(after.bandpowers().gaussian_error, before.bandpowers().error, 1e-6, "errors")
    assert (abs(after.fit().best - before.fit().best) < 0.05 * before.fit().sigma).all()


@pytest.mark.parametrize(
    ("name", "sky"), [("release_1", "model"), ("release_1_bandpowers", "data")]
)
def test_its_weights_make_its_map_again(workdir, name, sky):
    stored, config = unpacked(name), nilcps.read_config("config.yaml")
    ilc = nilcps.Ilc.from_config(config)
    maps = ilc.channel_maps(ilc.prepare() if sky == "data" else ilc.simulate())
    assert_alike(stored.weights().apply(maps)["cmb"], stored.ilc_map("cmb", sky), 1e-5, name)
