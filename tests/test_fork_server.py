"""The warm process that local jobs are forked from."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest

from nilcps._files import store
from nilcps._steps.handover import ADDRESS
from nilcps._workflow import warm_start
from support import CLOSURE, small_config

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its jobs")


@pytest.fixture
def server(monkeypatch, workdir):
    with ExitStack() as stack:
        monkeypatch.setenv(ADDRESS, "")
        monkeypatch.setattr(warm_start.atexit, "register", stack.callback)
        others = psutil.Process().children()
        warm_start.start_fork_server()
        (started,) = set(psutil.Process().children()) - set(others)
        yield started
    assert not started.is_running()


def start_job(folder, source):
    """A job that reads ``source`` first, and fails on it."""
    folder.mkdir(exist_ok=True)
    settings = json.dumps({"field": "T", "channel": 0})
    files = ["--inputs", f"sky={source}", "weights=none", "--outputs", "legs=legs.npz"]
    options = ["--log=job.log", "--output-dir=.", "--threads=1", "--mem-mb=1", *files]
    command = [sys.executable, "-m", "nilcps._steps", "legs.single", settings, *options]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def waiting_job(server, folder):
    """And the fork that does its work, which waits on a pipe that nobody writes to."""
    os.mkfifo(folder / "pipe")
    job = start_job(folder, "pipe")
    while not (folder / "job.log").exists():
        assert job.poll() is None
        time.sleep(0.02)
    (fork,) = [one for one in server.children(recursive=True) if one.open_files()]
    return job, fork


@pytest.mark.parametrize("is_there", [True, False])
def test_a_job_keeps_its_folder_its_errors_and_its_status(is_there, server, workdir, monkeypatch):
    if not is_there:
        monkeypatch.setenv(ADDRESS, "gone")
    with start_job(workdir.path / "own", "absent.npz") as job:
        assert "absent.npz cannot be read" in job.stderr.read()
    assert job.returncode == 1
    assert "absent.npz" in (workdir.path / "own/job.log").read_text()


def test_killing_a_job_ends_its_fork(server, workdir):
    job, fork = waiting_job(server, workdir.path)
    with job:
        job.kill()
    deadline = time.monotonic() + 20
    while (is_alive := fork.status() != psutil.STATUS_ZOMBIE) and time.monotonic() < deadline:
        time.sleep(0.02)
    fork.kill()
    assert not is_alive


def test_a_killed_fork_fails_its_job(server, workdir):
    job, fork = waiting_job(server, workdir.path)
    fork.kill()
    with job:
        assert "legs.single was killed" in job.stderr.read()
    assert job.returncode == 1


def test_the_jobs_of_a_local_run_import_nothing_themselves(workdir, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    run = workdir.run(small_config(), CLOSURE)
    imports = [line.split("|")[-1].strip() for line in run.output.splitlines()]
    assert imports.count("nilcps._steps.handover") > 10
    # Snakemake and the server.
    assert imports.count("ducc0") == 2
    assert store.load_record(workdir.path / CLOSURE)["error"] < 1e-12
