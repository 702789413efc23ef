"""The range of the figure of the input spectra."""

import numpy as np
import pandas as pd

from nilcps._analyses.maps.figures import spectra_figure
from nilcps._figures.style import Style
from nilcps._layout import Layout

ELL = np.arange(3001)
FLAT = 1e-10 / (ELL + 0.5) ** 2


def top_over_highest(*spectra):
    tables = [
        pd.DataFrame({"y": "data", "channel": f"f{at}", "ell": ELL, "power": power})
        for at, power in enumerate(spectra)
    ]
    style = Style({"tsz": "1"}, Layout({"T": ["tsz"]}))
    panel = spectra_figure(style, pd.concat(tables), {"T": np.ones((1, len(ELL)))}).axes[0]
    return [panel.get_ylim()[1] / line.get_ydata().max() for line in panel.lines]


def test_a_patch_without_large_scales_shows_its_whole_spectrum():
    (ratio,) = top_over_highest(FLAT * np.minimum(ELL / 30, 1) ** 8)
    assert 1 < ratio < 10


def test_noise_under_a_deconvolved_beam_does_not_flatten_the_rest():
    of_sky, of_noise = top_over_highest(FLAT, FLAT * np.exp((ELL / 400) ** 2))
    assert of_noise < 1 < of_sky < 1e6
