"""Run one step: ``python -m nilcps._steps MODULE.FUNCTION SETTINGS NAME=PATH ...``

A step is a function with annotated arguments. Each comes from the JSON ``SETTINGS`` or, if it is
a path, from the rule's input or output of the same name.
"""

import argparse
import gc
import importlib
import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_type_hints

import ducc0

from nilcps._errors import InputError
from nilcps._progress import PROGRESS, peak_memory_mb

_PLAIN_TYPES = (int, float, str, int | None, float | None, str | None, list[str], list[bool])

_log = logging.getLogger("nilcps")


def _import_step(name: str) -> Callable[..., None]:
    module, _, function = name.partition(".")
    # Searching the imported objects for garbage, now and at exit, takes longer than a term does.
    gc.disable()
    step = getattr(importlib.import_module(f"nilcps._steps.{module}"), function)
    gc.freeze()
    gc.enable()
    return step


def _arguments(
    step: Callable[..., None], settings: dict[str, Any], files: list[str]
) -> dict[str, Any]:
    paths: dict[str, list[Path]] = {}
    for entry in files:
        name, _, path = entry.partition("=")
        paths.setdefault(name, []).append(Path(path))
    arguments: dict[str, Any] = {}
    for name, kind in get_type_hints(step).items():
        if kind == list[Path]:
            arguments[name] = paths.get(name, [])
        elif kind in (Path, Path | None):
            arguments[name] = paths.get(name, [None])[0]
        elif kind in _PLAIN_TYPES:
            arguments[name] = settings[name]
        elif name != "return":
            from pydantic import TypeAdapter  # Too slow to load for hundreds of term jobs.

            arguments[name] = TypeAdapter(kind).validate_python(settings[name])
    return arguments


def _start_logging(path: Path) -> None:
    """Everything goes to the job's log, and progress and problems to the terminal too."""
    to_file = logging.FileHandler(path, mode="w", encoding="utf-8")
    to_file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    to_terminal = logging.StreamHandler()
    to_terminal.setLevel(PROGRESS)
    to_terminal.setFormatter(logging.Formatter(f"nilcps %(levelname)s [{path.stem}] %(message)s"))
    _log.setLevel(logging.INFO)
    _log.handlers = [to_file, to_terminal]
    _log.propagate = False


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("step")
    parser.add_argument("settings", type=json.loads)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--mem-mb", type=int, required=True)
    options = parser.parse_args()

    start = time.monotonic()
    _start_logging(options.log)
    ducc0.misc.resize_thread_pool(options.threads)
    step = _import_step(options.step)
    try:
        step(**_arguments(step, options.settings, options.files))
    except InputError as error:
        _log.error("%s", error)
        return 1
    except Exception:
        _log.exception("this is a bug in nilcps")
        return 1
    _log.info(
        "done: %.2f s, %.2f CPU s, peak %.0f MB of %d MB declared",
        time.monotonic() - start,
        time.process_time(),
        peak_memory_mb(),
        options.mem_mb,
    )
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
