"""The bandpowers of a sky whose channels are a little miscalibrated.

An ILC uses such errors to cancel its signal, so their effect is not linear, and depends on the sky.
The weights are therefore solved again.
"""

import math

import numpy as np

from nilcps._config.miscalibration import Miscalibration
from nilcps._defaults import TRIED_BEAM_ERROR, TRIED_GAIN_ERROR
from nilcps._ilc.weights import Weights
from nilcps._layout import Layout, group_of
from nilcps._pipeline.ilc import Designs, maps_of, weights_of
from nilcps._setup.instrument import channel_beams
from nilcps._sky.beams import transfer, widened
from nilcps._sky.component import Sky, SkyComponent, channels_of
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import difference_spectra, under_mask
from nilcps._sphere.harmonics import cross_spectra, filtered
from nilcps._types import Array


def miscalibrated_bandpowers(
    sky: Sky,
    error: Miscalibration,
    designs: Designs,
    frozen: Weights | None,
    decoupler: Decoupler,
    layout: Layout,
) -> Array:
    """Across splits if there are any: (``Layout.pairs``, bin). ``frozen`` weights stay."""
    changed = {f: _changed(sky, f, error) for f in layout.fields}
    designs = {f: design.for_sky(error.sky == "data") for f, design in designs.items()}
    whole = {"whole": changed}
    maps = under_mask(maps_of(whole, frozen or weights_of(designs, whole), layout), decoupler)
    pseudo = cross_spectra(maps.fields, maps.fields)
    pseudo -= difference_spectra(maps.differences, maps.differences)
    return decoupler.bandpowers(pseudo)[*np.transpose(layout.pairs)]


def _changed(sky: Sky, field: str, error: Miscalibration) -> SkyComponent:
    """The sum of the components in each channel."""
    total, factors = channels_of(sky, field), _factors(error, group_of(field))
    signals = (one[field] for name, one in sky.items() if field in one and name not in error.noise)
    for signal in signals:
        for channel, factor in factors.items():
            mixing = signal.mixing[channel]
            total.fields[channel] += filtered(mixing @ signal.fields, factor - 1)
            if signal.differences is not None and total.differences is not None:
                total.differences[:, channel] += filtered(mixing @ signal.differences, factor - 1)
    return total


def _factors(error: Miscalibration, group: str) -> dict[int, Array]:
    """What multiplies each multipole, by the number of the channel."""
    instrument = error.instruments[group]
    lmax = instrument.lmax
    if error.term == "none":
        return {}
    if error.term == "pixel_window":
        each = enumerate(error.pixelisations.get(group, []))
        return {at: pixels.window(lmax) for at, pixels in each if pixels is not None}
    at = instrument.channel_names.index(error.channel)
    if error.term == "gain":
        return {at: np.full(lmax + 1, 1 + TRIED_GAIN_ERROR)}
    scale = 1 + TRIED_BEAM_ERROR
    beam = channel_beams(instrument, math.ceil(scale * (lmax + 1)))[at]
    return {at: transfer(beam, widened(beam, scale))[: lmax + 1]}
