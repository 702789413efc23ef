"""Warnings, gathered so that each reaches the user once."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from nilcps._errors import InputError

# Hundreds of simulations may each say the same with other numbers.
_SHOWN_OF_A_KIND = 3
_KEPT_OF_A_KIND = 100


@dataclass
class Warnings:
    by_kind: dict[str, list[str]] = field(default_factory=dict)
    """The texts, by their template."""

    def update(self, by_kind: Mapping[str, Sequence[str]]) -> None:
        for kind, texts in by_kind.items():
            merged = dict.fromkeys([*self.by_kind.get(kind, []), *texts])
            self.by_kind[kind] = list(merged)[:_KEPT_OF_A_KIND]

    def add(self, template: str, text: str) -> None:
        self.update({template: [" ".join(text.split())]})

    def lines(self) -> list[str]:
        lines = []
        for texts in self.by_kind.values():
            lines += texts[:_SHOWN_OF_A_KIND]
            if len(texts) > _SHOWN_OF_A_KIND:
                lines[-1] += " The logs have more like this."
        return lines


_COLLECTING: ContextVar[Warnings | None] = ContextVar("collecting", default=None)

_log = logging.getLogger("nilcps")


def warn(template: str, *values: object) -> None:
    """Inside `collected`, it bypasses logging, which the user may have silenced."""
    if (warnings := _COLLECTING.get()) is None:
        _log.warning(template, *values)
    else:
        warnings.add(template, template % values if values else template)


class Collector(logging.Handler):
    """Gathers what a job logs, which includes the warnings of other libraries."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings = Warnings()

    def is_new(self, record: logging.LogRecord) -> bool:
        return len(self.warnings.by_kind.get(str(record.msg), [])) < _SHOWN_OF_A_KIND

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings.add(str(record.msg), record.getMessage())


@contextmanager
def collected() -> Iterator[Warnings]:
    """Gather warnings in place of logging them. An error takes them along: they may explain it."""
    outer, warnings = _COLLECTING.get(), Warnings()
    token = _COLLECTING.set(warnings)
    try:
        yield warnings
    except Exception as error:
        if outer is not None:
            outer.update(warnings.by_kind)
            raise
        for line in warnings.lines():
            error.add_note(f"Warning: {line}")
        if isinstance(error, InputError):
            error.warnings = warnings.lines()
        raise
    finally:
        _COLLECTING.reset(token)


@contextmanager
def logged() -> Iterator[Warnings]:
    """Gather warnings, and log each once at the end."""
    with collected() as warnings:
        try:
            yield warnings
        finally:
            for line in warnings.lines():
                _log.warning(line)
