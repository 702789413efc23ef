"""Print the CPU seconds of two calls of analyse."""

import json
import logging
import sys
import time

from nilcps import analyse

logging.disable(logging.WARNING)
seconds = []
for _ in range(2):
    start = time.process_time()
    analyse(sys.argv[1])
    seconds.append(time.process_time() - start)
print(json.dumps(seconds))
