"""How the settings and the files of a rule become the arguments of its step.

A setting is parsed as its annotation says. Files are read by theirs:

=======================  ==================================================
``Path``                 the file's name, for a step that opens it itself
a dataclass              from one npz file
``Annotated[T, read]``   ``read(paths)``; see `nilcps._steps.inputs`
``T | None``             None, if the rule names no file
``list[T]``              one from each file
=======================  ==================================================

A step that returns ``Annotated[T, write]`` has ``write(result, outputs)`` called on its result.
"""

import gc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from nilcps._files import store
from nilcps._layout import Layout
from nilcps._warnings import Warnings

NamedPaths = Mapping[str, list[Path]]
"""By their name in the rule."""

_PLAIN_TYPES = (
    bool, int, float, str, int | None, float | None, str | None, list[str], list[bool], list[int]
)  # fmt: skip


@dataclass(frozen=True)
class Step:
    function: Callable[..., Any]
    annotations: dict[str, Any]
    parsers: dict[str, Callable[[Any], Any]]
    """Of its settings."""

    def run(
        self,
        settings: Mapping[str, Any],
        inputs: NamedPaths,
        outputs: NamedPaths,
        warnings: Warnings,
    ) -> None:
        files = {**outputs, **inputs}

        def argument(name: str, annotation: Any) -> Any:
            if name in self.parsers:
                return self.parsers[name](settings[name])
            return warnings if annotation is Warnings else _read(annotation, files[name])

        annotations = dict(self.annotations)
        returned = annotations.pop("return")
        result = self.function(**{name: argument(name, kind) for name, kind in annotations.items()})
        if returned is not NoneType:
            returned.__metadata__[0](result, outputs)


@cache
def load_step(name: str, settings: tuple[str, ...]) -> Step:
    """From the function's dotted name, and the names of its settings."""
    module, _, function = name.rpartition(".")
    # Searching the imported objects for garbage, now and at exit, takes longer than a term does.
    gc.disable()
    step = getattr(import_module(module), function)
    annotations = get_type_hints(step, include_extras=True)
    parsers = {name: _parser(annotations[name]) for name in settings}
    gc.freeze()
    gc.enable()
    return Step(step, annotations, parsers)


def _parser(annotation: Any) -> Callable[[Any], Any]:
    if annotation in _PLAIN_TYPES:
        return lambda value: value
    if annotation is Layout:
        return lambda value: Layout(**value)
    from pydantic import TypeAdapter  # Too slow to load for hundreds of term jobs.

    return TypeAdapter(annotation).validate_python


def _read(annotation: Any, paths: list[Path]) -> Any:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return inner[1](paths)
    if origin is list:
        return [_read(inner[0], [path]) for path in paths]
    if NoneType in inner:
        return _read(inner[0], paths) if paths else None
    (path,) = paths
    return path if annotation is Path else store.load(path, annotation)
