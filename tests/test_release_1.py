"""A results folder, a config and a script of commit bf09f48 still work. See data/README.md."""

import shutil
import tarfile
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import nilcps
from support import DATA

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture
def stored(workdir):
    with tarfile.open(DATA / "release_1.tar.xz") as archive:
        archive.extractall(filter="data")
    return nilcps.open_results("results")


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


def test_its_config_gives_the_same_files_and_numbers_in_its_own_folder(stored, workdir):
    def files(folder):
        found = (path.relative_to(folder) for path in Path(folder).rglob("*.*"))
        return {path for path in found if path.parts[0] not in ("cache", "logs")}

    shutil.copytree("results", "before")
    workdir.run(None, "--configfile", "config.yaml")
    assert files("results") == files("before")
    before, after = nilcps.open_results("before"), nilcps.open_results("results")
    for name in ("terms", "total", "inputs", "budget", "cross", "ensemble", "ensemble_budget"):
        old, new = before.table(name), after.table(name)
        scale = old.select_dtypes(float).abs().max().max()
        pd.testing.assert_frame_equal(new, old, rtol=0, atol=1e-6 * scale)
    for path in files("before"):
        if path.suffix == ".npz":
            assert np.load("results" / path).files == np.load("before" / path).files, path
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
