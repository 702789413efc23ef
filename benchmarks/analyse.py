"""The cost of nilcps.analyse on a config, in pairs: the first time, in a new process, and again."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import DRIVERS, pair_seconds, verdict
from nilcps._config.text import read_yaml
from nilcps._files.user_cache import FOLDER

DRIVER = DRIVERS / "analyse_twice.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, help="its files are named from its own folder")
    parser.add_argument("--most", type=float, help="a target in pairs")
    options = parser.parse_args()
    config = options.config.resolve()
    lmax = read_yaml(config)["lmax"]
    before = pair_seconds(lmax)
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, str(DRIVER), config.name]
        environment = os.environ | {FOLDER: cache, "OMP_NUM_THREADS": "1"}
        (first, _), (later, again) = (
            json.loads(subprocess.check_output(command, cwd=config.parent, env=environment))
            for _ in range(2)
        )
    pair = (before + pair_seconds(lmax)) / 2
    times = {"with CAMB's first run": first, "in a new process": later, "again in it": again}
    for what, seconds in times.items():
        if options.most is None:
            print(f"{what}: {seconds:.1f} CPU s, or {seconds / pair:.0f} pairs")
        else:
            verdict(
                what, seconds / pair, f"at most {options.most:g}", seconds <= options.most * pair
            )


if __name__ == "__main__":
    main()
