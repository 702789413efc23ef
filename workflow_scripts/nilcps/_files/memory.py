"""Arrays that stand where the config would name a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, eq=False)
class InMemory:
    label: str
    """What messages call it."""
    values: Any

    def __str__(self) -> str:
        return self.label


Input = Path | InMemory
