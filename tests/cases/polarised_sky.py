"""A small sky in T, E and B."""

import numpy as np

from nilcps._sphere.harmonics import to_complex
from support import NOISE, small_config

TEB = ["T", "E", "B"]


def random_alms(seed, lmax=12, scale=1e-6):
    fields = scale * np.random.default_rng(seed).normal(size=(3, (lmax + 1) ** 2))
    fields[1:, :4] = 0
    return np.array([to_complex(field) for field in fields])


def polarised(cmb, **top):
    return small_config(fields=TEB, components=[{"name": "cmb", "sed": "cmb"} | cmb, NOISE]) | top
