"""CAMB's spectra, kept between runs."""

import numpy as np
import pytest

from nilcps._config.cosmology import Cosmology
from nilcps._setup import models
from nilcps._sky import cosmology

make_model = models.make_model.__wrapped__


@pytest.fixture
def camb_runs(monkeypatch, tmp_path):
    """CAMB is replaced by a stand-in whose every answer differs."""
    runs = []

    class Results:
        def __init__(self, *arguments, **more):
            runs.append(more)

        def get_tensor_cls(self, lmax, **_):
            return np.full((lmax + 1, 4), float(len(runs)))

        get_lensed_scalar_cls = get_tensor_cls

    monkeypatch.setattr(cosmology, "_run_camb", Results)
    monkeypatch.setenv("NILCPS_CACHE", str(tmp_path / "cache"))
    return runs


def answer(kind="cmb", group="T", lmax=900, **values):
    return make_model(kind, group, Cosmology(**values), None, lmax)["spectra"][0, 2]


def test_only_the_very_same_question_is_answered_from_the_cache(camb_runs, monkeypatch):
    questions = [{}, {"group": "P"}, {"lmax": 901}, {"tau": 0.0600001}]
    questions += [{"kind": "tensor"}, {"kind": "tensor_template"}]
    for _ in range(2):
        assert [answer(**one) for one in questions] == [1, 2, 3, 4, 5, 6]
    assert [run["AccuracyBoost"] for run in camb_runs[-2:]] == [2, 1]
    monkeypatch.setattr(models.metadata, "version", lambda name: "99")
    assert answer() == 7


def test_a_damaged_file_is_replaced(camb_runs, tmp_path):
    answer()
    (path,) = tmp_path.rglob("*.npz")
    path.write_bytes(path.read_bytes()[:-100])
    assert [answer(), answer()] == [2, 2]


@pytest.mark.parametrize("folder", ["", "file/cache"])
def test_a_cache_that_is_off_or_unwritable_only_costs_time(folder, camb_runs, workdir, monkeypatch):
    (workdir.path / "file").touch()
    monkeypatch.setenv("NILCPS_CACHE", folder)
    monkeypatch.setenv("XDG_CACHE_HOME", str(workdir.path))
    assert [answer(), answer()] == [1, 2]
    assert not list(workdir.path.rglob("*.npz"))
