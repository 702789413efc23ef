"""The simulations that calibrate a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nilcps._analyses.inference.summary import Summary, concatenated, summarise
from nilcps._config.settings import ComponentSettings, TheorySettings
from nilcps._defaults import FIDUCIAL_SIMULATIONS, FIRST_REALISATION, SIGMA_8, TENSOR_RATIO
from nilcps._layout import Layout, spin_of
from nilcps._pipeline.ilc import Ilc
from nilcps._pipeline.simulator import Simulator
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace, gaussian_bandpowers
from nilcps._progress import progress
from nilcps._setup.halos import halo_spectrum_of
from nilcps._setup.instrument import channel_responses
from nilcps._sky.beams import transfer
from nilcps._sky.component import Components, only, scaled
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._sky.random_fields import random_stream
from nilcps._spectra.bandpowers import best_estimate
from nilcps._spectra.covariance import smoothed
from nilcps._spectra.windowed_terms import autos_and_rest, pair_bandpowers
from nilcps._sphere.harmonics import cross_spectra
from nilcps._sphere.healpix_map import in_healpix
from nilcps._types import Array

_SIGMA_8_STEP = 0.005


@dataclass(frozen=True)
class Batch:
    """Simulations from the prior."""

    truths: Array
    summaries: Summary


@dataclass(frozen=True)
class Fiducial:
    """A simulation at the config's own parameters."""

    by_pair: Array
    """Its `pair_bandpowers`."""
    summary: Summary | None

    @property
    def terms(self) -> Array:
        return autos_and_rest(self.by_pair)


def with_parameters(
    simulator: Simulator, number: int, parameters: Mapping[str, float] = {}
) -> Components:
    """With these values of r, σ₈ and the components' power. It shares no draw with an ensemble."""
    powers = {name: value for name, value in parameters.items() if name != TENSOR_RATIO}
    sigma_8 = powers.pop(SIGMA_8, None) if simulator.halos else None

    def adjusted(source: ComponentSettings) -> ComponentSettings:
        # The CMB's parameter multiplies its scalar modes alone.
        power, r = powers.get(source.component.name, 1), parameters.get(TENSOR_RATIO, source.r)
        first = FIRST_REALISATION["inference"] * source.component.is_random
        return source.model_copy(update={"r": r / power if power else 0, "number": first})

    components = simulator.draw(number, map(adjusted, simulator.sources), sigma_8)
    return scaled(components, {name: power**0.5 for name, power in powers.items()})


def template_spectra(simulator: Simulator, layout: Layout, parameters: Sequence[str]) -> Array:
    """Of a unit of each parameter and of the rest, as `summarise` takes them.

    They are means over a few skies. An error in them costs a little precision, and no bias.
    """
    fields = layout.fields
    observations = [simulator.makers[spin_of(field)].observation for field in fields]
    seen = observations[0]
    channels = len(seen.bands)
    spectra = np.zeros(
        (len(parameters) + 1, *(len(fields),) * 2, channels, channels, seen.lmax + 1)
    )
    emitters = [s.component.name for s in simulator.sources if s.component.is_tsz_of_halos]
    slopes = {name: _slope(simulator.halos[name]) for name in emitters if name in simulator.halos}
    for number in range(FIDUCIAL_SIMULATIONS):
        components = with_parameters(
            simulator, number, {TENSOR_RATIO: 0} if TENSOR_RATIO in parameters else {}
        )
        for name, component in components.items():
            at = parameters.index(name) if name in parameters and name != TENSOR_RATIO else -1
            for (f, left), (g, right) in product(component.items(), repeat=2):
                # The cross-split estimator does not see what differs between splits.
                if left.differences is None:
                    between = cross_spectra(left.in_channels(), right.in_channels())
                    spectra[at, fields.index(f), fields.index(g)] += between / FIDUCIAL_SIMULATIONS
                    if name in slopes:
                        change = slopes[name][: seen.lmax + 1] * between / FIDUCIAL_SIMULATIONS
                        spectra[parameters.index(SIGMA_8), 0, 0] += change
    if seen.common.mask is not None:
        spectra /= in_healpix(seen.common.mask, seen.lmax).mean(2)
    spectra = smoothed(spectra)
    if TENSOR_RATIO in parameters and simulator.tensor is not None:
        cmb = next(s.component for s in simulator.sources if s.component.kind == "cmb")
        assert cmb.sed is not None, "the config implies a sed"
        gains = cmb.amplitude * seen.gains * channel_responses(cmb.sed, seen.bands)
        for f, g in np.ndindex(len(fields), len(fields)):
            theory = cmb_spectrum(simulator.tensor["spectra"], fields[f], fields[g])[
                : seen.lmax + 1
            ]
            beams = observations[f].beams.common * observations[g].beams.common
            spectra[parameters.index(TENSOR_RATIO), f, g] = (
                np.outer(gains, gains)[..., None] * theory * beams
            )
    return spectra


def _slope(halos: TheorySettings) -> Array:
    """d ln C_ℓ / dσ₈ of their tSZ."""
    below, above = (
        halo_spectrum_of(halos.with_sigma_8(halos.cosmology.sigma_8 + step)).spectrum
        for step in (-_SIGMA_8_STEP, _SIGMA_8_STEP)
    )
    return transfer(above + below, above - below) / _SIGMA_8_STEP


def from_the_prior(
    simulator: Simulator,
    priors: Mapping[str, tuple[float, float]],
    seed: int,
    numbers: range,
    ilc: Ilc,
    workspace: Workspace,
    spectra: Array,
) -> Batch:
    """Each passes the same pipeline as the data, with its own weights."""
    truths, summaries = [], []
    for number in progress(numbers, "simulations"):
        drawn = {
            name: random_stream(seed, number, "/prior", name.lower()).uniform(*prior)
            for name, prior in priors.items()
        }
        truths.append(list(drawn.values()))
        components = with_parameters(simulator, number, drawn)
        summaries.append(_summary(components, ilc.fit(components), workspace, spectra))
    return Batch(np.array(truths), concatenated(summaries))


def fiducial_simulation(
    simulator: Simulator,
    number: int,
    names: Sequence[str],
    ilc: Ilc,
    workspace: Workspace,
    spectra: Array | None,
) -> Fiducial:
    """It has a summary if there are `template_spectra`."""
    components = only(with_parameters(simulator, number), names)
    weights = ilc.fit(components)
    summary = None if spectra is None else _summary(components, weights, workspace, spectra)
    in_holes = [source.component.name for source in simulator.sources if source.clusters]
    coupling, layout = workspace.coupling, workspace.layout
    terms = pair_bandpowers(components, weights.scales, coupling, layout, in_holes)
    return Fiducial(terms, summary)


def _summary(
    components: Components, weights: Weights, workspace: Workspace, spectra: Array
) -> Summary:
    measured = best_estimate(gaussian_bandpowers(workspace, weights.apply(components)))
    return summarise(measured, weights.scales, spectra, workspace.coupling, workspace.layout)
