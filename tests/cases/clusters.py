"""y maps of clusters that healpy paints, and a small model with halos."""

import healpy as hp
import numpy as np

import nilcps
from support import NOISE, channels, small_config

NSIDE, LMAX, EDGES = 32, 64, [8, 22, 36, 50, 65]
FREQUENCIES = [90, 150]
HALOS = {"name": "tsz", "simulate": "halos", "halos": {"z_min": 0.03, "tolerance": 1e-2}}


def painted(rng, count=600):
    """Point-like clusters whose fluxes have a long tail."""
    fluxes = 1e-5 * rng.uniform(2e-3, 1, count) ** (-2 / 3)
    pixels = np.bincount(rng.integers(12 * NSIDE**2, size=count), fluxes, 12 * NSIDE**2)
    return hp.alm2map(hp.map2alm(pixels - pixels.mean(), lmax=LMAX, iter=0), NSIDE)


def observed(y, rng, noise=1e-6):
    responses = nilcps.spectral_response("tsz", FREQUENCIES)
    return np.outer(responses, y) + noise * rng.normal(size=(len(responses), y.size))


def y_config(*components, noise=5, **changes):
    config = small_config(
        nside=NSIDE,
        lmax=LMAX,
        channels=channels(*((ghz, 0, noise) for ghz in FREQUENCIES)),
        components=list(components),
        needlets={"type": "cosine", "peaks": [0]},
        ilc={"preserve": ["tsz"], "bias_tolerance": 0.002},
        weights={"tolerance": 1e-3},
        bandpowers={"edges": EDGES},
    )
    return config | changes


def mock_of(*components, **keys):
    return {"mock": {"components": list(components or (HALOS, NOISE)), **keys}}
