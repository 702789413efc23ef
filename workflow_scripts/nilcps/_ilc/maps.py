"""The a_ℓm of the ILC maps in pixels."""

import numpy as np

from nilcps._layout import Layout
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Array


def map_names(layout: Layout) -> list[str]:
    """Each map's label and, with both E and B, the bare name of each map of I, Q and U."""
    of_e, of_b = (layout.preserved.get(field, []) for field in "EB")
    return layout.labels + [name for name in of_e if name in of_b]


def ilc_map(alm: Array, layout: Layout, name: str, pixels: Pixelisation) -> Array:
    """One of `map_names`, from the a_ℓm of all maps. Without T, I is zero.

    In a run that has T, but not of this name, I is NaN.
    """
    by_label = dict(zip(layout.labels, alm, strict=True))
    if name in by_label:
        return pixels.synthesise(by_label[name][None])[0]
    stokes = np.zeros((3, pixels.size))
    stokes[1:] = pixels.synthesise(np.array([by_label[f"{name}_E"], by_label[f"{name}_B"]]))
    if "T" in layout.fields:
        intensity = by_label.get(f"{name}_T")
        stokes[0] = np.nan if intensity is None else pixels.synthesise(intensity[None])[0]
    return stokes
