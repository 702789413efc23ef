"""The warm process that local jobs are forked from, and how jobs start and end."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import yaml

from nilcps._files import store
from nilcps._jobs import lifeline
from nilcps._jobs.handover import ADDRESS
from nilcps._workflow import warm_start
from support import CLOSURE, random_map, small_config, write_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its jobs")


@contextmanager
def running_server(monkeypatch):
    with ExitStack() as stack:
        monkeypatch.setenv(ADDRESS, "")
        monkeypatch.setattr(warm_start.atexit, "register", stack.callback)
        others = psutil.Process().children()
        warm_start.start_fork_server()
        (started,) = set(psutil.Process().children()) - set(others)
        yield started
    assert not started.is_running()


@pytest.fixture
def server(monkeypatch, workdir):
    with running_server(monkeypatch) as started:
        yield started


def start_job(folder, source):
    """A job that reads ``source`` first, and fails on it."""
    folder.mkdir(exist_ok=True)
    settings = json.dumps({"field": "T", "channel": 0})
    files = ["--inputs", "component=none", f"weights={source}", "--outputs", "legs=legs.npz"]
    options = ["--log=job.log", "--output-dir=.", "--threads=1", "--mem-mb=1", *files]
    command = [
        sys.executable,
        "-m",
        "nilcps._jobs",
        "nilcps._steps.propagation.leg",
        settings,
        *options,
    ]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def waiting_job(server, folder):
    """And the fork that does its work, which waits on a pipe that nobody writes to."""
    os.mkfifo(folder / "pipe")
    job = start_job(folder, "pipe")
    while not (folder / "job.log").exists():
        assert job.poll() is None
        time.sleep(0.02)
    (fork,) = [child for child in server.children(recursive=True) if child.open_files()]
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
    assert_ended([fork])


def test_a_killed_fork_fails_its_job(server, workdir):
    job, fork = waiting_job(server, workdir.path)
    fork.kill()
    with job:
        assert "propagation.leg was killed" in job.stderr.read()
    assert job.returncode == 1


@pytest.mark.slow
def test_the_jobs_of_a_local_run_import_nothing_themselves(workdir, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    run = workdir.run(small_config(), CLOSURE)
    imports = [line.split("|")[-1].strip() for line in run.output.splitlines()]
    assert imports.count("nilcps._jobs.handover") > 10
    # Snakemake and the server.
    assert imports.count("ducc0") == 2
    assert store.load_record(workdir.path / CLOSURE)["error"] < 1e-12


@pytest.fixture
def interruptible():
    """A shell's background job ignores Ctrl-C, and the run under test would inherit that."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def assert_ended(processes):
    def alive():
        result = []
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                result += [process] * (process.status() != psutil.STATUS_ZOMBIE)
        return result

    deadline = time.monotonic() + 20
    while alive() and time.monotonic() < deadline:
        time.sleep(0.02)
    survivors = alive()
    for survivor in survivors:
        survivor.kill()
    assert survivors == []


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["kill", "kill, without a server", "interrupt"])
def test_no_job_outlives_its_run(ending, workdir, monkeypatch, interruptible):
    if "without" in ending:  # No socket can have so long a path.
        (long := workdir.path / (120 * "x")).mkdir()
        monkeypatch.setenv("TMPDIR", str(long))
    # A job of many minutes.
    config = small_config(lmax=200, nside=128, inference={"parameters": {"cmb": [0, 2]}})
    Path("config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "nilcps", "run", "results/cache/inference/skies_0-5000.npz"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as run:
        while not list(workdir.path.glob("results/logs/**/skies_0-5000.log")):
            assert run.poll() is None, run.stderr.read()
            time.sleep(0.02)
        started = psutil.Process(run.pid).children(recursive=True)
        assert any("fork_server" in " ".join(process.cmdline()) for process in started) != (
            "without" in ending
        )
        if ending == "interrupt":
            os.killpg(run.pid, signal.SIGINT)
        else:
            run.kill()
        assert_ended(started)
        output = run.stderr.read()
        assert "Traceback" not in output
        assert ("Interrupted." in output) == (ending == "interrupt")


def test_a_job_on_another_node_ends_when_a_new_run_takes_its_folder(workdir, monkeypatch):
    monkeypatch.setenv(lifeline.RUN, "")
    Path("lock").write_text("first")
    lifeline.announce(Path("lock"), "first", is_held_here=False)
    os.mkfifo("pipe")
    with start_job(workdir.path, "pipe") as job:
        with pytest.raises(subprocess.TimeoutExpired):
            job.wait(3)
        Path("lock").write_text("second")
        assert_ended([psutil.Process(job.pid)])


def test_a_server_with_a_second_thread_does_not_fork(workdir, monkeypatch):
    """As one would have whose libraries start a thread on import."""
    Path("sitecustomize.py").write_text(
        "import threading\nthreading.Thread(target=threading.Event().wait, daemon=True).start()"
    )
    monkeypatch.setenv("PYTHONPATH", str(workdir.path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    with running_server(monkeypatch), start_job(workdir.path, "absent.npz") as job:
        assert " ducc0\n" in job.stderr.read()


@pytest.mark.slow
def test_settings_and_files_beyond_the_length_of_a_command_line(workdir):
    config = small_config(figures={"dpi": 30}, needlets={"type": "cosine", "peaks": [0]})
    # The report's settings name each of these.
    folder = Path(*4 * [200 * "x"])
    folder.mkdir(parents=True)
    files = [write_map(folder / f"{n}.fits", random_map(n), "K") for n in range(64)]
    config |= {"splits": 32, "components": [], "data": {"maps": {"a": files[:32], "b": files[32:]}}}
    workdir.run(config)
    assert len(json.dumps(store.load_record(Path("results/run.json"))["files"])) > 50_000
