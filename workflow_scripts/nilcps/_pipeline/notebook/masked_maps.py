"""The arguments of a `Workspace`, and the maps that it is given, checked."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from nilcps import _defaults
from nilcps._config.data import BandpowerOptions
from nilcps._config.load import describe
from nilcps._errors import InputError
from nilcps._files.maps.arrays import array_planes
from nilcps._files.memory import InMemory
from nilcps._pipeline.notebook.arrays import require_lmax
from nilcps._setup.bandpowers import COARSE_NSIDE
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._spectra.masks import narrowest_bin
from nilcps._spectra.two_masks import MaskedPair
from nilcps._sphere.car import Car
from nilcps._sphere.healpix_map import in_healpix
from nilcps._sphere.sampled import Map, Pixelisation
from nilcps._types import Array, IntArray

_FIELDS = {1: "T", 2: "EB", 3: "TEB"}


def masked_pair(
    masks: tuple[ArrayLike, ArrayLike | None],
    beams: tuple[ArrayLike | None, ArrayLike | None],
    edges: ArrayLike,
    lmax: int,
    flat: str,
    pixel_window: bool,
) -> MaskedPair:
    if not isinstance(lmax, int | np.integer) or not LOWEST_ELL <= lmax <= _defaults.MAX_LMAX:
        raise InputError(f"lmax: give a whole number from 2 to {_defaults.MAX_LMAX}, not {lmax}.")
    try:
        options = BandpowerOptions(edges=np.asarray(edges).tolist(), flat=flat)
    except ValidationError as error:
        raise InputError(describe(error)) from None
    bins = np.array(options.edges)
    if bins[-1] > lmax + 1:
        raise InputError(
            f"edges: {bins[-1]} is beyond lmax + 1 = {lmax + 1}. Lower it, or raise lmax."
        )
    first = _mask("mask", masks[0], lmax)
    second = first if masks[1] is None else _mask("mask2", masks[1], lmax)
    _check_bins(first, second, bins, lmax)
    beam = _beam("beam", beams[0], lmax, bins)
    both = np.array([beam, beam if beams[1] is None else _beam("beam2", beams[1], lmax, bins)])
    if pixel_window:
        both *= [mask.pixelisation.window(lmax) for mask in (first, second)]
    return MaskedPair((first, second), both, bins, options.flat)


def _mask(name: str, values: ArrayLike, lmax: int) -> Map:
    """Missing pixels are 0."""
    planes = array_planes(InMemory(name, values))
    pixels, grid = planes[0].read()
    assert grid is not None, "an array is never read as a_ℓm"
    if len(planes) > 1:
        raise InputError(f"{name} holds {len(planes)} maps. Give one.")
    pixels = np.nan_to_num(pixels)
    if pixels.min() < 0 or not pixels.any():
        raise InputError(
            f"{name} runs from {pixels.min():g} to {pixels.max():g}. Give a map that is 0 where "
            "the sky is masked, and positive where it is kept."
        )
    require_lmax(name, grid, lmax)
    return Map(pixels, grid)


def _beam(name: str, values: ArrayLike | None, lmax: int, edges: IntArray) -> Array:
    beam = np.ones(lmax + 1) if values is None else np.asarray(values, dtype=np.float64)
    if beam.ndim != 1 or len(beam) <= lmax or not np.isfinite(beam).all():
        raise InputError(
            f"{name}: give B_ℓ from ℓ = 0 to at least {lmax}, as from healpy.gauss_beam, and not "
            f"an array of shape {beam.shape}."
        )
    if empty := [low for low, high in pairwise(edges) if not beam[low:high].any()]:
        raise InputError(
            f"{name} is 0 in the bin from ℓ = {empty[0]}. Choose edges where the map has power."
        )
    return beam[: lmax + 1]


def _check_bins(first: Map, second: Map, edges: IntArray, lmax: int) -> None:
    narrowest = 1
    for mask in [first] if first is second else [first, second]:
        pixels = in_healpix(mask, lmax)
        coarse = pixels.regridded(min(pixels.nside, COARSE_NSIDE)).whole()
        narrowest = max(narrowest, narrowest_bin(coarse))
    if first is not second and not (first.values * second.on(first.pixelisation)).any():
        raise InputError("mask and mask2 have no sky in common. Give masks that overlap.")
    if (widths := np.diff(edges)).min() < narrowest:
        raise InputError(
            f"edges: with these masks, a bin must be at least {narrowest} multipoles wide. The one "
            f"from ℓ = {edges[widths.argmin()]} has {widths.min()}. Widen it, or keep more sky."
        )


def masked_map(pair: MaskedPair, side: int, values: ArrayLike) -> tuple[str, Array]:
    """The fields that a map has, and their a_ℓm under its mask."""
    name, mask = ("first", "second")[side], pair.masks[side]
    planes = array_planes(InMemory(f"the {name} map", values))
    if len(planes) not in _FIELDS:
        raise InputError(
            f"the {name} map has {len(planes)} rows. Give I, or Q and U, or I, Q and U."
        )
    rows, grids = zip(*(plane.read() for plane in planes), strict=True)
    if not _same_pixels(grids[0], mask.pixelisation):
        raise InputError(
            f"the {name} map has other pixels than its mask: {grids[0].resolution}, and "
            f"{mask.pixelisation.resolution}. Give both in the same pixels."
        )
    pixels = np.array(rows)
    if (missing := np.isnan(pixels)).any():
        if count := np.count_nonzero(missing.any(axis=0) & (mask.values > 0)):
            raise InputError(
                f"the {name} map has {count} UNSEEN or NaN pixels outside its mask. Give a mask "
                "that is 0 there."
            )
        pixels[missing] = 0
    fields = _FIELDS[len(pixels)]
    spins = [pixels[:1]] * ("T" in fields) + [pixels[-2:]] * ("E" in fields)
    return fields, np.concatenate([pair.masked_alm(side, spin) for spin in spins])


def _same_pixels(first: Pixelisation, second: Pixelisation) -> bool:
    """A header rounds a CAR map's coordinates."""
    if isinstance(first, Car) and isinstance(second, Car):
        corners = [
            (grid.first_colatitude, grid.first_longitude, grid.spacing) for grid in (first, second)
        ]
        return first.shape == second.shape and np.allclose(
            corners[0], corners[1], rtol=0, atol=1e-3 * first.spacing
        )
    return first == second


def pair_arrays(pair: MaskedPair) -> dict[str, Any]:
    masks = pair.masks[: 1 + (pair.masks[0] is not pair.masks[1])]
    arrays: dict[str, Any] = {"beams": pair.beams, "flat": pair.flat}
    for side, mask in enumerate(masks):
        arrays |= {
            f"mask_{side}": mask.values,
            f"pixels_{side}": json.dumps(asdict(mask.pixelisation)),
        }
    return arrays


def pair_of_arrays(arrays: Mapping[str, Any]) -> MaskedPair:
    grids: TypeAdapter[Pixelisation] = TypeAdapter(Pixelisation)
    sides = [side for side in (0, 1) if f"mask_{side}" in arrays]
    masks = [Map(arrays[f"mask_{n}"], grids.validate_json(arrays[f"pixels_{n}"])) for n in sides]
    return MaskedPair((masks[0], masks[-1]), arrays["beams"], arrays["edges"], arrays["flat"])
