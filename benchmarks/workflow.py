"""Run an example from nothing: its time, its closure, and declared against measured memory."""

import argparse
import re
import tempfile
from pathlib import Path

from common import example, run_workflow, verdict
from nilcps._files import store

# NILC-PS-Model on the paper's set-up, on the 2-core machine of docs/performance.md.
AUTHORS_CPU_SECONDS = 55 * 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="config", help="a name under config/")
    name = parser.parse_args().example
    with tempfile.TemporaryDirectory() as scratch:
        cost = run_workflow(example(name), Path(scratch))
        results = Path(scratch, "results")
        closure = store.load_record(results / "closure.json")["error"]
        term_files = len(list(results.glob("terms/*/*.npz")))
        memory = {
            str(path.relative_to(results / "logs")): (int(found[1]), int(found[2]))
            for path in results.rglob("*.log")
            if (found := re.search(r"peak (\d+) MB of (\d+) MB", path.read_text()))
        }
    print(f"{name}: {cost}; {len(memory)} jobs, {term_files} term files, closure {closure:.1e}")
    for job in sorted(memory, key=lambda job: -memory[job][0])[:5]:
        print(f"  {job}: peak {memory[job][0]} MB, declared {memory[job][1]} MB")
    tightest = max(memory, key=lambda job: memory[job][0] / memory[job][1])
    used = memory[tightest][0] / memory[tightest][1]
    verdict(f"largest peak / declared memory, in {tightest}", used, "at most 1", used <= 1)
    if name == "config":
        ratio = AUTHORS_CPU_SECONDS / cost.cpu
        verdict("the authors' CPU time / ours", ratio, "at least 30", ratio >= 30)
        verdict("largest process in GB", cost.peak_mb / 1e3, "at most 1", cost.peak_mb <= 1000)
        verdict("wall time in seconds", cost.wall, "45", cost.wall <= 45)
    if name == "survey":
        # Two jobs can run at once, so this bounds the whole run.
        both = sum(sorted(peak for peak, _ in memory.values())[-2:]) / 1e3
        verdict("closure", closure, "at most 1e-8", closure <= 1e-8)
        verdict("the two largest jobs together, in GB", both, "under 8", both < 8)
        verdict("wall time in minutes", cost.wall / 60, "10", cost.wall <= 600)


if __name__ == "__main__":
    main()
