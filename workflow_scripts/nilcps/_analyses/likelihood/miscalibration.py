"""The bandpowers of a sky whose channels are a little miscalibrated.

An ILC uses such errors to cancel its signal, so their effect is not linear, and depends on the sky.
The weights are therefore solved again.
"""

import math

import numpy as np

from nilcps._analyses.likelihood.settings import Miscalibration
from nilcps._defaults import TRIED_BEAM_ERROR, TRIED_GAIN_ERROR
from nilcps._layout import spin_of
from nilcps._pipeline.ilc import Ilc, for_dataset
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace
from nilcps._setup.instrument import channel_beams
from nilcps._sky.beams import transfer, widened
from nilcps._sky.component import Components, SkyComponent, channels_of
from nilcps._spectra.bandpowers import difference_spectra, under_mask
from nilcps._sphere.harmonics import cross_spectra, filtered
from nilcps._types import Array


def miscalibrated_bandpowers(
    components: Components,
    error: Miscalibration,
    ilc: Ilc,
    frozen: Weights | None,
    workspace: Workspace,
) -> Array:
    """Across splits if there are any: (``Layout.pairs``, bin). ``frozen`` weights stay."""
    changed = {"whole": {f: _changed(components, f, error) for f in ilc.layout.fields}}
    weights = frozen or for_dataset(ilc, error.dataset).fit(changed)
    maps = under_mask(weights.apply(changed).propagated, workspace.coupling)
    pseudo = cross_spectra(maps.alm, maps.alm)
    pseudo -= difference_spectra(maps.differences, maps.differences)
    return workspace.coupling.bandpowers(pseudo)[*np.transpose(ilc.layout.pairs)]


def _changed(components: Components, field: str, error: Miscalibration) -> SkyComponent:
    """The sum of the components in each channel."""
    total, factors = channels_of(components, field).copy(), _factors(error, spin_of(field))
    signals = (
        by_field[field]
        for name, by_field in components.items()
        if field in by_field and name not in error.noise
    )
    for signal in signals:
        for channel, factor in factors.items():
            mixing = signal.mixing[channel]
            total.alm[channel] += filtered(mixing @ signal.alm, factor - 1)
            if signal.differences is not None and total.differences is not None:
                total.differences[:, channel] += filtered(mixing @ signal.differences, factor - 1)
    return total


def _factors(error: Miscalibration, spin: str) -> dict[int, Array]:
    """What multiplies each multipole, by the number of the channel."""
    instrument = error.instruments[spin]
    lmax = instrument.lmax
    if error.term == "none":
        return {}
    if error.term == "pixel_window":
        each = enumerate(error.pixelisations.get(spin, []))
        return {at: pixels.window(lmax) for at, pixels in each if pixels is not None}
    at = instrument.channel_names.index(error.channel)
    if error.term == "gain":
        return {at: np.full(lmax + 1, 1 + TRIED_GAIN_ERROR)}
    scale = 1 + TRIED_BEAM_ERROR
    beam = channel_beams(instrument, math.ceil(scale * (lmax + 1)))[at]
    return {at: transfer(beam, widened(beam, scale))[: lmax + 1]}
