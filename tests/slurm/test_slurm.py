"""The SLURM profile on real daemons, which tests/slurm/run starts."""

import os
import subprocess
import time
from pathlib import Path

import pytest

from support import CLOSURE, ROOT, Workdir, largest_error, small_config, terms_of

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
