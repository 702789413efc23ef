"""Keep a local run within the machine's memory, and retries to failures that they can cure."""

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from nilcps._errors import InputError
from nilcps._progress import REFUSED
from nilcps._workflow.cost import Cost

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_mb() -> int:
    """The machine's, or the container's if that is less."""
    limits = [Path(path).read_text().strip() for path in _CGROUP_LIMITS if Path(path).is_file()]
    return min([psutil.virtual_memory().total, *(int(n) for n in limits if n.isdigit())]) // 10**6


def check_fit(largest: Mapping[str, Cost], limit_mb: int) -> None:
    """``largest`` has the largest job of each rule."""
    rule = max(largest, key=lambda name: largest[name].numbers)
    if largest[rule].least_mb > limit_mb:
        raise InputError(
            f"this run cannot fit: a job of the rule {rule} needs about "
            f"{largest[rule].memory_mb / 1e3:.1f} GB of memory, and {limit_mb / 1e3:.1f} GB are "
            "allowed here. Lower lmax or weights.lmax, use --profile slurm, or allow more with "
            "--resources mem_mb=N."
        )


class NoRetryOfBadInput(logging.Handler):
    """Snakemake reports a failure before it decides on a retry, and counts retries by rule."""

    def __init__(self, workflow: Any) -> None:
        super().__init__(logging.ERROR)
        self._workflow = workflow

    def emit(self, record: logging.LogRecord) -> None:
        logs = [Path(name) for name in getattr(record, "log", [])]
        if any(path.is_file() and REFUSED in path.read_text(errors="replace") for path in logs):
            self._workflow.get_rule(record.__dict__["rule_name"]).restart_times = 0
