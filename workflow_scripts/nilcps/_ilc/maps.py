"""The ILC's fields as HEALPix maps."""

import numpy as np

from nilcps._layout import Layout
from nilcps._sphere import healpix
from nilcps._types import Array

# Maps of GNILC's modes are smooth, and need no finer pixels than these.
_MODES_NSIDE = 128


def map_names(layout: Layout) -> list[str]:
    """Each map's label and, with both E and B, the bare name of each map of I, Q and U."""
    of_e, of_b = (layout.preserved.get(field, []) for field in "EB")
    return layout.labels + [name for name in of_e if name in of_b]


def among(fields: Array, whole: Layout, part: Layout) -> Array:
    """Of the fields of all maps in one layout, those of another."""
    return fields if part == whole else fields[[*map(whole.labels.index, part.labels)]]


def mode_maps(traces: Array, nside: int) -> Array:
    """The number of GNILC's modes with shape (scale, pixel), from its weights' traces."""
    return np.abs(np.round([healpix.to_map(one, min(nside, _MODES_NSIDE)) for one in traces]))


def healpix_map(fields: Array, layout: Layout, name: str, nside: int) -> Array:
    """One of `map_names`, from the fields of all maps. Without T, I is zero.

    In a run that has T, but not of this name, I is NaN.
    """
    by_label = dict(zip(layout.labels, fields, strict=True))
    if name in by_label:
        return healpix.to_map(by_label[name], nside)
    stokes = np.zeros((3, 12 * nside**2))
    stokes[1:] = healpix.to_map(np.array([by_label[f"{name}_E"], by_label[f"{name}_B"]]), nside)
    if "T" in layout.fields:
        intensity = by_label.get(f"{name}_T")
        stokes[0] = np.nan if intensity is None else healpix.to_map(intensity, nside)
    return stokes
