"""One channel, so that the ILC map is the observed sky itself."""

import numpy as np

from support import channels, heights, small_config

NSIDE, LMAX = 16, 32
ELL = np.arange(LMAX + 1)
BAND = 1.0 * (np.abs(heights(NSIDE)) > 0.3)


def one_channel(beam=0, noise=0, **top):
    return small_config(nside=NSIDE, lmax=LMAX, channels=channels((150, beam, noise))) | top
