"""The masks, the bins and the decoupling of a run's bandpowers."""

import logging

import numpy as np

from nilcps._config.views import Binning
from nilcps._errors import InputError
from nilcps._layout import Layout, group_of
from nilcps._setup.instrument import beams_of
from nilcps._setup.masks import mask_of, noise_pattern, read_mask
from nilcps._spectra import masks
from nilcps._spectra.bins import LOWEST_ELL, growing_edges
from nilcps._spectra.master import Decoupler, make_decoupler
from nilcps._sphere import healpix
from nilcps._sphere.healpix import Healpix
from nilcps._types import Array, IntArray

_DEFAULT_BINS = 24
# Default bins end where the beam and the taper have fallen to this.
_FAINTEST_BEAM = 1e-3
# The bins that a mask allows depend on its large scales alone.
_COARSE_NSIDE = 128
# A share of the analysis mask that may lie outside the other, for the sake of pixel edges.
_STRAY = 1e-3

_log = logging.getLogger(__name__)


def _masks(binning: Binning, coarse: bool = False) -> tuple[Array | None, Array | None]:
    """The mask of the input maps and that of the ILC maps, with one nside."""
    options, lmax = binning.options, binning.instrument.lmax
    found = [mask_of(binning.instrument), read_mask("bandpowers.mask", options.mask, lmax)]
    first, second = (None if mask is None else mask.in_healpix() for mask in found)
    nside = max([binning.nside, *(healpix.nside_of(m) for m in (first, second) if m is not None)])
    nside = min(nside, _COARSE_NSIDE) if coarse else nside
    if first is not None:
        # As the maps saw it, which for a coarser mask means at the mask's own resolution.
        own = second is None and not options.apodise_deg and lmax <= 3 * healpix.nside_of(first) - 1
        first = first if own and not coarse else healpix.regrid(first, nside)
    if second is not None:
        second = healpix.regrid(second, nside)
    elif first is not None and options.apodise_deg:
        second = np.ceil(first)
    return first, None if second is None else masks.apodised(second, options.apodise_deg)


def _beams(binning: Binning) -> Array:
    common = {group: beams_of(one).common for group, one in binning.instruments.items()}
    return np.array([common[group_of(f)] for _, f in Layout(binning.preserved).maps.values()])


def edges_of(binning: Binning) -> IntArray:
    """The config's edges, if the masks allow them, or edges that they do."""
    options, instrument = binning.options, binning.instrument
    present = [mask for mask in _masks(binning, coarse=True) if mask is not None]
    narrowest = 1
    if present:
        window = np.prod(present, axis=0)
        if not window.any():
            raise InputError("bandpowers.mask: it is empty within mask. Give masks that overlap.")
        narrowest = masks.narrowest_bin(window)
    first = max(LOWEST_ELL, instrument.lmin)
    last = int(np.flatnonzero(np.abs(_beams(binning)).min(axis=0) > _FAINTEST_BEAM).max(initial=0))
    if options.edges is not None:
        edges = options.edges
    elif options.bin_width is not None:
        edges = list(range(first, last + 2, options.bin_width))
    else:
        edges = [first]
        for edge in growing_edges(_DEFAULT_BINS, max(last, LOWEST_ELL)):
            if min(edge - edges[-1], last + 1 - edge) >= 2 * narrowest:
                edges.append(int(edge))
        edges.append(last + 1)
    widths = np.diff(edges)
    if len(widths) == 0 or widths.min() < narrowest:
        key = "edges" if options.bin_width is None else "bin_width"
        raise InputError(
            f"bandpowers.{key}: with these masks, a bin must be at least {narrowest} multipoles "
            f"wide, and lie within ℓ = {first} to {last}. "
            + (
                f"The one from ℓ = {edges[np.argmin(widths)]} has {widths.min()}. "
                if len(widths)
                else ""
            )
            + "Change the bins, or keep more sky."
        )
    return np.array(edges)


def decoupler_of(binning: Binning, edges: IntArray) -> Decoupler:
    first, second = _masks(binning)
    polarised = [field != "T" for _, field in Layout(binning.preserved).maps.values()]
    if first is not None and second is not None:
        if masks.is_sharp(second):
            _log.warning(
                "bandpowers.mask has sharp edges and acts on maps that are already masked, which "
                "can lose 15 to 25% of the power. Set bandpowers.apodise_deg, or remove it."
            )
        if second[first == 0].sum() > _STRAY * second.sum():
            _log.warning(
                "bandpowers.mask keeps sky that mask has removed. Make it lie inside mask."
            )
    elif first is not None and any(polarised):
        _log.warning(
            "E and B are unreliable near the edge of mask, and all of it enters the bandpowers. "
            "Set bandpowers.apodise_deg."
        )
    present = [mask for mask in (first, second) if mask is not None]
    pixels = Healpix(healpix.nside_of(present[0]) if present else _COARSE_NSIDE)
    mask = mask_of(binning.instrument) if binning.patterns else None
    patterns = (noise_pattern(depth, mask) for depth in dict.fromkeys(binning.patterns))
    variances = [pattern.on(pixels) ** 2 for pattern in patterns if pattern is not None]
    variance = np.sum([one / one.mean() for one in variances], axis=0) if variances else None
    return make_decoupler(edges, _beams(binning), polarised, first, second, variance)
