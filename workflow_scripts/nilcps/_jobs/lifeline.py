"""End a job whose run is gone. It would write over the results of the next run.

A run locks a file in its output_dir, writes a token into it, and tells its jobs of both.
"""

import contextlib
import json
import os
import signal
import threading
import time
from pathlib import Path

RUN = "NILCPS_RUN"
"""In the environment of a run's jobs."""
_POLL_SECONDS = 0.25


def announce(lock: Path, token: str, is_held_here: bool) -> None:
    """Some cluster file systems show a lock only to its own node. There, the token decides."""
    os.environ[RUN] = json.dumps([str(lock.absolute()), token, is_held_here])


def watch_the_run() -> None:
    def end_if_gone() -> None:
        if _is_gone(*json.loads(os.environ[RUN])):
            kill_this_job()

    def watch() -> None:
        while True:
            time.sleep(_POLL_SECONDS)
            end_if_gone()

    if RUN in os.environ:
        end_if_gone()
        threading.Thread(target=watch, daemon=True).start()


def _is_gone(lock: str, token: str, is_held_here: bool) -> bool:
    with contextlib.suppress(OSError), Path(lock).open("r+b") as file:
        if file.read() != token.encode():
            return True
        if is_held_here:
            os.lockf(file.fileno(), os.F_TEST, 0)  # It raises while the run holds the lock.
            return True
    return False


def kill_descendants() -> None:
    import psutil  # Few jobs come to need it.

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()


def kill_this_job() -> None:
    """With what it has started, such as pyilc."""
    try:
        kill_descendants()
    finally:
        os.kill(os.getpid(), signal.SIGKILL)
