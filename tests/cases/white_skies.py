"""Skies with flat spectra, whose errors have a closed form."""

import numpy as np

from nilcps._pipeline.ilc import ilc_of
from nilcps._pipeline.simulator import simulator_of
from nilcps._pipeline.workspace import workspace_of
from nilcps._sky.beams import ARCMIN
from nilcps._sphere.harmonics import modes
from support import channels, setup_of, small_config

NSIDE, LMAX = 16, 32
ELL = np.arange(LMAX + 1)
WHITE = (100e-6 * ARCMIN) ** 2


def flat(name, level):
    spectrum = np.c_[ELL, np.full(LMAX + 1, level)]
    return {"name": name, "sed": name, "simulate": "gaussian", "unit": "K", "spectrum": spectrum}


def sky_of(*components, **top):
    config = small_config(nside=NSIDE, lmax=LMAX, channels=channels((150, 0, 100)))
    config |= {"components": list(components), "needlets": {"type": "cosine", "peaks": [0]}}
    return config | {"bandpowers": {"edges": [13, 23, 33]}} | top


class Pipeline:
    def __init__(self, config):
        self.setup = setup = setup_of(config)
        self.simulator, self.ilc = simulator_of(setup), ilc_of(setup.ilc_settings)
        self.workspace = workspace_of(setup.workspace_settings, setup.edges)
        self.coupling = self.workspace.coupling

    def measured(self, sky, weights):
        return self.workspace.measure(weights.apply(sky), null_tests=True)

    def many(self, count, estimator):
        """The power and the error of each sky, taken as data."""
        skies = map(self.simulator.draw, range(count))
        result = [self.measured(sky, self.ilc.fit(sky))[estimator] for sky in skies]
        return np.array([measured.power for measured in result]), np.array(
            [measured.error for measured in result]
        )

    def error_over_scatter(self, count, estimator="auto"):
        power, error = self.many(count, estimator)
        return np.sqrt(np.mean(error**2, axis=0)) / power.std(axis=0, ddof=1)


def knox(variance):
    """The error of the two bins, from the variance of one mode."""
    return np.sqrt([np.sum(variance / modes(LMAX)[low : low + 10]) / 100 for low in (13, 23)])
