"""Warnings, gathered so that each reaches the user once."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

# Hundreds of skies may each say the same with other numbers.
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

    def lines(self) -> list[str]:
        lines = []
        for texts in self.by_kind.values():
            lines += texts[:_SHOWN_OF_A_KIND]
            if len(texts) > _SHOWN_OF_A_KIND:
                lines[-1] += " The logs have more like this."
        return lines


class Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings = Warnings()

    def is_new(self, record: logging.LogRecord) -> bool:
        return len(self.warnings.by_kind.get(str(record.msg), [])) < _SHOWN_OF_A_KIND

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings.update({str(record.msg): [" ".join(record.getMessage().split())]})


@contextmanager
def collected() -> Iterator[Warnings]:
    """Gather nilcps's warnings in place of logging them."""
    logger, collector = logging.getLogger("nilcps"), Collector()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [collector], False
    try:
        yield collector.warnings
    finally:
        logger.handlers, logger.propagate = before


@contextmanager
def logged() -> Iterator[Warnings]:
    """Gather nilcps's warnings, and log each once at the end."""
    with collected() as warnings:
        yield warnings
    for line in warnings.lines():
        logging.getLogger("nilcps").warning(line)
