"""The simulated skies that calibrate a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nilcps._config.measurement import TENSOR_RATIO
from nilcps._config.views import Simulation
from nilcps._defaults import FIDUCIAL_SKIES
from nilcps._ilc.design import Design
from nilcps._inference.contributions import term_bandpowers
from nilcps._inference.summary import Summary, concatenated, summarise
from nilcps._layout import Layout, group_of
from nilcps._progress import progress
from nilcps._setup.instrument import bands_of, beams_of, channel_responses
from nilcps._setup.masks import mask_of
from nilcps._setup.skies import Sky, SkyFactory, channels_of, scaled, weights_of
from nilcps._sky.random_fields import random_stream
from nilcps._spectra.decomposition import Weights
from nilcps._spectra.master import Decoupler, smoothed
from nilcps._spectra.measurement import best_estimate, measure, under_mask
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.propagation import propagate_fields
from nilcps._types import Array

# CAMB's order.
_CMB_SPECTRA = {"TT": 0, "EE": 1, "BB": 2, "TE": 3, "ET": 3}


def template_spectra(
    factory: SkyFactory, simulation: Simulation, layout: Layout, parameters: Sequence[str]
) -> Array:
    """Of a unit of each parameter and of the rest, as `summarise` takes them.

    They are means over a few skies. An error in them costs a little precision, and no bias.
    """
    instrument = next(iter(factory.instruments.values()))
    fields, channels = layout.fields, len(instrument.channels)
    spectra = np.zeros(
        (len(parameters) + 1, *(len(fields),) * 2, channels, channels, instrument.lmax + 1)
    )
    for number in range(FIDUCIAL_SKIES):
        sky = factory.sky(number, 0 if TENSOR_RATIO in parameters else None, apart=True)
        for name, component in sky.items():
            at = parameters.index(name) if name in parameters and name != TENSOR_RATIO else -1
            for (f, one), (g, other) in product(component.items(), repeat=2):
                # The cross-split estimator does not see what differs between splits.
                if one.differences is None:
                    found = cross_spectra(one.in_channels(), other.in_channels())
                    spectra[at, fields.index(f), fields.index(g)] += found / FIDUCIAL_SKIES
    if (mask := mask_of(instrument)) is not None:
        spectra /= np.mean(mask.in_healpix() ** 2)
    spectra = smoothed(spectra)
    if TENSOR_RATIO in parameters and factory.tensor is not None:
        cmb = next(s.component for s in simulation.sources if s.component.kind == "cmb")
        assert cmb.sed is not None, "the config implies a sed"
        gains = cmb.amplitude * channel_responses(cmb.sed, bands_of(instrument.channels))
        beams = [beams_of(factory.instruments[group_of(field)]).common for field in fields]
        for f, g in np.ndindex(len(fields), len(fields)):
            if (row := _CMB_SPECTRA.get(fields[f] + fields[g])) is not None:
                theory = factory.tensor["spectra"][row] * beams[f] * beams[g]
                spectra[parameters.index(TENSOR_RATIO), f, g] = (
                    np.outer(gains, gains)[..., None] * theory
                )
    return spectra


@dataclass(frozen=True)
class Simulator:
    """Takes skies through the same pipeline as the data, with their own weights."""

    factory: SkyFactory
    designs: Mapping[str, Design]
    decoupler: Decoupler
    layout: Layout
    spectra: Array
    splits: int

    def from_the_prior(
        self, priors: Mapping[str, tuple[float, float]], seed: int, numbers: range
    ) -> tuple[Array, Summary]:
        """The true parameters of each sky, and its summary."""
        truths, summaries = [], []
        for number in progress(numbers, "skies"):
            drawn = {
                name: random_stream(seed, number, "/prior", name.lower()).uniform(*prior)
                for name, prior in priors.items()
            }
            truths.append(list(drawn.values()))
            sky = self.factory.sky(number, drawn.pop(TENSOR_RATIO, None), apart=True)
            factors = {name: power**0.5 for name, power in drawn.items()}
            summaries.append(self._observe(scaled(sky, factors))[0])
        return np.array(truths), concatenated(summaries)

    def fiducial(self, components: Sequence[str]) -> tuple[Array, Summary]:
        """The `term_bandpowers` and summaries of a few skies at the config's own parameters."""
        contributions, summaries = [], []
        for number in progress(range(FIDUCIAL_SKIES), "fiducial skies"):
            sky = self.factory.sky(number, apart=True)
            summary, weights = self._observe(sky)
            in_order = {name: sky[name] for name in components}
            contributions.append(term_bandpowers(in_order, weights, self.decoupler, self.layout))
            summaries.append(summary)
        return np.array(contributions), concatenated(summaries)

    def _observe(self, sky: Sky) -> tuple[Summary, Weights]:
        channels = channels_of(sky, self.layout.fields)
        weights = weights_of(self.designs, channels)
        maps = propagate_fields(channels, weights, self.layout)
        found = measure(
            under_mask(maps, self.decoupler), self.decoupler, self.layout.pairs, self.splits
        )
        return summarise(
            best_estimate(found), weights, self.spectra, self.decoupler, self.layout
        ), weights
