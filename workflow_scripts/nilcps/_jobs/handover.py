"""How a job reaches the `fork_server`. Every job loads this, so it imports next to nothing."""

import json
import os
import socket
import sys

ADDRESS = "NILCPS_FORK_SERVER"
"""In the environment of a local run's jobs."""
ACCEPTED = b"+"
STREAMS = (1, 2)


def hand_over(arguments: list[str]) -> int | None:
    """The job's exit status, or None if no server has taken it."""
    if ADDRESS not in os.environ:
        return None
    request = {"arguments": arguments, "folder": os.getcwd(), "environment": dict(os.environ)}  # noqa: PTH109
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ[ADDRESS])
            socket.send_fds(server, [b"\n"], STREAMS)
            server.sendall(json.dumps(request).encode() + b"\n")
            if server.recv(1) != ACCEPTED:
                return None
        except OSError:
            return None
        if status := server.recv(1):
            return status[0]
    print(f"nilcps: {arguments[0]} was killed, perhaps for lack of memory.", file=sys.stderr)
    return 1
