"""Four channels, on which the ILC's options have weights in closed form."""

import numpy as np

import nilcps
from support import NOISE, channels, power_law, random_map

GHZ = [90, 150, 220, 353]
NSIDE, LMAX = 32, 64


def config(ilc=(), **changes):
    return {
        "nside": NSIDE,
        "lmax": LMAX,
        "channels": channels(*((ghz, 0, 300) for ghz in GHZ)),
        "components": [power_law("cmb", 1e3), power_law("dust", 1e5), NOISE],
        "needlets": {"type": "cosine", "peaks": [0, 40, 65]},
        "ilc": {"preserve": ["cmb"], "bias_tolerance": 0.05} | dict(ilc),
        "weights": {"tolerance": 1e-4},
        "terms": {"granularity": "block"},
    } | changes


def weights(result, p="cmb", scale=1):
    return np.array([result.weight_map(p, channel, scale) for channel in range(len(GHZ))])


def response(name):
    return nilcps.spectral_response(name, GHZ)


def residual(result, y="dust"):
    rows = result.terms.query("p == q and y == z == @y and ell > 1")
    return rows.analytic @ (2 * rows.ell + 1)


def best_weights(covariance, responses, wanted):
    """Lagrange's solution."""
    inverse = np.linalg.solve(covariance, responses.T)
    return inverse @ np.linalg.solve(responses @ inverse, wanted)


def white_sky(seed, rms, count=1):
    return np.array([random_map(seed + at, NSIDE, LMAX, rms) for at in range(count)])


def from_maps(ilc, **skies):
    components = [
        {"name": y, "maps": {f"f{ghz}": pixels for ghz, pixels in zip(GHZ, maps, strict=True)}}
        for y, maps in skies.items()
    ]
    return config(ilc, components=components, needlets={"type": "cosine", "peaks": [0]})
