"""Read a sky's intensity, or its Q and U, and a mask."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.choice import Offer, found_in, is_plain, offer_of, read_together
from nilcps._files.maps.planes import Plane
from nilcps._files.maps.request import FileMap, Request, UnpolarisedError
from nilcps._files.maps.weighted import unweighted
from nilcps._files.units import parse_unit
from nilcps._warnings import warn

_SHEAR = r"(g|e|gamma|shear|epsilon|ellipticity)_?"


def read_sky(request: Request, polarised: bool = False) -> FileMap:
    if len(request.files) > 1:
        return _from_several_files(request, polarised)
    with offer_of(request.files[0], request) as offer:
        if polarised:
            return _read(offer, _polarisation(offer, request.columns), ["Q", "U"], request)
        plane = _intensity(offer, request.columns)
        return _read(offer, [plane], [plane.meaning.stokes], request)


def read_shear(request: Request) -> FileMap:
    """γ₁ and γ₂, which stand where a sky has Q and U."""
    if len(request.files) == 1 and not request.columns:
        with offer_of(request.files[0], request) as offer:
            planes = offer.of_kind("sky") or offer.planes
            pair = [
                [plane.name for plane in planes if re.fullmatch(f"{_SHEAR}{n}", plane.name, re.I)]
                for n in (1, 2)
            ]
            if all(len(names) == 1 for names in pair):
                request = replace(request, columns=[names[0] for names in pair])
            elif len(planes) == 2 and {p.meaning.stokes for p in planes} not in ({*"QU"}, {*"EB"}):
                request = replace(request, columns=list(map(offer.planes.index, planes)))
    try:
        return read_sky(request, polarised=True)
    except UnpolarisedError:
        raise InputError(
            f"{request} has one map, and spin: 2 needs two. Give γ₁ and γ₂ as two columns or as a "
            "list of two files, or remove spin."
        ) from None


def _intensity(offer: Offer, columns: Sequence[int | str]) -> Plane:
    sky_planes = offer.of_kind("sky") or offer.planes
    if len(columns) == 2:
        raise InputError(
            f"{offer.source}: two columns are Q and U, and T is needed too. List I, Q and U."
        )
    if columns:
        return offer.named(columns[0], sky_planes)
    named = [plane for plane in sky_planes if plane.meaning.stokes == "I"]
    # A column that names no Stokes parameter may be the intensity, unless one before it is.
    before = sky_planes[: sky_planes.index(named[0])] if named else sky_planes
    others = [plane for plane in before if plane.meaning.stokes not in ("Q", "U", "V")]
    if not others:
        return offer.one_of(named, "the intensity") if named else offer.named("I", sky_planes)
    return offer.one_of(others + named, "the intensity", tag=None)


def _polarisation(offer: Offer, columns: Sequence[int | str]) -> list[Plane]:
    sky_planes, pair = offer.of_kind("sky") or offer.planes, offer.planes[0].polarisation
    if len(columns) > 1:
        return [offer.named(column, sky_planes) for column in columns[-2:]]
    first, second = ([plane for plane in sky_planes if plane.meaning.stokes == s] for s in pair)
    if first and second:
        # I_STOKES_INP goes with Q_STOKES_INP.
        first_tag = offer.named(columns[0], sky_planes).meaning.tag if columns else ""
        chosen = offer.one_of(first, pair[0], first_tag)
        return [chosen, offer.one_of(second, pair[1], chosen.meaning.tag)]
    unknown = not columns and any(plane.meaning.stokes != "I" for plane in sky_planes)
    if first or second or (unknown and not is_plain(sky_planes)):
        raise InputError(
            f"{offer.source} has the columns {offer.listed()}, and their names do not say which "
            f"are {pair[0]} and {pair[1]}. Set column to a list of I, {pair[0]} and {pair[1]}"
            + ("." if first or second else ", or to one column if the sky is unpolarised.")
        )
    raise UnpolarisedError(
        f"{offer.source} has no {pair[0]} and {pair[1]}, only {offer.listed()}. Give a polarised "
        "file, or set fields: [T], or leave the channel out with ilc.per_field."
    )


def _read(offer: Offer, planes: Sequence[Plane], roles: Sequence[str], request: Request) -> FileMap:
    if planes[0].cards.says("WEIGHTED") and planes[0].meaning.kind == "sky":
        values, grid = unweighted(offer, planes)
    else:
        values, grid = read_together(offer, planes)
    file_map = found_in(offer, planes, request, values, grid)
    # Some files state the unit of the first column alone.
    shared = offer.planes[0].unit * (roles[0] in ("Q", "U"))
    file_map = replace(file_map, unit=_one_unit(offer.source, [p.unit for p in planes]) or shared)
    if roles[-1] != "U" or grid is None:
        return file_map
    convention = (request.convention or "").upper() or planes[-1].stated_convention
    if convention is None and planes[-1].usual_convention == "IAU":
        offer.remarks.append("it has no POLCCONV, and is read as IAU, as its format is")
    convention = convention or planes[-1].usual_convention
    if convention == "IAU":
        values[-1] *= -1
    return replace(file_map, convention=convention)


def _one_unit(source: object, units: Sequence[str]) -> str:
    stated = list(filter(None, units))
    if len({parse_unit(unit) or unit for unit in stated}) > 1:
        raise InputError(f"{source} has Q in {stated[0]} but U in {stated[1]}. Give one unit.")
    return stated[0] if stated else ""


def _from_several_files(request: Request, polarised: bool) -> FileMap:
    if len(request.files) == 2 and not polarised:
        raise InputError(f"{request}: two files are Q and U, and T is needed too. List I, Q and U.")
    parts = []
    for at, role in {-2: "Q", -1: "U"}.items() if polarised else [(0, "I")]:
        with offer_of(request.files[at], request) as offer:
            sky_planes = offer.of_kind("sky") or offer.planes
            column = request.columns[at % len(request.columns)] if request.columns else role
            # healpy calls any lone column T.
            is_lone = is_plain(sky_planes) and not request.columns
            plane = sky_planes[0] if is_lone else offer.named(column, sky_planes)
            parts.append(_read(offer, [plane], [role], request))
    if not polarised:
        return parts[0]
    q, u = parts
    if q.grid != u.grid or q.values.shape != u.values.shape or q.frame != u.frame:
        raise InputError(f"{q.files} and {u.files} differ in pixels or frame. Give Q and U alike.")
    return replace(
        u,
        values=np.concatenate([q.values, u.values]),
        unit=_one_unit(request, [q.unit, u.unit]),
        files=f"{q.files}, {u.files}",
        columns=f"{q.columns}, {u.columns}",
        remarks=[*q.remarks, *u.remarks],
    )


def read_mask(key: str, request: Request) -> FileMap:
    """A mask, or any other map of plain numbers. Of several columns, it is the least."""
    with offer_of(request.files[0], request) as offer:
        pool = offer.of_kind("mask") or offer.of_kind("sky") or offer.planes
        if request.columns:
            planes = [offer.named(column, pool) for column in request.columns]
        elif len(pool) > 1 and pool[0] is offer.planes[0]:
            # Released configs rely on this.
            planes = [pool[0]]
            warn(
                "%s: %s has the columns %s, and %s is used. Set column to choose.",
                *(key, offer.source, offer.listed(), offer.label(pool[0])),
            )
        else:
            planes = [offer.one_of(pool, "the mask", tag=None)]
        rows, grid = read_together(offer, planes)
        least = rows.min(axis=0, keepdims=True) if len(rows) > 1 else rows
        return found_in(offer, planes, request, least, grid)
