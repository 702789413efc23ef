"""What a job takes: the numbers that it holds, and the transforms that it makes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

BYTES = 8
_INTERPRETER_MB = 220
# On a cluster, two Snakemake processes share the job's allocation.
SNAKEMAKE_MB = 400
_MARGIN = 1.2
# One transform at ℓ = 1000 on a slow core, several times over.
_TRANSFORM_SECONDS = 1.0


def explicit_bytes(kind: str, lmax: int, preserved: int) -> float:
    """The peak of an explicit job: ``bispectra``, ``rho``, or the saved ``tensors``."""
    ells = lmax + 1
    bispectra = (40 + 20 * preserved) * ells**3
    copies = {"bispectra": 0, "rho": 3, "tensors": 3 + 4 * preserved**2}[kind]
    return BYTES * (bispectra + copies * ells**4 * (ells + preserved))


@dataclass(frozen=True)
class Cost:
    numbers: float = 0
    """Held at the peak, in float64."""
    work: float = 0
    """In transforms at ℓ = 1000."""

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.numbers + other.numbers, self.work + other.work)

    @property
    def least_mb(self) -> int:
        return math.ceil(BYTES * self.numbers / 1e6)

    @property
    def memory_mb(self) -> int:
        return _INTERPRETER_MB + math.ceil(_MARGIN * self.least_mb)

    @property
    def seconds(self) -> float:
        return _TRANSFORM_SECONDS * self.work


def in_turn(costs: Iterable[Cost]) -> Cost:
    """Of stages that each free their arrays."""
    stages = list(costs)
    return Cost(max((one.numbers for one in stages), default=0), sum(one.work for one in stages))


def grid_size(degree: float) -> float:
    return (degree + 2) ** 2 / 2


def transforms(count: float, lmax: float, degree: float) -> Cost:
    """One at a time, with ducc0's ring buffer, the a_ℓm, their index and a filtered copy."""
    return Cost((degree + 4 * lmax) * lmax, count * (lmax / 1000) ** 2 * degree / 2000)
