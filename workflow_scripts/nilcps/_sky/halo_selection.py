"""Which of a model's halos a catalogue's cut takes."""

from collections.abc import Mapping

import numpy as np

from nilcps._sky.beams import ARCMIN
from nilcps._sky.halo_painting import HaloPopulation
from nilcps._types import Array, BoolArray

HaloCut = Mapping[str, tuple[float | None, float | None]]
"""The least and the most value in some of the `halo_columns`."""


def halo_columns(population: HaloPopulation) -> dict[str, Array]:
    """Of each kind. ``Y`` is the whole Compton flux in arcmin², and ``theta500`` is in arcmin."""
    return {
        "M200m": population.masses,
        "z": population.redshifts,
        "Y": population.profiles[:, 0] / ARCMIN**2,
        "theta500": population.angles / ARCMIN,
    }


def is_selected(population: HaloPopulation, cut: HaloCut) -> BoolArray:
    columns, passes = halo_columns(population), np.ones(len(population.counts), bool)
    for name, (least, most) in cut.items():
        passes &= (columns[name] >= (least or 0)) & (most is None or columns[name] <= most)
    return passes


def selected_shares(population: HaloPopulation, cut: HaloCut) -> Array:
    """Of each cell of a whole grid of redshifts and masses.

    Whole cells would make the spectrum jump as a parameter moves the cut across them.
    """
    shares, masses = np.ones(len(population.counts)), len(np.unique(population.masses))
    for name, (least, most) in cut.items():
        logs = np.log(halo_columns(population)[name])
        widths = np.hypot(*np.gradient(logs.reshape(-1, masses))).ravel()
        for end, sign in ((least, 1), (most, -1)):
            if end is not None and end > 0:
                shares *= np.clip(0.5 + sign * (logs - np.log(end)) / widths, 0, 1)
    return shares
