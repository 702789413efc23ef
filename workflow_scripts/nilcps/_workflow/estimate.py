"""What a run from nothing would take, and whether this machine has that."""

import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import ducc0
import numpy as np

from nilcps._locations import snakefile
from nilcps._plan.cost import BYTES, START_UP, UNIT_LMAX, CostsByRule
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import alm_size
from nilcps._workflow import machine
from nilcps._workflow.snakemake_internals import dry_run

# Each job's log, and its share of the tables and figures.
_SMALL_FILES_MB = 0.1
# A transform to `UNIT_LMAX` takes so many times as long as one to half of that.
_UNIT_OVER_HALF = 6
# The rules that `granularity: block` does without. It is advised if they take this share.
_BY_TERM, _LARGE_SHARE, _LONG_SECONDS = ("leg", "term"), 0.25, 600


@dataclass(frozen=True)
class Estimate:
    by_rule: CostsByRule
    unit_seconds: float
    """Of a unit of `Cost.work`, on this machine."""

    @classmethod
    def of(cls, config_file: Path) -> "Estimate":
        with dry_run(Path(snakefile()), config_file) as (engine, names):
            return cls(names["needs"].by_rule(engine.jobs_to_run()), _unit_seconds())

    @property
    def disk_mb(self) -> float:
        costs = (cost for of_rule in self.by_rule.values() for cost in of_rule)
        return sum(BYTES * cost.written / 1e6 + _SMALL_FILES_MB for cost in costs)

    def cpu_seconds(self, *rules: str) -> float:
        """Of these rules, or of all."""
        costs = (cost for rule in rules or self.by_rule for cost in self.by_rule.get(rule, ()))
        return self.unit_seconds * sum(START_UP + cost.work for cost in costs)

    def lines(self) -> list[str]:
        memory_mb, seconds = machine.largest_job(self.by_rule)[1].memory_mb, self.cpu_seconds()
        lines = [
            f"The run needs {_size(memory_mb)} of memory for its largest job, about "
            f"{_size(self.disk_mb)} of disk, and roughly {_duration(seconds)} of CPU time."
        ]
        if self.cpu_seconds(*_BY_TERM) > max(_LARGE_SHARE * seconds, _LONG_SECONDS):
            lines += [
                "Much of that is for single terms. Set terms: {granularity: block} to save it."
            ]
        return lines

    def shortage(self, output_dir: Path) -> str | None:
        """What this machine lacks, with the cure."""
        rule, largest = machine.largest_job(self.by_rule)
        if largest.memory_mb > machine.memory_mb():
            return (
                f"a job of the rule {rule} needs {_size(largest.memory_mb)} of memory, and it has "
                f"{_size(machine.memory_mb())}. Use --profile slurm, or lower lmax or weights.lmax."
            )
        if self.disk_mb > (room_mb := _room_mb(output_dir)):
            return f"output_dir has room for {_size(room_mb)}. Free some, or choose another disk."
        return None


def _unit_seconds() -> float:
    """From a transform of half the size, on one thread."""
    lmax, threads, times = UNIT_LMAX // 2, ducc0.misc.thread_pool_size(), []
    ducc0.misc.resize_thread_pool(1)
    for _ in range(5):
        start = time.process_time()
        Grid(2 * lmax).synthesise(np.ones(alm_size(lmax)))
        times.append(time.process_time() - start)
    ducc0.misc.resize_thread_pool(threads)
    return min(times) * _UNIT_OVER_HALF


def _room_mb(folder: Path) -> float:
    """With the files that are there, which a run would replace."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    used = sum(path.lstat().st_size for path in folder.rglob("*"))
    return (shutil.disk_usage(existing).free + used) / 1e6


def _size(megabytes: float) -> str:
    gigabytes = megabytes / 1e3
    return f"{gigabytes:,.0f} GB" if gigabytes >= 10 else f"{gigabytes:.2g} GB"


def _duration(seconds: float) -> str:
    minutes = max(round(seconds / 60), 1)
    if minutes >= 120:
        return f"{minutes / 60:,.0f} hours"
    return f"{minutes} minute{'s' * (minutes > 1)}"
