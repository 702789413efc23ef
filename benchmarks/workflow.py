"""Run an example from nothing: its cost in pairs, its transforms, its memory and its disk."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

from common import example, in_pairs, run_workflow, verdict
from stages import judge, report

# NILC-PS-Model on the paper's set-up, on the 2-core machine of docs/performance.md.
AUTHORS_CPU_SECONDS = 55 * 60
TARGETS: dict[str, dict[str, float]] = {
    "survey": {"pairs": 100, "largest process in GB": 1.5},
    "planck": {"pairs": 110, "largest process in GB": 6, "GB written": 6},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "example", nargs="?", default="config", help="a name that nilcps init takes"
    )
    parser.add_argument("--keep", type=Path, help="a new folder to run in, and to leave")
    options = parser.parse_args()
    name, config = options.example, example(options.example)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        cost, pair = in_pairs(partial(run_workflow, config, folder), config["lmax"])
        judge(
            report(folder, cost, pair, config if name in TARGETS else None), TARGETS.get(name, {})
        )
    if name == "config":
        ratio = AUTHORS_CPU_SECONDS / cost.cpu
        verdict("the authors' CPU time / ours", ratio, "at least 30", ratio >= 30)


if __name__ == "__main__":
    main()
