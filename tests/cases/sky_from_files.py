"""A small config whose CMB comes from a file."""

import numpy as np

from support import NOISE, heights, random_map, small_config

SKY = random_map(0)
STRIP = np.abs(heights(16)) > 0.3


def with_cmb(entry, **top):
    return small_config(components=[{"name": "cmb", "sed": "cmb"} | entry, NOISE], **top)


def bands(spectrum, width=16):
    return spectrum[: len(spectrum) // width * width].reshape(-1, width).mean(axis=1)
