"""The nilcps command. The tutorial's test runs it from start to end."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import nilcps
from nilcps._cli import examples, main, snakemake_command
from nilcps._config.load import read_yaml, validate
from support import ROOT, small_config

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.mark.parametrize("example", examples())
def test_init_writes_a_valid_commented_config(example):
    assert main(["init", example]) == 0
    assert Path("config.yaml").read_text().startswith("# ")
    assert validate(read_yaml(Path("config.yaml"))).lmax >= 20
    assert f"| `{example}` |" in (ROOT / "config/README.md").read_text()


def test_init_keeps_an_existing_config(capsys):
    Path("config.yaml").write_text("mine")
    assert main(["init"]) == 1
    assert "config.yaml already exists" in capsys.readouterr().err
    assert Path("config.yaml").read_text() == "mine"


def test_run_without_a_config_says_how_to_get_one(capsys):
    assert main(["run"]) == 1
    assert "nilcps init" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "added"),
    [
        ([], ["--cores", "all", "--configfile", "config.yaml"]),
        (["-c2", "results/report.html"], ["--configfile", "config.yaml"]),
        (["--configfile", "other.yaml", "--jobs", "3"], []),
    ],
)
def test_run_adds_only_what_the_options_leave_open(given, added):
    main(["init"])
    main(["init", "-o", "other.yaml"])
    assert snakemake_command(given)[3:] == [*given, *added, "--snakefile", nilcps.snakefile()]


def test_the_slurm_profile_is_the_packaged_one():
    main(["init"])
    command = snakemake_command(["--profile=slurm"])
    assert read_yaml(Path(command[4], "config.yaml"))["executor"] == "slurm"
    assert "--cores" not in command


def test_run_passes_options_on_without_an_activated_environment(workdir):
    Path("config.yaml").write_text(yaml.safe_dump(small_config()), encoding="utf-16")
    command = ["env", f"PATH={os.defpath}", Path(sys.executable).with_name("nilcps"), "run"]
    run = workdir.execute([*command, "--dry-run", "--config", "terms={granularity: term}"])
    assert run.jobs["term"] == 36
    assert not Path("results/spectra").exists()


def test_the_slurm_test_refuses_a_machine_with_a_config():
    Path("slurm.conf").write_text("ClusterName=theirs\n")
    environment = os.environ | {"SLURM_CONF": str(Path("slurm.conf").absolute()), "PYTHON": "none"}
    done = subprocess.run(
        [ROOT / "tests/slurm/run"], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 1
    assert "this machine has a SLURM config" in done.stderr
    assert Path("slurm.conf").read_text() == "ClusterName=theirs\n"
