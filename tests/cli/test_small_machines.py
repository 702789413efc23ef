"""A run keeps to its allocation, and needs little of its machine."""

import os
import re
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from nilcps import _cli
from nilcps._workflow import machine
from support import CLOSURE, small_config

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize(
    ("cgroup", "files", "slurm", "expected"),
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": 3 * 10**8, "memory.max": "max"}, {}, 300),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": 2 * 10**8}, {}, 200),
        ("0::/", {"memory.max": 10**8}, {"MEM_PER_NODE": "0"}, 100),
        ("0::/", {}, {"MEM_PER_NODE": "500"}, 524),
        ("0::/", {}, {"MEM_PER_CPU": "100", "CPUS_ON_NODE": "4"}, 419),
    ],
)
def test_a_local_run_keeps_to_its_allocation(cgroup, files, slurm, expected, monkeypatch):
    Path("own").write_text(f"{cgroup}\n")
    for name, value in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(f"{value}\n")
    monkeypatch.setattr(machine, "_CGROUPS", Path("groups"))
    monkeypatch.setattr(machine, "_OWN_CGROUPS", Path("own"))
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in slurm.items()})
    assert machine.memory_mb.__wrapped__() == expected


def test_a_check_says_what_a_run_takes_and_what_the_machine_lacks(monkeypatch, capsys):
    def checked(**changes):
        Path("config.yaml").write_text(yaml.safe_dump(small_config(**changes)))
        assert _cli.main(["check"]) == 0
        return capsys.readouterr().out

    monkeypatch.setattr(machine, "memory_mb", lambda: 2000)
    needs = r"needs 0.\d+ GB of memory .* about 0.\d+ GB of disk, and roughly 1 minute of CPU time"
    assert re.search(rf"{needs}.\nconfig.yaml can run.\n$", checked())

    needlets, terms = {"type": "cosine", "peaks": [0, 4000, 8001]}, {"granularity": "term"}
    large = checked(nside=4096, lmax=8000, needlets=needlets, terms=terms)
    assert re.search(r"too large for this machine: a job .* and it has 2 GB. Use --profile", large)
    assert "granularity: block" in large
    assert "can run" not in large

    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**5))
    assert "too large for this machine: output_dir has room for 0.0001 GB" in checked()
    assert not Path("results").exists()


@pytest.mark.slow
def test_a_run_needs_no_writable_home(workdir, monkeypatch):
    Path("home").touch()  # Not even root can write under a file.
    monkeypatch.setenv("HOME", str(workdir.path / "home"))
    for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "NILCPS_CACHE"):
        monkeypatch.delenv(name, raising=False)
    Path("config.yaml").write_text(yaml.safe_dump(small_config(figures={"dpi": 30})))
    command = [sys.executable, "-m", "nilcps", "run", CLOSURE, "results/figures/budget.png"]
    assert "Warning" not in workdir.execute(command).output


def test_ctrl_c_ends_a_check_quietly(monkeypatch):
    def interrupted(path):
        raise KeyboardInterrupt

    monkeypatch.setattr(_cli, "_check", interrupted)
    assert _cli.main(["check"]) == 130
