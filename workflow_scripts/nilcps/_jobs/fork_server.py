"""Imports what the jobs of a local run need once, and forks for each of them.

Most jobs take less time than their imports. A fork has the job's folder, environment and output
streams, and dies with the process that Snakemake started for it, so Snakemake sees no difference.
Run it as ``python -m nilcps._jobs.fork_server FD``, with a listening socket. It ends with its
standard input, and so do its forks.
"""

import contextlib
import importlib
import json
import os
import select
import socket
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, NoReturn

from threadpoolctl import ThreadpoolController

from nilcps._jobs import job, lifeline
from nilcps._jobs.arguments import load_step
from nilcps._jobs.handover import ACCEPTED, STREAMS

# Steps import these only when they meet a file, which would be in the fork.
_IMPORTED_LATE = ("nilcps._files.maps.skies",)


def serve(listener: socket.socket) -> None:
    for name in _IMPORTED_LATE:
        importlib.import_module(name)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client, contextlib.suppress(OSError, ValueError):
            _start_job(client, listener)
        _reap(os.WNOHANG)
    lifeline.kill_descendants()
    _reap(0)


def _start_job(client: socket.socket, listener: socket.socket) -> None:
    """If this fails, the client runs the job by itself."""
    _, streams, _, _ = socket.recv_fds(client, 1, len(STREAMS))
    try:
        with client.makefile("rb") as lines:
            request = json.loads(lines.readline())
        with contextlib.suppress(Exception):  # The fork meets it again, and logs it.
            name, settings = request["arguments"][:2]
            load_step(name, tuple(json.loads(settings)))
        # A lock that another thread holds would stay locked in the fork.
        if len(list(Path("/proc/self/task").iterdir())) == 1 and os.fork() == 0:
            listener.close()
            _be_the_job(client, streams, request)
    finally:
        for stream in streams:
            os.close(stream)


def _be_the_job(client: socket.socket, streams: list[int], request: dict[str, Any]) -> NoReturn:
    status = 1
    try:
        for received, descriptor in zip(streams, STREAMS, strict=True):
            os.dup2(received, descriptor)
        os.chdir(request["folder"])
        os.environ.clear()
        os.environ.update(request["environment"])
        if (threads := int(os.environ.get("OMP_NUM_THREADS", 1))) > 1:
            ThreadpoolController().limit(limits=threads)
        client.sendall(ACCEPTED)
        threading.Thread(target=_die_with, args=[client], daemon=True).start()
        status = job.run(request["arguments"])
    except ConnectionError:  # The job was ended before it began.
        pass
    except Exception:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            client.sendall(bytes([status]))
        os._exit(status)


def _die_with(client: socket.socket) -> None:
    with contextlib.suppress(OSError):
        client.recv(1)
    lifeline.kill_this_job()


def _reap(options: int) -> None:
    """This also adds the jobs' CPU time to the run's."""
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
