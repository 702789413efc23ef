"""How a job is doing: the progress of loops that turn out to be slow, and its memory."""

import logging
import resource
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PROGRESS = logging.INFO + 5
QUIET = "NILCPS_QUIET"
"""Set in the environment while one display stands for all jobs."""
REFUSED = "stopped on bad input, which a retry would meet again"
"""Ends the log of such a job."""
_QUIET_SECONDS = 5.0

logging.addLevelName(PROGRESS, "PROGRESS")
_log = logging.getLogger(__name__)


def progress(items: Collection[T], what: str) -> Iterator[T]:
    """Yield ``items``, and log how many are done at most once every few seconds."""
    start = last = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        now = time.monotonic()
        if now - last >= _QUIET_SECONDS:
            _log.log(PROGRESS, "%s: %d of %d after %.0f s", what, done, len(items), now - start)
            last = now


def peak_memory_mb() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.is_file():
        # getrusage would report Snakemake's own peak, which a job inherits on Linux.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
