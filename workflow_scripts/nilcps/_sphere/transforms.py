"""ducc0's transforms on rings, and a tally of them.

Arrays have one row for a scalar, or two for polarisation: Q and U in pixels, and E and B in
fields, both in healpy's convention.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import ducc0
import numpy as np

from nilcps._sphere.harmonics import field_size, from_alm, lmax_of, to_alm, with_lmax
from nilcps._types import Array, ComplexArray

# ducc0 reads 0 as "the whole pool", whose size OMP_NUM_THREADS or the job sets.
ALL_THREADS = 0
SPIN = 2
# From here on, it pays to sum on the fewest rings and interpolate to the others.
_INTERPOLATED_FROM = 512

Rings = Mapping[str, Any]
"""ducc0's theta, nphi, phi0 and ringstart."""

TALLY: Counter[int] = Counter()
"""How many scalar transforms this process has made, by band limit."""


def even_rings(colatitudes: Array, length: int, first_longitude: float = 0) -> Rings:
    count = len(colatitudes)
    return {
        "theta": colatitudes,
        "nphi": np.full(count, length, dtype=np.uint64),
        "phi0": np.full(count, float(first_longitude)),
        "ringstart": np.arange(count, dtype=np.uint64) * np.uint64(length),
    }


def options(rows: int, lmax: int) -> dict[str, Any]:
    """The arguments that all of ducc0's transforms share. Each call counts as one transform."""
    TALLY[lmax] += rows
    return {"lmax": lmax, "spin": SPIN * (rows - 1), "nthreads": ALL_THREADS}


def as_alm(fields: Array) -> ComplexArray:
    return to_alm(fields[0])[None] if len(fields) == 1 else np.array([to_alm(f) for f in fields])


def as_fields(alm: ComplexArray) -> Array:
    return from_alm(alm[0])[None] if len(alm) == 1 else np.array([from_alm(one) for one in alm])


def synthesis(fields: Array, rings: Rings, out: Array | None = None) -> Array:
    lmax = max(lmax_of(fields), SPIN * (len(fields) - 1))
    return ducc0.sht.synthesis(
        alm=as_alm(with_lmax(fields, lmax)),
        map=out,
        theta_interpol=lmax >= _INTERPOLATED_FROM and _is_even(rings),
        **options(len(fields), lmax),
        **rings,
    )


def on_few_rings(field: Array, rings: Rings) -> Array:
    """Pixels of a scalar on so few rings that it does not count as a transform."""
    return ducc0.sht.synthesis(
        alm=to_alm(field)[None], lmax=lmax_of(field), spin=0, nthreads=ALL_THREADS, **rings
    )[0]


def quadrature(pixels: Array, rings: Rings, areas: Array, lmax: int) -> Array:
    """Σ area × pixel × Y*, with one area for each ring."""
    if lmax < SPIN * (len(pixels) - 1):
        return np.zeros((len(pixels), field_size(lmax)))
    alm = ducc0.sht.adjoint_synthesis(
        map=pixels,
        ringfactor=areas,
        theta_interpol=lmax >= _INTERPOLATED_FROM and _is_even(rings),
        **options(len(pixels), lmax),
        **rings,
    )
    return as_fields(alm)


def _is_even(rings: Rings) -> bool:
    """HEALPix's short rings gain nothing from interpolation."""
    return bool(np.all(rings["nphi"] == rings["nphi"][0]))
