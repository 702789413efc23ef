"""The holes that ``bandpowers.mask_clusters`` asks for."""

import numpy as np

from nilcps._config.settings import ClusterSettings
from nilcps._errors import InputError
from nilcps._setup.catalogues import Objects, objects_of
from nilcps._sky.halo_selection import ARCMIN_PER_RADIAN
from nilcps._sky.masked_clusters import Holes

KEY = "bandpowers.mask_clusters"


def clusters_of(settings: ClusterSettings) -> Objects:
    options = settings.options
    try:
        return objects_of(options, settings.frame, settings.simulated, size=options.size_column)
    except InputError as error:
        raise InputError(f"{KEY}: {error}") from None


def holes_around(settings: ClusterSettings) -> Holes:
    options, clusters = settings.options, clusters_of(settings)
    if len(clusters.weights) < clusters.selected:
        raise InputError(
            f"{KEY}: {clusters.selected - len(clusters.weights)} selected rows of "
            f"{clusters.source} lack a position or a size, so their clusters would stay in the "
            "maps. Fill those cells."
        )
    sizes = None if clusters.sizes is None else clusters.sizes / ARCMIN_PER_RADIAN
    if sizes is not None and sizes.min() <= 0:
        raise InputError(
            f"{KEY}.size: {clusters.source} has sizes of 0 or less. Give θ500 in arcmin, or "
            "remove this key."
        )
    margin = options.radius_arcmin / ARCMIN_PER_RADIAN
    radii = np.full(len(clusters.weights), margin) + (
        0 if sizes is None else options.size_factor * sizes
    )
    return Holes(clusters.directions, radii, margin, sizes)
