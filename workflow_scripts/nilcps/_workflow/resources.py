"""Threads, memory and run time of each kind of job, from the size of the problem.

Memory counts the arrays that a job holds at its peak, taking the weights at their highest allowed
band limit. ``benchmarks/workflow.py`` compares it with the measured peaks.
"""

import math
from dataclasses import dataclass
from typing import Any

_BYTES = 8
_INTERPRETER_MB = 300
# On a cluster, two Snakemake processes share the job's allocation.
_SNAKEMAKE_MB = 400
_MARGIN = 1.25
_MOST_THREADS = 16
_LMAX_PER_THREAD = 256
# One transform at ℓ = 1000 on a slow core, several times over.
_TRANSFORM_SECONDS = 1.0
_SPARE_MINUTES = 5
# Dozens of these share a submission, and their run times add up.
_SMALL_JOBS = ("leg", "term", "sum")


def explicit_bytes(kind: str, lmax: int, preserved: int) -> float:
    """The peak of an explicit job: ``bispectra``, ``rho``, or the saved ``tensors``."""
    ells = lmax + 1
    bispectra = (40 + 20 * preserved) * ells**3
    copies = {"bispectra": 0, "rho": 3, "tensors": 3 + 4 * preserved**2}[kind]
    return _BYTES * (bispectra + copies * ells**4 * (ells + preserved))


@dataclass(frozen=True)
class Size:
    lmax: int
    weight_lmax: int
    nside: int
    channels: int
    scales: int
    preserved: int
    components: int
    fields: int
    """Of all components together."""
    input_pixels: int
    halos: float
    skies: int

    @property
    def threads(self) -> int:
        """For jobs that spend their time in transforms. Snakemake caps it at ``--cores``."""
        return min(max(self.lmax // _LMAX_PER_THREAD, 1), _MOST_THREADS)

    def resources(self, job: str) -> dict[str, Any]:
        """``mem_mb`` and ``runtime``, doubled on each retry."""
        numbers, transforms = self._costs()[job]
        memory = _INTERPRETER_MB + _SNAKEMAKE_MB + math.ceil(_MARGIN * _BYTES * numbers / 1e6)
        seconds = transforms * _TRANSFORM_SECONDS * (max(self.lmax, self.weight_lmax) / 1000) ** 3
        minutes = (1 if job in _SMALL_JOBS else _SPARE_MINUTES) + math.ceil(seconds / 60)
        return {
            "mem_mb": lambda wildcards, attempt: memory * 2 ** (attempt - 1),
            "runtime": lambda wildcards, attempt: minutes * 2 ** (attempt - 1),
            "group_slots": 1,  # See profiles/slurm.
        }

    def _costs(self) -> dict[str, tuple[float, float]]:
        """For each kind of job: the float64 numbers at its peak, and its time in transforms."""
        c, n, p, y = self.channels, self.scales, self.preserved, self.components
        ells = self.lmax + 1
        field, weight = ells**2, (self.weight_lmax + 1) ** 2
        grid = (2 * ells + self.weight_lmax) ** 2 / 2
        sky, weights = self.fields * field, n * p * c * weight
        # Index tables, one set of a_ℓm, and ducc0's ring buffer.
        transform = 8 * field + grid
        pixels = self.input_pixels
        rows = p * p * y * y * ells
        pairs = c * (c + 1) / 2

        solve = (
            3 * c * field + (c + 2) * grid + transform + pixels
            + 4 * weight * (2 * pairs + 5 * p * c)
        )  # fmt: skip
        component = 3 * c * field + 20 * field + 7 * pixels + 12 * self.halos
        legs = (c + 5 * p) * field + 2 * weights + (p + 3) * grid + transform
        block = 2 * ((c + 3 * p) * field + weights) + ells * (
            3 * ells + 4 * (p * c) ** 2 + n * p * c * c
        )
        direct = sky + (c + 2 * (y + 1) * p) * field + weights + (p * c + p + 3) * grid + transform
        in_memory = max(solve + 2 * sky + weights, y * legs + sky, direct + weights) + 60 * rows
        ilc_transforms = n * (p * c + (p + 1) * (self.fields + c))
        solve_transforms = 4 * (pairs + p * c)
        moments = ((self.fields + y * p) + n * p * c) ** 2 * ells
        explicit_lmax = max(self.lmax, self.weight_lmax)
        # A transform at ℓ = 1000 is about 1e9 operations, and ρ̂ takes ℓ⁶.
        rho_transforms = (n * c * p) ** 2 * explicit_lmax**3
        return {
            "model": (1e7 + 300 * ells, 0),
            "component": (component, 40 * c),
            "channel_maps": (3 * c * field, 0),
            "design": (8 * pixels, 0),
            "native_weights": (solve, solve_transforms),
            "read_weights": (3 * p * c * (pixels + 4 * field) + 10 * pixels, 40 * p * c),
            "pyilc": (4e7 + 12 * self.nside**2 * (4 * c * c + 4 * c + n), 200 * n * pairs),
            "leg": ((c + 5 * p + 1) * field + p * c * weight + (p + 3) * grid + transform, 3 * p),
            "legs": (legs, ilc_transforms),
            "term": (2 * (3 * p + 1) * field + 2 * p * weight + 3 * field, 1),
            "block": (block, n * n),
            "sum": (12 * (n * c * p) ** 2 * ells, 0),
            "bispectra": (explicit_bytes("bispectra", explicit_lmax, p) / _BYTES, rho_transforms),
            "rho": (explicit_bytes("rho", explicit_lmax, p) / _BYTES, rho_transforms),
            "tensors": (explicit_bytes("tensors", explicit_lmax, p) / _BYTES, explicit_lmax**3),
            "direct": (direct, 2 * ilc_transforms),
            "band_limit": (
                3 * c * field + 4 * weights + (p * c + p + 3) * 2 * grid + transform,
                ilc_transforms,
            ),
            "maps": (4 * 12 * self.nside**2 + (p + 8) * field, p),
            "table": (60 * rows + p * field, 0),
            "inputs": (sky + 2 * c * field + pixels, 0),
            "cross": (legs + y * p * field + sky + 7 * pixels, 40),
            "coupling": (block + (p * p + 6) * field, (n * p) ** 2),
            "in_memory": (in_memory + component, 2 * (n * solve_transforms + 3 * ilc_transforms)),
            "ensemble": (sky + 6 * moments + 20 * 60 * rows, 50 * (n * y) ** 2 + self.skies),
            "figure": (3e7 + 60 * rows, 0),
            "map_figure": (4e7 + sky + 3 * c * field + weights + 3e5 * n * c, 0),
        }
