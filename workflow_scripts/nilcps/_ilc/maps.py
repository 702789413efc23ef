"""The a_ℓm of the ILC maps in pixels."""

from collections.abc import Sequence

import numpy as np

from nilcps._layout import Layout
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Array


def map_names(layout: Layout) -> list[str]:
    """Each map's label and, with both E and B, the bare name of each map of I, Q and U."""
    of_e, of_b = (layout.preserved.get(field, []) for field in "EB")
    return layout.labels + [name for name in of_e if name in of_b]


def ilc_map(alm: Array | Sequence[Array], layout: Layout, name: str, pixels: Pixelisation) -> Array:
    """One of `map_names`, from the a_ℓm of all maps. Without T, I is zero.

    In a run that has T, but not of this name, I is NaN.
    """
    labels, intensity = layout.labels, f"{name}_T"
    if name in labels:
        return pixels.synthesise(alm[labels.index(name)][None])[0]
    stokes = np.zeros((3, pixels.size))
    stokes[1:] = pixels.synthesise(np.array([alm[labels.index(f"{name}_{f}")] for f in "EB"]))
    if "T" in layout.fields:
        stokes[0] = ilc_map(alm, layout, intensity, pixels) if intensity in labels else np.nan
    return stokes
