"""Progress messages from loops that turn out to be slow."""

import logging
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

T = TypeVar("T")

PROGRESS = logging.INFO + 5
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
