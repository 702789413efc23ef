"""The SLURM profile on real daemons, which tests/slurm/run starts."""

import contextlib
import os
import subprocess
import time
from pathlib import Path

import pytest

import nilcps
from cases.deep_field import DeepField
from common import job_logs
from measurement import write_case
from nilcps._files.csv import read_csv
from nilcps._plan.cost import SNAKEMAKE_MB
from support import CLOSURE, ROOT, Workdir, assert_same_table, largest_error, small_config, terms_of

pytestmark = pytest.mark.skipif(
    "NILCPS_SLURM" not in os.environ, reason="needs the daemons that tests/slurm/run starts"
)

ON_SLURM = [
    *("--profile", str(ROOT / "profiles/slurm"), "--slurm-no-account"),
    *("--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "1"),
    *("--seconds-between-status-checks", "2"),
]
FIELDS = {
    "id": "%i", "state": "%T", "rule": "%k", "cpus": "%C", "memory": "%m", "time": "%l",
    "folder": "%Z",
}  # fmt: skip


def submissions():
    """Every job that was submitted from the current directory, oldest first."""
    command = ["squeue", "--noheader", "--states=all", "--sort=i", "-o", "|".join(FIELDS.values())]
    lines = subprocess.check_output(command, text=True).splitlines()
    jobs = [dict(zip(FIELDS, line.split("|"), strict=True)) for line in lines]
    return [job for job in jobs if Path(job["folder"]) == Path.cwd()]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Workdir(tmp_path)


def test_the_default_run_equals_the_local_one_in_few_submissions(cluster, tmp_path_factory):
    cluster.run(None, *ON_SLURM)
    jobs = submissions()
    print(f"{len(jobs)} submissions")
    assert 0 < len(jobs) < 40
    # None outgrew its declared memory or time.
    assert {job["state"] for job in jobs} == {"COMPLETED"}
    assert {job["cpus"] for job in jobs} == {"1"}
    assert len(list(cluster.path.glob("results/terms/*/*.npz"))) == 171
    assert "Nothing to be done" in cluster.run(None).output

    local = Workdir(tmp_path_factory.mktemp("local"))
    local.run(None, CLOSURE)
    assert largest_error(cluster.table("terms"), local.table("terms")) < 1e-13


def test_a_cancelled_job_is_submitted_again_with_more_resources(cluster):
    def direct_jobs():
        return [job for job in submissions() if job["rule"] == "rule_direct"]

    config = small_config()
    with subprocess.Popen(cluster.command(config, CLOSURE, *ON_SLURM)) as snakemake:
        while not any(job["state"] == "RUNNING" for job in direct_jobs()):
            assert snakemake.poll() is None
            time.sleep(0.1)
        subprocess.run(["scancel", direct_jobs()[0]["id"]], check=True)
    assert snakemake.returncode == 0
    first, second = direct_jobs()
    assert (first["state"], second["state"]) == ("CANCELLED", "COMPLETED")
    for resource, digits in (("memory", slice(-1)), ("time", slice(-3))):
        assert int(second[resource][digits]) == 2 * int(first[resource][digits])
    assert largest_error(cluster.table("terms"), terms_of(config)) < 1e-12


def run_on_both(cluster, local, config):
    """The files of ``config`` are in the ``local`` folder."""
    local.run(config)
    for path in [*local.path.glob("*.fits"), *local.path.glob("*.csv")]:
        (cluster.path / path.name).symlink_to(path)
    cluster.run(config, *ON_SLURM)
    assert {job["state"] for job in submissions()} == {"COMPLETED"}
    # Snakemake's own share of a job is not in its log.
    jobs = job_logs(cluster.path)
    ratios = (jobs["declared"] - SNAKEMAKE_MB) / jobs["peak"]
    print(f"{len(submissions())} submissions; declared / peak from {ratios.min():.2f}")
    assert ratios.min() >= 1, ratios.sort_values()


def test_a_y_map_with_footprints_and_a_stack_equals_the_local_one(cluster, tmp_path_factory):
    local, field = Workdir(tmp_path_factory.mktemp("local")), DeepField()
    config = field.config(stacks=[{"name": "s", "catalogue": field.peaks(), "radii_arcmin": [40]}])
    config["channels"][2]["mask"] = field.blank + (field.ra > -3)
    with contextlib.chdir(local.path):
        config = field.on_disk(config)
    run_on_both(cluster, local, config)
    assert (cluster.path / "results/figures/channel_sets.png").is_file()
    result, expected = (nilcps.open_results(run.path / "results") for run in (cluster, local))
    for name in ("stacks", "bandpowers"):
        assert_same_table(result.table(name), expected.table(name), 1e-6, name)


def test_a_measurement_with_data_and_splits_stays_within_its_memory(cluster, tmp_path_factory):
    """Large enough that arrays, and not the interpreter, fill the jobs."""
    local = Workdir(tmp_path_factory.mktemp("local"))
    run_on_both(cluster, local, write_case(local.path, nside=256))
    result, expected = cluster.table("bandpowers"), local.table("bandpowers")
    assert set(result.sky + " " + result.estimator) >= {"data cross_split", "model cross_split"}
    assert ((result.power - expected.power) / expected.error).abs().max() < 1e-6


def test_a_likelihood_equals_the_one_in_memory(cluster):
    config = small_config(likelihood={"parameters": ["As"], "skies": 3}, splits=2)
    config["components"][0] = {"name": "cmb", "simulate": "cmb"}
    cluster.run(config, *ON_SLURM, "results/likelihood/fit.csv")
    assert {job["state"] for job in submissions()} == {"COMPLETED"}
    result = read_csv(cluster.path / "results/likelihood/fit.csv")
    assert result.best[0] == pytest.approx(nilcps.analyse(config).fit().best[0], rel=1e-6, abs=0)
