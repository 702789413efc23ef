"""Small configs with one thing changed."""

import numpy as np

from support import random_map, small_config, write_map

SKY = random_map(0)


def changed(path, value):
    """The small config with the value at a dotted path replaced."""
    config = section = small_config()
    *parents, key = [int(part) if part.isdigit() else part for part in path.split(".")]
    for parent in parents:
        section = (
            section[parent]
            if parent in section or isinstance(parent, int)
            else section.setdefault(parent, {})
        )
    section[key] = value
    return config


def with_pixel(value, **options):
    return write_map("m.fits", np.r_[value, SKY[1:]], "K", **options)
