"""The holes that ``bandpowers.mask_clusters`` asks for."""

import numpy as np

from nilcps._config.cluster_mask import MASK_KEY, ClusterMask
from nilcps._config.settings import ClusterSettings
from nilcps._errors import InputError
from nilcps._setup.catalogues import Objects, objects_of
from nilcps._sky.beams import ARCMIN
from nilcps._sky.masked_clusters import Holes


def clusters_of(settings: ClusterSettings) -> Objects:
    options = settings.options
    try:
        return objects_of(options, settings.frame, settings.simulated, size=options.size_column)
    except InputError as error:
        raise InputError(f"{MASK_KEY}: {error}") from None


def cluster_holes(settings: ClusterSettings) -> Holes:
    return holes_around(clusters_of(settings), settings.options)


def holes_around(clusters: Objects, options: ClusterMask) -> Holes:
    if len(clusters.weights) < clusters.selected:
        raise InputError(
            f"{MASK_KEY}: {clusters.selected - len(clusters.weights)} selected rows of "
            f"{clusters.source} lack a position or a size, so their clusters would stay in the "
            "maps. Fill those cells."
        )
    sizes = None if clusters.sizes is None else clusters.sizes * ARCMIN
    if sizes is not None and sizes.min() <= 0:
        raise InputError(
            f"{MASK_KEY}.size: {clusters.source} has sizes of 0 or less. Give θ500 in arcmin, or "
            "remove this key."
        )
    margin = options.radius_arcmin * ARCMIN
    radii = np.full(len(clusters.weights), margin) + (
        0 if sizes is None else options.size_factor * sizes
    )
    return Holes(clusters.directions, radii, margin, sizes)
