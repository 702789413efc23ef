"""How the time and memory of weights, terms and direct propagation grow with lmax."""

import argparse
import math
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

from common import CORES, DRIVERS, measure, run_workflow, survey_at, verdict

DRIVER = DRIVERS / "in_memory.py"
# The smallest size has too few modes for the survey's own tolerance.
BIAS_TOLERANCE = 0.1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lmax", type=int, nargs="*", default=[200, 500, 1000, 2000])
    sizes = parser.parse_args().lmax
    costs = {}
    for lmax in sizes:
        config = survey_at(lmax)
        config["ilc"]["bias_tolerance"] = BIAS_TOLERANCE
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            run_workflow(config, folder, "--until", "component", "design")
            measure([sys.executable, DRIVER, "results"], folder, {"OMP_NUM_THREADS": str(CORES)})
            costs[lmax] = [float(word) for word in (folder / "benchmark.log").read_text().split()]
        print(f"lmax {lmax}: {costs[lmax][0]:.2f} s, {costs[lmax][1]:.0f} MB", flush=True)
    for low, high in [*pairwise(sizes), (sizes[0], sizes[-1])]:
        time, memory = (
            math.log(large / small) / math.log(high / low)
            for small, large in zip(costs[low], costs[high], strict=True)
        )
        print(f"lmax {low} to {high}: time ∝ lmax^{time:.2f}, memory ∝ lmax^{memory:.2f}")
    verdict("exponent of time", time, "at most 3", time <= 3)
    verdict("exponent of memory", memory, "at most 2", memory <= 2)


if __name__ == "__main__":
    main()
