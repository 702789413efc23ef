"""ducc0's transforms on rings, and a tally of them.

Arrays have one row for a scalar, or two for polarisation: Q and U in pixels, and E and B in
a_ℓm, both in healpy's convention.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import ducc0
import numpy as np

from nilcps._sphere.harmonics import (
    alm_size,
    complex_lmax,
    complex_size,
    from_complex,
    lmax_of,
    to_complex,
    with_lmax,
)
from nilcps._types import Array, BoolArray, ComplexArray

# ducc0 reads 0 as "the whole pool", whose size OMP_NUM_THREADS or the job sets.
ALL_THREADS = 0
SPIN = 2
# From here on, it pays to sum on the fewest rings and interpolate to the others.
_INTERPOLATED_FROM = 512

Rings = Mapping[str, Any]
"""ducc0's theta, nphi, phi0 and ringstart."""


@dataclass(frozen=True)
class Tally:
    """By band limit and number of rings. Q and U count as two transforms."""

    counts: Counter[tuple[int, int]] = field(default_factory=Counter)
    seconds: dict[tuple[int, int], float] = field(default_factory=lambda: defaultdict(float))
    """Of CPU time."""

    def rows(self) -> list[tuple[int, int, int, float]]:
        return [(*size, count, round(self.seconds[size], 3)) for size, count in self.counts.items()]


TALLY = Tally()
"""The transforms that this process has made."""


def even_rings(colatitudes: Array, length: int, first_longitude: float = 0) -> Rings:
    count = len(colatitudes)
    return {
        "theta": colatitudes,
        "nphi": np.full(count, length, dtype=np.uint64),
        "phi0": np.full(count, float(first_longitude)),
        "ringstart": np.arange(count, dtype=np.uint64) * np.uint64(length),
    }


def chosen(rings: Rings, which: BoolArray) -> Rings:
    return {key: values[which] for key, values in rings.items()}


@contextmanager
def timed(lmax: int, rings: int, count: int = 0) -> Iterator[None]:
    """Add a part of a transform to the tally. One of its parts gives the ``count``."""
    start = time.process_time()
    yield
    TALLY.counts[lmax, rings] += count
    TALLY.seconds[lmax, rings] += time.process_time() - start


def tallied(transform: Callable[..., Any], rows: int, lmax: int, **arguments: Any) -> Any:
    """Call one of ducc0's transforms, with the arguments that they all share."""
    with timed(lmax, len(arguments.get("theta", ())), rows):
        return transform(lmax=lmax, spin=SPIN * (rows - 1), nthreads=ALL_THREADS, **arguments)


def as_complex(alm: Array) -> ComplexArray:
    complex_alm = np.empty((len(alm), complex_size(lmax_of(alm))), dtype=np.complex128)
    for real, row in zip(alm, complex_alm, strict=True):
        to_complex(real, out=row)
    return complex_alm


def as_real(complex_alm: ComplexArray) -> Array:
    alm = np.empty((len(complex_alm), alm_size(complex_lmax(complex_alm))))
    for packed, row in zip(complex_alm, alm, strict=True):
        from_complex(packed, out=row)
    return alm


def synthesis(alm: Array, rings: Rings, out: Array | None = None) -> Array:
    lmax = max(lmax_of(alm), SPIN * (len(alm) - 1))
    return tallied(
        ducc0.sht.synthesis,
        len(alm),
        lmax,
        alm=as_complex(with_lmax(alm, lmax)),
        map=out,
        theta_interpol=lmax >= _INTERPOLATED_FROM and _is_even(rings),
        **rings,
    )


def quadrature(pixels: Array, rings: Rings, areas: Array, lmax: int) -> Array:
    """Σ area × pixel × Y*, with one area for each ring."""
    return as_real(sums(pixels, rings, areas, lmax))


def sums(pixels: Array, rings: Rings, areas: Array, lmax: int) -> ComplexArray:
    """`quadrature` as a_ℓm."""
    if lmax < SPIN * (len(pixels) - 1):
        return np.zeros((len(pixels), complex_size(lmax)), dtype=np.complex128)
    return tallied(
        ducc0.sht.adjoint_synthesis,
        len(pixels),
        lmax,
        map=pixels,
        ringfactor=areas,
        theta_interpol=lmax >= _INTERPOLATED_FROM and _is_even(rings),
        **rings,
    )


def _is_even(rings: Rings) -> bool:
    """HEALPix's short rings gain nothing from interpolation."""
    return bool(np.all(rings["nphi"] == rings["nphi"][0]))
