"""Run a command, and write its CPU seconds and peak memory in MB to a JSON file.

On Linux a process starts with the peak of its parent, so the parent must be as small as this.
"""

import json
import resource
import subprocess
import sys
from pathlib import Path

output, *command = sys.argv[1:]
status = subprocess.call(command)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
Path(output).write_text(json.dumps([usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6]))
sys.exit(status)
