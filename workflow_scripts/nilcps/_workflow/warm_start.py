"""Start and stop the `fork_server` of a local run."""

import atexit
import os
import shlex
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack

from nilcps._jobs.handover import ADDRESS
from nilcps._workflow.jobs import python_command

# Threads do not survive a fork. Each job starts its own.
_ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # pandas imports pyarrow if it is installed, whose allocator would start one.
    "JE_ARROW_MALLOC_CONF": "background_thread:false",
}


def start_fork_server() -> None:
    """Where it cannot start, each job imports by itself."""
    if sys.platform != "linux":  # The libraries of macOS do not allow a fork.
        return
    stack = ExitStack()
    atexit.register(stack.close)
    try:
        # Only its owner can enter this folder.
        address = f"{stack.enter_context(tempfile.TemporaryDirectory(prefix='nilcps-'))}/jobs"
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            listener.listen(socket.SOMAXCONN)
            words = shlex.join(["-m", "nilcps._jobs.fork_server", str(listener.fileno())])
            server = subprocess.Popen(
                # Ctrl-C ends Snakemake and its jobs, and so the server and its forks.
                f"trap '' INT; {python_command(in_conda_environment=False)} {words}",
                shell=True,
                stdin=subprocess.PIPE,
                pass_fds=[listener.fileno()],
                env=os.environ | _ONE_THREAD,
            )
    except OSError:
        return
    stack.enter_context(server)  # Leaving it closes the server's input, and waits.
    os.environ[ADDRESS] = address
