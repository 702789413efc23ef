"""Run an example from nothing: its cost in pairs, its transforms, its memory and its disk."""

import argparse
import contextlib
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import pandas as pd

from common import example, in_pairs, job_logs, judge_declared_memory, run_workflow, verdict
from nilcps._config.load import validate
from nilcps._files import store
from nilcps._ilc.weights import ScaleWeights
from nilcps._sphere.harmonics import lmax_of, support
from nilcps._workflow.checks import prepare
from nilcps._workflow.setup import Setup

# NILC-PS-Model on the paper's set-up, on the 2-core machine of docs/performance.md.
AUTHORS_CPU_SECONDS = 55 * 60
# Pairs, and gigabytes in the largest process and on disk.
TARGETS = {"survey": (120, 1.5, None), "planck": (110, 6, 6)}
LARGE_JOB_MB = 600


def needed_transforms(setup: Setup, results: Path) -> dict[str, Counter[int]]:
    """By band limit, the fewest for the weights, and for the legs with direct propagation."""
    needed: dict[str, Counter[int]] = {"weights": Counter(), "legs": Counter()}
    design, preserved = setup.designs["T"], setup.layout.preserved["T"]
    for n, window in enumerate(design.filters):
        weights = store.load(results / f"weights/scale_{n}.npz", ScaleWeights).fields
        lmax, channels = len(support(window)) - 1, int(design.usable[n].sum())
        needed["weights"][lmax] += channels
        # Each pair of channels is analysed and synthesised, and each weight is analysed.
        needed["weights"][lmax_of(weights)] += channels * (channels + 1 + len(preserved))
        for name in setup.components:
            fields = 1 if setup.config.all_components[name].is_one_sky else channels
            # The signal's weight is a constant. Every other product is analysed for each side.
            maps = len(preserved) - (name in preserved)
            needed["legs"][lmax] += fields * (maps > 0) + 2 * maps
            needed["legs"][lmax_of(weights)] += fields * maps
    return needed


def print_stages(
    jobs: pd.DataFrame, needed: dict[str, Counter[int]], lmax: int, pair: float
) -> None:
    def weighted(tally: Counter[int]) -> float:
        return sum(count * (limit / lmax) ** 3 for limit, count in tally.items()) / 2

    print("  stage       CPU in pairs   transforms made   as pairs by ℓ³   needed   as pairs by ℓ³")
    stages = jobs.index.str.replace(
        r"(?<!spectra)/.*|spectra/(?=band_limit|ilc_maps)", "", regex=True
    )
    for stage, own in jobs.groupby(stages.str.replace("spectra/.*", "tables", regex=True)):
        made = sum(map(Counter, own["transforms"]), Counter[int]())
        line = (
            f"  {stage:<12}{own['cpu'].sum() / pair:12.1f}{made.total():18d}{weighted(made):17.1f}"
        )
        least = needed.get(str(stage))
        print(line + (f"{least.total():9d}{weighted(least):17.1f}" if least else ""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="config", help="a name under config/")
    parser.add_argument("--keep", type=Path, help="a new folder to run in, and to leave")
    options = parser.parse_args()
    name, config = options.example, example(options.example)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        cost, pair = in_pairs(partial(run_workflow, config, folder), config["lmax"])
        closure = store.load_record(folder / "results/closure.json")["error"]
        disk = sum(path.stat().st_size for path in folder.glob("results/**/*")) / 1e9
        jobs = job_logs(folder)
        with contextlib.chdir(folder):
            setup = prepare(validate(config))
        needed = needed_transforms(setup, folder / "results") if name in TARGETS else {}
    print(f"{name}: {cost}; {len(jobs)} jobs, {disk:.2f} GB written, closure {closure:.1e}")
    planning = (cost.cpu - jobs["cpu"].sum()) / pair
    print(f"{cost.cpu / pair:.0f} pairs of {pair:.3g} s, {planning:.1f} of them Snakemake's")
    print_stages(jobs, needed, config["lmax"], pair)

    judge_declared_memory(jobs)
    ratios = jobs["declared"] / jobs["peak"]
    if len(large := ratios[jobs["peak"] > LARGE_JOB_MB]):
        verdict(
            f"most of a large job, in {large.idxmax()}",
            large.max(),
            "about 2 at most",
            large.max() <= 2.2,
        )
    verdict("closure", closure, "at most 1e-8", closure <= 1e-8)
    if name == "config":
        ratio = AUTHORS_CPU_SECONDS / cost.cpu
        verdict("the authors' CPU time / ours", ratio, "at least 30", ratio >= 30)
    measured = {
        "pairs": cost.cpu / pair,
        "largest process in GB": cost.peak_mb / 1e3,
        "GB written": disk,
    }
    for (what, value), target in zip(measured.items(), TARGETS.get(name, ()), strict=False):
        if target is not None:
            verdict(what, value, f"at most {target}", value <= target)


if __name__ == "__main__":
    main()
