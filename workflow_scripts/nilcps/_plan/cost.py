"""What a job takes: the numbers that it holds and writes, and the transforms that it makes.

`benchmarks/workflow.py` and `benchmarks/options.py` compare these with what jobs report.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from nilcps._sphere.patch import Patch

BYTES = 8
# Python, with NumPy, pandas, astropy and matplotlib loaded.
_INTERPRETER_MB = 250
# On a cluster, two Snakemake processes share the job's allocation.
SNAKEMAKE_MB = 400
# For the short-lived copies that the counts leave out.
_MARGIN = 1.2
# The unit of work is one transform to this ℓ, on its smallest grid.
UNIT_LMAX = 1000
# That on a slow core, several times over.
_UNIT_SECONDS = 1.0
# A patch's ring takes this much longer than the sphere's, which share their sums in pairs.
_UNPAIRED = 2.5
# Starting a job takes about as long as this much work.
START_UP = 8


@dataclass(frozen=True)
class Cost:
    numbers: float = 0
    """Held at the peak, in float64."""
    work: float = 0
    """In transforms at `UNIT_LMAX`."""
    written: float = 0
    """The numbers in its files, in float64."""

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.numbers + other.numbers, self.work + other.work, self.written + other.written
        )

    @property
    def least_mb(self) -> int:
        return math.ceil(BYTES * self.numbers / 1e6)

    @property
    def memory_mb(self) -> int:
        return _INTERPRETER_MB + math.ceil(_MARGIN * self.least_mb)

    @property
    def seconds(self) -> float:
        return _UNIT_SECONDS * self.work


CostsByRule = Mapping[str, Sequence[Cost]]
"""Of each job of a run."""


def megabytes(count: float) -> float:
    """As `Cost.numbers`, for memory that was measured and not counted."""
    return count * 1e6 / BYTES


def in_turn(costs: Iterable[Cost]) -> Cost:
    """Of stages that each free their arrays, and write none."""
    stages = list(costs)
    peak = max((stage.numbers for stage in stages), default=0)
    return Cost(peak, sum(stage.work for stage in stages))


def grid_size(degree: float, patch: Patch | None = None) -> float:
    """The pixels of a Gauss–Legendre grid that is exact to this degree."""
    return (degree + 2) ** 2 / 2 * (_height(patch) / patch.copies if patch else 1)


def transforms(count: float, lmax: float, degree: float, patch: Patch | None = None) -> Cost:
    """One at a time, with ducc0's ring buffer, the a_ℓm, their index and a filtered copy.

    On a patch they hold only the modes of its rings, twice.
    """
    work = count * (lmax / UNIT_LMAX) ** 2 * (degree + 2 * lmax) / (4 * UNIT_LMAX)
    if patch is None:
        return Cost((degree + 4 * lmax) * lmax, work)
    return Cost(2 * _height(patch) * degree * lmax, work * min(_UNPAIRED * _height(patch), 1))


def grid_transforms(count: float, lmax: float, degree: float, patch: Patch | None = None) -> Cost:
    """On a `Grid`, which does not copy the a_ℓm."""
    cost = transforms(count, lmax, degree, patch)
    return Cost(min(cost.numbers, (degree + lmax) * lmax), cost.work)


def _height(patch: Patch) -> float:
    return (patch.south - patch.north) / math.pi
