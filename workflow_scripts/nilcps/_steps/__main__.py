"""``python -m nilcps._steps``: one job, in a fork of the run's warm process if there is one."""

import sys

from nilcps._steps.handover import hand_over

if (status := hand_over(sys.argv[1:])) is None:
    from nilcps._steps.job import run

    status = run(sys.argv[1:])
raise SystemExit(status)
