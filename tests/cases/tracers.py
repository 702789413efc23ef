"""The sky of benchmarks/tracer_skies.py, with an ILC and its weights."""

from functools import cache

import healpy as hp
import numpy as np

import nilcps
from tracer_skies import TSZ, TracerSky

SKY = TracerSky(0, 16)


@cache
def solved():
    ilc = nilcps.Ilc.from_config(SKY.config())
    return ilc, ilc.fit(SKY.maps)


def maps_of(y):
    """ILC maps that are this y, which is at the common beam."""
    return solved()[1].apply(np.repeat(np.outer(TSZ, y)[:, None], 2, axis=1))


def true_y(sky=SKY):
    return sky["components"]["tsz"][0] / TSZ[0]


def beam(sky=SKY):
    return hp.gauss_beam(np.radians(sky.fwhm_arcmin / 60), sky.lmax)


def with_a_model(sky=SKY):
    """The data's own components are the model."""
    config = sky.config()
    names = list(config["data"]["maps"])
    config["components"] = [
        {
            "name": y,
            "maps": dict(zip(names, map(list if y == "noise" else np.array, maps), strict=True)),
        }
        | ({"sed": "tsz"} if y == "tsz" else {})
        for y, maps in sky["components"].items()
    ]
    return config | {"weights": config["weights"] | {"from_data": True}}
