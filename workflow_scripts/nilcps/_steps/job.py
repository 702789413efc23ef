"""Run one step: ``python -m nilcps._steps MODULE.FUNCTION SETTINGS --inputs NAME=PATH ...``

A step is a function with annotated arguments. Each comes from the JSON ``SETTINGS`` or, if it is
a path, from the rule's input or output of the same name. One of type `Warnings` gets those of
all the jobs before it.
"""

import argparse
import gc
import importlib
import json
import logging
import time
from collections.abc import Callable
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, get_type_hints

import ducc0

from nilcps._errors import InputError
from nilcps._files.written import WrittenFiles
from nilcps._layout import Layout
from nilcps._progress import REFUSED, peak_memory_mb
from nilcps._sphere.transforms import TALLY
from nilcps._steps import job_log, lifeline
from nilcps._warnings import Warnings

_PLAIN_TYPES = (
    bool, int, float, str, int | None, float | None, str | None, list[str], list[bool], list[int]
)  # fmt: skip

_log = logging.getLogger("nilcps")


@cache
def load_step(name: str) -> tuple[Callable[..., None], dict[str, Any]]:
    """The function, and for each argument its type or what parses its setting."""
    module, _, function = name.partition(".")
    # Searching the imported objects for garbage, now and at exit, takes longer than a term does.
    gc.disable()
    step = getattr(importlib.import_module(f"nilcps._steps.{module}"), function)
    kinds = {name: _parser(kind) for name, kind in get_type_hints(step).items() if name != "return"}
    gc.freeze()
    gc.enable()
    return step, kinds


def _parser(kind: Any) -> Any:
    if kind in (list[Path], Path, Path | None, Layout, Warnings, *_PLAIN_TYPES):
        return kind
    from pydantic import TypeAdapter  # Too slow to load for hundreds of term jobs.

    return TypeAdapter(kind).validate_python


def _named_paths(entries: list[str]) -> dict[str, list[Path]]:
    paths: dict[str, list[Path]] = {}
    for entry in entries:
        name, _, path = entry.partition("=")
        paths.setdefault(name, []).append(Path(path))
    return paths


def _arguments(
    kinds: dict[str, Any],
    settings: dict[str, Any],
    paths: dict[str, list[Path]],
    warnings: Warnings,
) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for name, kind in kinds.items():
        if kind == list[Path]:
            arguments[name] = paths.get(name, [])
        elif kind in (Path, Path | None):
            arguments[name] = paths.get(name, [None])[0]
        elif kind in _PLAIN_TYPES:
            arguments[name] = settings[name]
        elif kind is Layout:
            arguments[name] = Layout(**settings[name])
        elif kind is Warnings:
            arguments[name] = warnings
        else:
            arguments[name] = kind(settings[name])
    return arguments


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
        step, kinds = load_step(options.step)
        notes = options.output_dir / "cache" / "warnings"
        warnings = job_log.inherited(chain(*inputs.values()), notes)
        with WrittenFiles(options.output_dir).writing(chain(*outputs.values())):
            step(**_arguments(kinds, options.settings, inputs | outputs, warnings))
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
