"""The ILC's fields as HEALPix maps."""

import numpy as np

from nilcps._layout import Layout
from nilcps._sphere import healpix
from nilcps._types import Array


def map_names(layout: Layout) -> list[str]:
    """Each map's label and, with both E and B, the bare name of each map of I, Q and U."""
    return layout.labels + (layout.preserved["E"] if {"E", "B"} <= set(layout.fields) else [])


def healpix_map(fields: Array, layout: Layout, name: str, nside: int) -> Array:
    """One of `map_names`, from the fields of all maps. Without T, I is zero."""
    by_label = dict(zip(layout.labels, fields, strict=True))
    if name in by_label:
        return healpix.to_map(by_label[name], nside)
    stokes = np.zeros((3, 12 * nside**2))
    stokes[1:] = healpix.to_map(np.array([by_label[f"{name}_E"], by_label[f"{name}_B"]]), nside)
    if "T" in layout.fields:
        stokes[0] = healpix.to_map(by_label[f"{name}_T"], nside)
    return stokes
