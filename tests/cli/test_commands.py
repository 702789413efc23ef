"""The nilcps command. The tutorial's test runs it from start to end."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import nilcps
from nilcps._cli import examples, main, snakemake_command
from nilcps._config.load import validate
from nilcps._config.text import read_yaml
from support import ROOT, channels, heights, random_map, small_config, write_map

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
    assert snakemake_command(given)[3:] == [
        *given,
        *added,
        "--logger",
        "nilcps",
        "--snakefile",
        nilcps.snakefile(),
    ]


@pytest.mark.parametrize("option", ["--verbose", "-n", "--dry-run", "--dag", "--list-rules"])
def test_some_options_keep_snakemakes_own_output(option):
    main(["init"])
    assert "--logger" not in snakemake_command([option])


def nilcps_run(workdir, config, *options, succeeds=True):
    Path("config.yaml").write_text(config if isinstance(config, str) else yaml.safe_dump(config))
    return workdir.execute(
        [sys.executable, "-m", "nilcps", "run", "-c2", *options], succeeds
    ).output


@pytest.mark.slow
def test_a_run_prints_few_lines_and_every_warning_reaches_three_places(workdir, monkeypatch):
    write_map("masks.fits", [heights(8) > -0.5, np.ones(768)], column_names=["GAL020", "GAL099"])
    config = small_config(mask="masks.fits", output_dir="-out", figures={"dpi": 30})
    config["weights"] = {"lmax": 1, "warn_above": 1e-4}
    config["channels"][0] |= {"name": "NAME", "frequency_ghz": "GHZ"}
    config["channels"][1]["name"] = "no"
    text = yaml.safe_dump(config).replace("NAME", "030").replace("GHZ", "030").replace("'no'", "no")
    output = nilcps_run(workdir, text)
    assert len(output.splitlines()) <= 40
    assert re.search(r"^Ran \d+ jobs in .*: sky \d+, .*, report \d+\.$", output, re.MULTILINE)
    first, second = nilcps.open_results("-out").config["channels"]
    assert (first["name"], first["frequency_ghz"], second["name"]) == ("030", 30, "no")

    # The jobs that warned do not run again, and their warnings stay.
    again = nilcps_run(workdir, text.replace("dpi: 30", "dpi: 31"))
    page = Path("-out/report.html").read_text()
    for place in (
        output,
        again,
        Path("-out/summary.txt").read_text(),
        page.partition("<figure>")[0],
    ):
        assert place.count("GAL020 is used") == place.count("Raise weights.lmax") == 1

    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    idle = nilcps_run(workdir, text.replace("dpi: 30", "dpi: 31"))
    assert [part for part in ("Nothing to be done", r"\u2113", "GAL020") if part not in idle] == []


@pytest.mark.slow
def test_a_failure_shows_its_cause_and_log_and_is_not_retried(workdir):
    config = small_config(needlets={"type": "cosine", "peaks": [0]})
    twice = dict.fromkeys("ab", write_map("m.fits", random_map(0), "K"))
    config["components"] = [{"name": "twice", "maps": twice}]
    output = nilcps_run(workdir, config, "--retries", "2", "--until", "weights", succeeds=False)
    assert len(output.splitlines()) < 10
    assert "the covariance of the channels is singular" in output
    assert "results/logs/weights/scale_0.log" in output
    (log,) = Path(".snakemake/log").iterdir()
    assert log.read_text().count("Error in rule weights:") == 1


def test_a_run_that_cannot_fit_says_so_before_it_starts(workdir):
    config = small_config(nside=8192, lmax=16_000, needlets={"type": "cosine", "peaks": [0]})
    config["channels"] = channels(*((100 + n, 0, 1) for n in range(120)))
    output = nilcps_run(workdir, config, succeeds=False)
    assert "this run cannot fit" in output
    assert not Path("results/logs").exists()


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
