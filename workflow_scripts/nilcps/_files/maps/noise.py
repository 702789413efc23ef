"""Read a map of noise: a variance, its inverse, an rms, or hits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files import units
from nilcps._files.maps.choice import Offer, found_in, is_plain, offer_of, read_together
from nilcps._files.maps.columns import meaning_of
from nilcps._files.maps.planes import Plane
from nilcps._files.maps.request import FileMap, Request

# The power of the rms that each is.
_POWERS = {"variance": 2, "rms": 1, "inverse_variance": -2, "hits": -2}
_BY_POWER = {2: "variance", 1: "rms", -2: "inverse_variance"}
_LEVELS = ("variance", "inverse_variance", "rms", "matrix")
_CURE = "Set kind to variance, inverse_variance or rms."
# Smoothing leaves a few pixels at the edge of a survey below zero, and a sky many.
_MOST_NEGATIVE = 0.25


@dataclass(frozen=True)
class NoiseMap:
    variance: FileMap
    """In the square of its unit, or relative; and 0 where the sky was not seen."""
    kind: str
    is_per_pixel: bool = True
    """Or else it is a depth, for a square arcminute."""


def read_noise(
    request: Request,
    polarised: bool,
    is_relative: bool,
    kind: str | None = None,
    unit: str | None = None,
) -> NoiseMap:
    """Of I, or the mean of Q's and U's. ``kind`` and ``unit`` are the user's."""
    with offer_of(request.files[0], request) as offer:
        planes = _chosen(offer, request.columns, polarised, is_relative)
        kinds = {kind or _kind_of(offer, plane, unit, is_relative) for plane in planes}
        if len(kinds) > 1 or len({plane.unit for plane in planes}) > 1:
            raise InputError(
                f"{offer.source} has {offer.listed(planes)} in different units or of different "
                "kinds. Set column to one of them."
            )
        rows, grid = read_together(offer, planes)
        kind = kinds.pop()
        if np.count_nonzero(rows < 0) > _MOST_NEGATIVE * np.count_nonzero(np.abs(rows) > 0):
            raise InputError(
                f"{offer.source} has negative values in {offer.listed(planes)}, so that is no map "
                f"of noise. Set column to one of: {offer.listed()}."
            )
        seen = np.all(rows > 0, axis=0)
        variance = np.zeros((1, len(seen)))
        variance[0, seen] = np.mean(rows[:, seen] ** (2 / _POWERS[kind]), axis=0)
        if len(offer.planes) > len(planes) and not request.columns:
            offer.remarks.append(f"its noise is read from {offer.listed(planes)}")
        file_map = found_in(offer, planes, request, variance, grid)
    is_depth = any(units.is_depth(text or "") for text in (file_map.unit, unit))
    return NoiseMap(replace(file_map, unit=units.split_power(file_map.unit)[0]), kind, not is_depth)


def _chosen(
    offer: Offer, columns: Sequence[int | str], polarised: bool, is_relative: bool
) -> list[Plane]:
    levels, hits = offer.of_kind(*_LEVELS), offer.of_kind("hits")
    preferred = [hits, levels] if is_relative else [levels, hits]
    pool = next(filter(None, preferred), offer.of_kind("sky") or offer.planes)
    if columns:
        return [offer.named(column, pool) for column in columns]
    # Commander's STDDEV is the spread of its samples, and its RMS the noise.
    pool = [plane for plane in pool if "STDDEV" not in plane.name.upper()] or pool
    if len(offer.planes) == 1 or (is_plain(pool) and not (polarised and pool[0].meaning.stokes)):
        return list(pool)
    chosen = []
    for stokes in "QU" if polarised else "I":
        of_stokes = [plane for plane in pool if plane.meaning.stokes == stokes]
        of_stokes = of_stokes or [plane for plane in pool if not plane.meaning.stokes]
        if not of_stokes:
            raise InputError(
                f"{offer.source} has no noise of {stokes}. Set column to one of: {offer.listed()}."
            )
        chosen.append(offer.one_of(of_stokes, f"the noise of {stokes}"))
    return chosen


def _kind_of(offer: Offer, plane: Plane, unit: str | None, is_relative: bool) -> str:
    """By the name and the unit. A unit to the first power is often just the sky's."""
    source, by_name = offer.source, plane.meaning.kind
    if by_name == "matrix" and plane.cards.text("MAPTYPE"):
        by_name = "inverse_variance"  # spt3g_software's weights.
    if by_name == "hits" or plane.unit.lower() in ("counts", "hits"):
        if is_relative:
            return "hits"
        raise InputError(
            f"{source} holds hits in {plane.name}, which give no noise level. Give it as hits_map, "
            "with noise_uk_arcmin."
        )
    power = units.split_power(plane.unit)[1]
    if power in (None, 1) and unit and (declared := units.split_power(unit)[1]) not in (None, 1):
        power = declared
    by_unit = "rms" if unit and units.is_depth(unit) else _BY_POWER.get(power or 0)
    if by_name in _POWERS:
        if by_unit in (None, "rms", by_name) or is_relative:
            return by_name
        raise InputError(
            f"{source} calls a column {plane.name}, but its unit is that of "
            f"{by_unit.replace('_', ' ')}. {_CURE}"
        )
    if is_relative and by_unit in (None, "rms"):
        return "hits"
    stem = meaning_of(re.sub(r"[\W_]", "_", source.name)).kind if isinstance(source, Path) else ""
    if by_unit in (None, "rms") and stem in _POWERS and stem != (by_unit or "variance"):
        raise InputError(
            f"{source}: its name suggests {stem.replace('_', ' ')}, which its header does not "
            f"confirm. {_CURE}"
        )
    if by_unit == "rms" and by_name == "matrix":
        return "variance"
    if by_unit == "rms" and stem != "rms" and power == 1 and not units.is_depth(plane.unit):
        offer.remarks.append(f"it is in {plane.unit}, and so is read as an rms")
    return by_unit or "variance"
