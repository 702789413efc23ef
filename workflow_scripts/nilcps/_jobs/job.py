"""Run one step: ``python -m nilcps._jobs STEP SETTINGS --inputs NAME=PATH ...``

A step is a function. Each argument is the setting, the input or the output of the same name, and
`arguments` says how it is read. One of type `Warnings` gets those of all the jobs before it.
"""

import argparse
import json
import logging
import time
from itertools import chain
from pathlib import Path

import ducc0

from nilcps._errors import InputError
from nilcps._files.written import WrittenFiles
from nilcps._jobs import job_log, lifeline
from nilcps._jobs.arguments import load_step
from nilcps._progress import REFUSED, peak_memory_mb
from nilcps._sphere.transforms import TALLY

_log = logging.getLogger("nilcps")


def _named_paths(entries: list[str]) -> dict[str, list[Path]]:
    """A name without a path stands for no files."""
    paths: dict[str, list[Path]] = {}
    for name, _, path in (entry.partition("=") for entry in entries):
        paths.setdefault(name, []).extend([Path(path)] if path else [])
    return paths


def run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("step")
    parser.add_argument("settings", type=json.loads)
    parser.add_argument("--inputs", nargs="*", default=[])
    parser.add_argument("--outputs", nargs="*", default=[])
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--output-dir", type=Path, required=True)
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--mem-mb", type=int, required=True)
    options = parser.parse_args(arguments)

    lifeline.watch_the_run()
    start = time.monotonic()
    collector = job_log.start_logging(options.log)
    ducc0.misc.resize_thread_pool(options.threads)
    inputs, outputs = _named_paths(options.inputs), _named_paths(options.outputs)
    try:
        step = load_step(options.step, tuple(options.settings))
        notes = options.output_dir / "cache" / "warnings"
        warnings = job_log.inherited(chain(*inputs.values()), notes)
        with WrittenFiles(options.output_dir).writing(chain(*outputs.values())):
            step.run(options.settings, inputs, outputs, warnings)
        warnings.update(collector.warnings.by_kind)
        job_log.hand_on(warnings, chain(*outputs.values()), notes)
    except InputError as error:
        _log.error("%s", error)
        _log.info(REFUSED)
        return 1
    except (MemoryError, OSError) as error:
        _log.error("%r. Check the memory, the disk and the rights, and run again.", error)
        return 1
    except Exception:
        _log.exception("this is a bug in nilcps")
        return 1
    _log.info("transforms (band limit, rings, count, CPU s): %s", json.dumps(TALLY.rows()))
    _log.info(
        "done: %.2f s, %.2f CPU s, peak %.0f MB of %d MB declared",
        time.monotonic() - start,
        time.process_time(),
        peak_memory_mb(),
        options.mem_mb,
    )
    return 0
