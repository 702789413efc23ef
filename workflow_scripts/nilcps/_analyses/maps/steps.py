"""The ILC maps as files, the spectra of the inputs, and the effect of the weights' band limit."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nilcps._analyses.maps.band_limit import band_limit_table
from nilcps._config.settings import Instrument
from nilcps._files import store
from nilcps._files.fits import output_maps_of
from nilcps._files.stored_components import load_component, with_field
from nilcps._ilc.truncation import lost_power
from nilcps._layout import Layout, spin_of
from nilcps._setup.instrument import beams_of
from nilcps._setup.output import Cards, OutputSettings
from nilcps._sky.component import summed_components
from nilcps._spectra.tables import input_rows, input_table, with_sky_fraction
from nilcps._sphere.harmonics import power
from nilcps._steps.inputs import (
    StoredComponentSpectra,
    StoredIlc,
    StoredIlcAlm,
    by_field,
    load_ilc_alm,
)
from nilcps._steps.products import Products
from nilcps._steps.weights import load_discarded
from nilcps._types import Array


def ilc_maps(
    alm: StoredIlcAlm,
    layout: Layout,
    units: dict[str, str],
    cards: dict[str, Cards],
    output: OutputSettings,
) -> Products:
    return {"maps": output_maps_of(alm, layout, units, cards, output.geometry())}


def inputs(
    spectra: StoredComponentSpectra,
    ilc: StoredIlc,
    f_sky: float | None,
    instruments: dict[str, Instrument],
) -> Products:
    rows = {}
    for field, design in ilc.designs.items():
        signals = map(ilc.layout.signal_of, ilc.layout.preserved[field])
        responses = dict(zip(signals, design.preserved, strict=True))
        preference = _preference(instruments[spin_of(field)])
        rows[field] = [
            input_rows(name, *by_field[field], ilc.channels, responses.get(name), preference)
            for name, by_field in spectra.items()
            if field in by_field
        ]
    return {"inputs": with_sky_fraction(input_table(rows), f_sky)}


def _preference(instrument: Instrument) -> Array:
    """For the channel that shows a signal. An own mask, a filter or a wide beam distorts it."""
    is_whole = np.array([not (c.mask or c.fourier_filter) for c in instrument.channels])
    if is_whole.all() or not is_whole.any():
        return np.ones(len(is_whole))
    return np.where(is_whole, np.abs(beams_of(instrument).channels[:, -1]), -1)


class Loss(NamedTuple):
    """Both have the shape (map, ℓ)."""

    power: Array
    lost: Array


def of_losses(
    losses: Sequence[Loss], layout: Layout, foregrounds: list[str], warn_above: float
) -> Products:
    """The ILC's maps come first, and then any of GNILC's."""
    spectra, lost = map(np.vstack, zip(*losses, strict=True))
    return {"band_limit": band_limit_table(layout.labels, spectra, lost, warn_above, foregrounds)}


def band_limit(
    layout: Layout,
    foregrounds: list[str],
    warn_above: float,
    components: list[Path],
    discarded: list[Path],
    ilc: list[Path],
    separation: list[Path],
) -> Products:
    """It holds one field of one component, and the weights of one scale, at a time."""
    spectra, lost = power(load_ilc_alm(ilc)), []
    for field, paths in by_field(discarded).items():
        files, lmax = with_field(components, field), spectra.shape[-1] - 1
        loaded = (load_component(path, field, lmax) for path in files)
        lost.append(lost_power(summed_components(loaded).alm, map(load_discarded, paths)))
    losses = [Loss(spectra, np.vstack(lost))]
    for path in separation:
        lost_by_gnilc = store.load_array(path, "beyond_the_limit")
        losses.append(Loss(power(store.load_array(path, "maps")), lost_by_gnilc))
    return of_losses(losses, layout, foregrounds, warn_above)
