"""``python -m nilcps._jobs``: one job, in a fork of the run's warm process if there is one.

An argument ``-`` stands for those on standard input, each ended by a NUL. The settings and the
files of a large run outgrow the command line.
"""

import os
import sys

from nilcps._jobs.handover import hand_over

arguments = sys.argv[1:]
if "-" in arguments:
    at = arguments.index("-")
    arguments[at : at + 1] = map(os.fsdecode, sys.stdin.buffer.read().split(b"\0")[:-1])
if (status := hand_over(arguments)) is None:
    from nilcps._jobs.job import run

    status = run(arguments)
raise SystemExit(status)
