"""What the benchmarks share: the survey sky at any size, and ways to measure."""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ducc0
import numpy as np
import pandas as pd
import yaml

import nilcps
from nilcps._cli import examples

CORES = 2
DRIVERS = Path(__file__).resolve().parent / "drivers"
# A job that declares more than this should not declare several times its peak.
LARGE_JOB_MB = 600


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    peak_mb: float
    """Of the largest single process."""

    def __str__(self) -> str:
        return f"{self.wall:.1f} s wall, {self.cpu:.1f} CPU s, peak {self.peak_mb:.0f} MB"


def measure(command: Sequence[str | Path], folder: Path, env: Mapping[str, str] = {}) -> Cost:
    """Run a command in ``folder``, and count its descendants too."""
    log = folder / "benchmark.log"
    start = time.monotonic()
    with log.open("w") as output, tempfile.NamedTemporaryFile() as usage:
        status = subprocess.call(
            [sys.executable, DRIVERS / "resource_usage.py", usage.name, *command],
            cwd=folder,
            stdout=output,
            stderr=output,
            env=os.environ | dict(env),
        )
        if status != 0:
            sys.exit(f"{command[0]} failed:\n{log.read_text()[-3000:]}")
        return Cost(time.monotonic() - start, *json.load(usage))


def fastest(function: Callable[[], object], repeats: int) -> float:
    """The shortest wall time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def pair_seconds(lmax: int) -> float:
    """The CPU time of a synthesis and an analysis on the smallest Gauss–Legendre grid."""
    alm = np.random.default_rng(0).normal(size=(1, (lmax + 1) * (lmax + 2) // 2)) + 0j
    options = {"spin": 0, "lmax": lmax, "geometry": "GL", "nthreads": 1}
    shape = {"ntheta": lmax + 1, "nphi": ducc0.fft.good_size(2 * lmax + 1, True)}
    times = []
    for _ in range(max(3, min(30, round(10 * (1024 / lmax) ** 3)))):
        start = time.process_time()
        ducc0.sht.analysis_2d(map=ducc0.sht.synthesis_2d(alm=alm, **shape, **options), **options)
        times.append(time.process_time() - start)
    return float(np.median(times))


def in_pairs(run: Callable[[], Cost], lmax: int) -> tuple[Cost, float]:
    """A run's cost, and the seconds of a pair, timed before and after it."""
    before, cost = pair_seconds(lmax), run()
    return cost, (before + pair_seconds(lmax)) / 2


def job_logs(folder: Path) -> pd.DataFrame:
    """What each job reports of itself."""
    rows = {}
    for path in folder.glob("results/logs/**/*.log"):
        text = path.read_text()
        if match := re.search(r"([\d.]+) CPU s, peak (\d+) MB of (\d+) MB", text):
            tally = json.loads(text.partition("count, CPU s): ")[2].partition("\n")[0])
            name = str(path.relative_to(folder / "results/logs").with_suffix(""))
            rows[name] = (*map(float, match.groups()), tally)
    return pd.DataFrame(rows.values(), list(rows), ["cpu", "peak", "declared", "transforms"])


def example(name: str) -> dict[str, Any]:
    return nilcps.read_config(examples()["paper" if name == "config" else name]) | {
        "output_dir": "results"
    }


def survey_at(lmax: int, peaks: Sequence[int] | None = None) -> dict[str, Any]:
    """``config/survey.yaml`` with its needlets and its weights' limit scaled to ``lmax``."""
    config = example("survey")
    ratio = lmax / config["lmax"]
    scaled = [round(peak * ratio) for peak in config["needlets"]["peaks"][:-1]]
    config["needlets"]["peaks"] = list(peaks or [*scaled, lmax + 1])
    config["weights"]["lmax"] = round(config["weights"]["lmax"] * ratio)
    return config | {"lmax": lmax, "nside": 2 ** math.ceil(math.log2(lmax / 2))}


def run_nilcps(config: Mapping[str, Any], folder: Path, *arguments: str) -> Cost:
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(dict(config), sort_keys=False))
    cache = {"NILCPS_CACHE": str(folder.resolve() / "user_cache")}
    return measure([sys.executable, "-m", "nilcps", *arguments], folder, cache)


def run_workflow(config: Mapping[str, Any], folder: Path, *targets: str) -> Cost:
    return run_nilcps(config, folder, "run", "--cores", str(CORES), *targets)


def verdict(what: str, value: float, target: str, met: bool) -> None:
    print(f"{what}: {value:.4g} (target {target}: {'met' if met else 'MISSED'})", flush=True)


def judge_declared_memory(jobs: pd.DataFrame, most: float = 2) -> None:
    ratios = jobs["declared"] / jobs["peak"]
    what = f"least declared / peak memory, in {ratios.idxmin()}"
    verdict(what, ratios.min(), "at least 1", ratios.min() >= 1)
    if len(large := ratios[jobs["declared"] > LARGE_JOB_MB]):
        what = f"most of a large job, in {large.idxmax()}"
        verdict(what, large.max(), f"at most {most}", large.max() <= most)
