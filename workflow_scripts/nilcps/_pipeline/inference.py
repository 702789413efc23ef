"""The simulated skies that calibrate a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nilcps._config.measurement import TENSOR_RATIO
from nilcps._defaults import FIDUCIAL_SKIES
from nilcps._ilc.weights import Weights
from nilcps._inference.summary import Summary, concatenated, summarise
from nilcps._layout import Layout, group_of
from nilcps._pipeline.ilc import Designs, maps_of, weights_of
from nilcps._pipeline.skies import SkyFactory
from nilcps._progress import progress
from nilcps._setup.instrument import channel_responses
from nilcps._sky.component import Sky, only
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._sky.random_fields import random_stream
from nilcps._spectra.covariance import smoothed
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import BandpowerEstimator, best_estimate, under_mask
from nilcps._spectra.windowed_terms import term_bandpowers
from nilcps._sphere.harmonics import cross_spectra
from nilcps._types import Array


def template_spectra(factory: SkyFactory, layout: Layout, parameters: Sequence[str]) -> Array:
    """Of a unit of each parameter and of the rest, as `summarise` takes them.

    They are means over a few skies. An error in them costs a little precision, and no bias.
    """
    fields = layout.fields
    observations = [factory.makers[group_of(field)].observation for field in fields]
    seen = observations[0]
    channels = len(seen.bands)
    spectra = np.zeros(
        (len(parameters) + 1, *(len(fields),) * 2, channels, channels, seen.lmax + 1)
    )
    for number in range(FIDUCIAL_SKIES):
        sky = factory.inference_sky(number, {TENSOR_RATIO: 0} if TENSOR_RATIO in parameters else {})
        for name, component in sky.items():
            at = parameters.index(name) if name in parameters and name != TENSOR_RATIO else -1
            for (f, one), (g, other) in product(component.items(), repeat=2):
                # The cross-split estimator does not see what differs between splits.
                if one.differences is None:
                    found = cross_spectra(one.in_channels(), other.in_channels())
                    spectra[at, fields.index(f), fields.index(g)] += found / FIDUCIAL_SKIES
    if seen.mask is not None:
        spectra /= np.mean(seen.mask.in_healpix(seen.lmax) ** 2)
    spectra = smoothed(spectra)
    if TENSOR_RATIO in parameters and factory.tensor is not None:
        cmb = next(s.component for s in factory.sources if s.component.kind == "cmb")
        assert cmb.sed is not None, "the config implies a sed"
        gains = cmb.amplitude * seen.gains * channel_responses(cmb.sed, seen.bands)
        for f, g in np.ndindex(len(fields), len(fields)):
            theory = cmb_spectrum(factory.tensor["spectra"], fields[f], fields[g])[: seen.lmax + 1]
            beams = observations[f].beams.common * observations[g].beams.common
            spectra[parameters.index(TENSOR_RATIO), f, g] = (
                np.outer(gains, gains)[..., None] * theory * beams
            )
    return spectra


@dataclass(frozen=True)
class Simulator:
    """Takes skies through the same pipeline as the data, with their own weights."""

    factory: SkyFactory
    designs: Designs
    decoupler: Decoupler
    layout: Layout
    spectra: Array | None
    """From `template_spectra`. Without them, skies have no summary."""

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
            sky = self.factory.inference_sky(number, drawn)
            summaries.append(self._summary(sky, weights_of(self.designs, sky)))
        return np.array(truths), concatenated(summaries)

    def fiducial(self, number: int, components: Sequence[str]) -> tuple[Array, Summary | None]:
        """The `term_bandpowers` and the summary of a sky at the config's own parameters."""
        sky = only(self.factory.inference_sky(number), components)
        weights = weights_of(self.designs, sky)
        summary = None if self.spectra is None else self._summary(sky, weights)
        return term_bandpowers(sky, weights, self.decoupler, self.layout), summary

    def _summary(self, sky: Sky, weights: Weights) -> Summary:
        assert self.spectra is not None, "an inference has them"
        bins, layout = self.decoupler, self.layout
        maps = under_mask(maps_of(sky, weights, layout), bins)
        found = best_estimate(BandpowerEstimator(bins, weights, layout).bandpowers(maps))
        return summarise(found, weights, self.spectra, bins, layout)
