import logging
import os
import sys

import pytest
from hypothesis import settings

from support import Workdir

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Workers inherit this. They fill the cores already, and their idle threads would spin.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def user_cache(tmp_path_factory, worker_id):
    """One for all workers, so that CAMB runs once, and not the user's own."""
    base = tmp_path_factory.getbasetemp()
    os.environ["NILCPS_CACHE"] = str((base if worker_id == "master" else base.parent) / "cache")


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """An empty working directory with a space in its name, which is also the current one."""
    path = tmp_path / "my run"
    path.mkdir()
    monkeypatch.chdir(path)
    return Workdir(path)


@pytest.fixture
def pyilc():
    """The config section that runs the real pyilc."""
    if "NILCPS_PYILC" not in os.environ:
        pytest.skip("set NILCPS_PYILC to a clone of pyilc, and NILCPS_PYILC_PYTHON if needed")
    return {
        "backend": "pyilc",
        "path": os.environ["NILCPS_PYILC"],
        "python": os.environ.get("NILCPS_PYILC_PYTHON"),
    }


@pytest.fixture
def own_logging(monkeypatch):
    """Cobaya sets up the logging of the whole process, so that is put back."""
    root, level = logging.getLogger(), logging.getLogger().level
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    yield
    root.setLevel(level)
