"""CAMB's spectra, kept between runs."""

import shutil
import sys

import numpy as np
import pytest

from nilcps._config.cosmology import Cosmology
from nilcps._config.settings import TheorySettings
from nilcps._files.camb_installation import camb_files
from nilcps._setup.theory import cosmology_of, make_theory
from nilcps._sky import cosmology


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


def answer(kind="cmb", spin="T", lmax=900, **values):
    settings = TheorySettings(
        kind=kind, spin=spin, cosmology=cosmology_of(Cosmology(**values)), lmax=lmax
    )
    return make_theory.__wrapped__(settings)["spectra"][0, 2]


def test_only_the_very_same_question_is_answered_from_the_cache(camb_runs):
    questions = [{}, {"spin": "P"}, {"lmax": 901}, {"tau": 0.0600001}, {"mnu": 0.1}]
    questions += [{"kind": "tensor"}, {"kind": "tensor_template"}]
    for _ in range(2):
        assert [answer(**question) for question in questions] == [1, 2, 3, 4, 5, 6, 7]
    assert [run["AccuracyBoost"] for run in camb_runs[-2:]] == [2, 1]


def test_an_edited_copy_of_camb_has_its_own_answers(camb_runs, tmp_path, monkeypatch):
    assert answer() == 1
    shutil.copytree(camb_files()[0].parent, tmp_path / "edited/camb")
    monkeypatch.delitem(sys.modules, "camb", raising=False)
    monkeypatch.syspath_prepend(tmp_path / "edited")
    assert answer() == 1
    for number, name in enumerate(["camblib.so", "initialpower.py"], start=2):
        with (tmp_path / "edited/camb" / name).open("ab") as file:
            file.write(b"#")
        assert answer() == number


def test_a_damaged_file_is_replaced(camb_runs, tmp_path):
    answer()
    (path,) = tmp_path.rglob("*.npz")
    # The end of the file, the method of compression, and the name of the spectra in the index.
    whole = path.read_bytes()
    index = whole.rindex(b"PK\x01\x02")
    damages = (
        whole[:-100],
        *(whole[:at] + b"x" + whole[at + 1 :] for at in (index + 10, index + 46)),
    )
    for number, damaged in enumerate(damages, start=2):
        path.write_bytes(damaged)
        assert [answer(), answer()] == [number, number]


@pytest.mark.parametrize("folder", ["", "file/cache"])
def test_a_cache_that_is_off_or_unwritable_only_costs_time(folder, camb_runs, workdir, monkeypatch):
    (workdir.path / "file").touch()
    monkeypatch.setenv("NILCPS_CACHE", folder)
    monkeypatch.setenv("XDG_CACHE_HOME", str(workdir.path))
    assert [answer(), answer()] == [1, 2]
    assert not list(workdir.path.rglob("*.npz"))
