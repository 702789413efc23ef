"""The a_ℓm of the ILC maps as HEALPix maps."""

from dataclasses import dataclass

import numpy as np

from nilcps._layout import Layout
from nilcps._sphere import healpix
from nilcps._sphere.frames import Frame
from nilcps._types import Array


def map_names(layout: Layout) -> list[str]:
    """Each map's label and, with both E and B, the bare name of each map of I, Q and U."""
    of_e, of_b = (layout.preserved.get(field, []) for field in "EB")
    return layout.labels + [name for name in of_e if name in of_b]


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


@dataclass(frozen=True)
class MapHeader:
    """What the FITS files of a run's maps share."""

    nside: int
    f_sky: float | None
    frame: Frame | None
