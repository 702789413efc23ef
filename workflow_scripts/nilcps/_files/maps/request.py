"""What is asked of a map's file, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass

from nilcps._errors import InputError
from nilcps._files.memory import Input
from nilcps._sphere.frames import Frame
from nilcps._sphere.sampled import Grid
from nilcps._types import Array


class UnpolarisedError(InputError):
    """Polarisation was asked of a file that has none."""


@dataclass(frozen=True)
class Request:
    """What to read, and what the user says in place of the header."""

    files: Sequence[Input]
    """One, or one for each of I, Q and U, or of Q and U."""
    columns: Sequence[int | str] = ()
    """Likewise."""
    hdu: int | str | None = None
    ordering: str | None = None
    frame: Frame | None = None
    convention: str | None = None
    alm_lmax: int | None = None
    """The highest multipole to read of a_ℓm. Without it, they are refused."""
    keeps_gaps: bool = False
    """Whether a_ℓm that are not finite come back as NaN. Otherwise they are refused."""

    def __str__(self) -> str:
        return ", ".join(map(str, self.files))


@dataclass(frozen=True)
class FileMap:
    values: Array
    """Pixels, with NaN where they are missing, or fields. They have one row, or Q and U."""
    grid: Grid | None
    """None for fields."""
    unit: str
    frame: Frame | None
    files: str
    columns: str
    """Those that were read."""
    convention: str = ""
    """That of the file's U. The values are in healpy's, COSMO."""
    remarks: Sequence[str] = ()
    """What was chosen or assumed for the user."""
