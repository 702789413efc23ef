"""What the benchmarks share: the survey sky at any size, and ways to measure."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

import nilcps
from nilcps._config.load import read_yaml
from nilcps._files import store
from nilcps._ilc.design import Design
from nilcps._ilc.weights import ScaleWeights
from nilcps._locations import EXAMPLES
from nilcps._sky.component import SkyComponent
from nilcps._sphere.healpix import lowest_nside

CORES = 2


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
    with log.open("w") as output:
        process = subprocess.Popen(
            command, cwd=folder, stdout=output, stderr=output, env=os.environ | dict(env)
        )
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != 0:
        sys.exit(f"{command[0]} failed:\n{log.read_text()[-3000:]}")
    return Cost(time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 976.6)


def fastest(function: Callable[[], object], repeats: int) -> float:
    """The shortest wall time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def example(name: str) -> dict[str, Any]:
    return read_yaml(EXAMPLES / f"{name}.yaml") | {"output_dir": "results"}


def survey_at(lmax: int, peaks: Sequence[int] | None = None) -> dict[str, Any]:
    """``config/survey.yaml`` with its needlets and its weights' limit scaled to ``lmax``."""
    config = example("survey")
    ratio = lmax / config["lmax"]
    scaled = [round(peak * ratio) for peak in config["needlets"]["peaks"][:-1]]
    config["needlets"]["peaks"] = list(peaks or [*scaled, lmax + 1])
    config["weights"]["lmax"] = round(config["weights"]["lmax"] * ratio)
    return config | {"lmax": lmax, "nside": lowest_nside(3 * lmax // 2 - 1)}


def run_workflow(config: Mapping[str, Any], folder: Path, *targets: str) -> Cost:
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(dict(config)))
    options = ["-s", nilcps.snakefile(), "--configfile", "config.yaml", "--cores", str(CORES)]
    return measure([sys.executable, "-m", "snakemake", *options, *targets], folder)


def load_run(
    config: Mapping[str, Any], folder: Path
) -> tuple[list[SkyComponent], list[ScaleWeights]]:
    """The components and the weights that the workflow left in ``folder``."""
    results = folder / "results"
    scales = len(store.load(results / "cache/design.npz", Design).filters)
    skies = [results / f"cache/sky/{one['name']}.npz" for one in config["components"]]
    weights = [results / f"weights/scale_{n}.npz" for n in range(scales)]
    return store.load_all(skies, SkyComponent), store.load_all(weights, ScaleWeights)


def make_weights(config: Mapping[str, Any], folder: Path) -> None:
    """Run the workflow as far as the weights."""
    run_workflow(config, folder, "--until", "weights")


def verdict(what: str, value: float, target: str, met: bool) -> None:
    print(f"{what}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})", flush=True)
