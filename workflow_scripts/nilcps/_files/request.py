"""What is asked of a sky file, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass

from nilcps._errors import InputError
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Array


class UnpolarisedError(InputError):
    """Polarisation was asked of a file that has none."""


@dataclass(frozen=True)
class Request:
    """What to read, and what the user says in place of the header."""

    column: int | str | None = None
    polarised: bool = False
    """Q and U, or E and B, in place of the column."""
    ordering: str | None = None
    frame: str | None = None
    alm_lmax: int | None = None
    """The highest multipole to read of a_ℓm. Without it, they are refused."""


@dataclass(frozen=True)
class SkyFile:
    values: Array
    """Pixels, with NaN where they are missing, or a field. Polarisation has two rows."""
    pixelisation: Pixelisation | None
    """None for a field."""
    unit: str = ""
    frame: str | None = None
    names: Sequence[str] = ()
    """Of all the columns that the file offers."""
