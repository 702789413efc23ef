"""Keep a local run within the machine's memory."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from nilcps._errors import InputError
from nilcps._plan.cost import Cost, CostsByRule

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# Where cgroups v2 and v1 keep their limits, by the name of the controller.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


@cache
def memory_mb() -> int:
    """The machine's, or the container's or the SLURM allocation's if that is less."""
    return min([psutil.virtual_memory().total, *_cgroup_limits(), *_slurm_limits()]) // 10**6


def _cgroup_limits() -> Iterator[int]:
    """In bytes, of this process's group and of each above it."""
    lines = _OWN_CGROUPS.read_text().splitlines() if _OWN_CGROUPS.is_file() else []
    groups = dict(line.split(":", 2)[1:] for line in lines)
    for controller, name in _LIMIT_FILES.items():
        of_process = Path(groups.get(controller, "").lstrip("/"))
        for path in (
            _CGROUPS / controller / group / name for group in (of_process, *of_process.parents)
        ):
            with contextlib.suppress(OSError, ValueError):  # There is no file, or it says "max".
                yield int(path.read_text())


def _slurm_limits() -> Iterator[int]:
    """In bytes. Not every cluster enforces them by a cgroup. --mem=0 asks for the whole node."""
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return (mebibytes << 20 for mebibytes in (per_node, per_cpu * cpus) if mebibytes)


def largest_job(by_rule: CostsByRule) -> tuple[str, Cost]:
    """In memory, with its rule."""
    jobs = ((rule, cost) for rule, costs in by_rule.items() for cost in costs)
    return max(jobs, key=lambda job: job[1].numbers)


def check_fit(by_rule: CostsByRule, limit_mb: int) -> None:
    rule, largest = largest_job(by_rule)
    if largest.least_mb > limit_mb:
        raise InputError(
            f"this run cannot fit: a job of the rule {rule} needs about "
            f"{largest.memory_mb / 1e3:.1f} GB of memory, and {limit_mb / 1e3:.1f} GB are "
            "allowed here. Lower lmax or weights.lmax, use --profile slurm, or allow more with "
            "--resources mem_mb=N."
        )
