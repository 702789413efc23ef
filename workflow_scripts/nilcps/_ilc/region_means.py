"""Weights that no longer follow the sky: the mean of each over the sky that it serves."""

import numpy as np

from nilcps._ilc import channel_sets
from nilcps._ilc.design import Design
from nilcps._ilc.patches import patch_of_products
from nilcps._ilc.weights import ScaleWeights
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import constant, with_lmax
from nilcps._sphere.healpix import Healpix

# Of the pixels over which a mean under a mask is taken.
_COARSEST_NSIDE, _FINEST_NSIDE = 64, 256


def region_means(design: Design, scale: int, weights: ScaleWeights) -> ScaleWeights:
    """Σ share × mean over the sets of channels, by least squares. The constraints still hold."""
    if design.footprints is None and design.mask is None:
        return ScaleWeights(weights.window, with_lmax(weights.alm, 0))
    shares, nside = constant(np.ones(1)), _COARSEST_NSIDE
    if design.footprints is not None:
        shares = channel_sets.shares_of(design, scale, channel_sets.sets_at(design, scale))
        nside = min(max(channel_sets.depth_nside(design), nside), _FINEST_NSIDE)
    basis = np.array([healpix.to_map(share, nside) for share in shares])
    weighted = basis if design.mask is None else basis * design.mask.on(Healpix(nside))
    fit = np.linalg.pinv(weighted @ basis.T) @ weighted
    means = [[fit @ healpix.to_map(alm, nside) for alm in of_map] for of_map in weights.alm]
    return ScaleWeights(weights.window, np.array(means) @ shares, patch_of_products(design, scale))
