"""HEALPix maps: the columns of tables, on the whole sky or on the pixels that they list."""

import math
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import ducc0
import numpy as np

from nilcps._errors import InputError
from nilcps._files.hdus import column_length
from nilcps._files.maps.columns import by_position, meaning_of
from nilcps._files.maps.planes import Cards, Plane, across_extensions
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array


def not_healpix(source: object, reason: str) -> InputError:
    return InputError(f"{source} is not a HEALPix file: {reason}. Write it with healpy.write_map.")


def table_planes(source: object, hdus: Any, tables: Sequence[Any], ordering: str) -> list[Plane]:
    """``ordering`` is the user's, if any."""
    first = next((table for table in tables if "NSIDE" in table.header), tables[0])
    maps = [table for table in tables if _holds_maps(table, first, hdus[0].header)] or [first]
    groups = []
    for table in maps:
        # Later tables may leave the pixels' description to the first.
        inherited = {key: first.header.get(key) for key in ("NSIDE", "ORDERING")}
        cards = Cards([table.header, hdus[0].header, inherited])
        columns = list(enumerate(table.columns))[_lists_pixels(table, cards) :]
        meanings = by_position(
            [meaning_of(column.name) for _, column in columns], cards.says("POLAR")
        )
        groups.append(
            [
                Plane(
                    source,
                    column.name,
                    meaning,
                    str(column.unit or "").strip() or cards.text("BUNIT"),
                    partial(_pixels, source, table, at, cards, ordering),
                    cards,
                    hdus.index(table),
                    table.name,
                )
                for (at, column), meaning in zip(columns, meanings, strict=True)
            ]
        )
    if not all(groups):
        raise not_healpix(source, "it has no column of values")
    is_cut_sky = all("SERROR" in table.columns.names for table in maps)
    return across_extensions(groups, is_cut_sky or groups[0][0].cards.says("POLAR"))


def _is_whole(table: Any, cards: Cards) -> bool:
    length = column_length(table)
    return length == 12 * int(cards.text("NSIDE") or math.isqrt(length // 12)) ** 2


def _holds_maps(table: Any, first: Any, primary: Any) -> bool:
    """A beam or a bandpass may share the file."""
    cards = Cards([table.header, primary, {"NSIDE": first.header.get("NSIDE")}])
    return _is_whole(table, cards) or _lists_pixels(table, cards)


def _lists_pixels(table: Any, cards: Cards) -> bool:
    if re.fullmatch(r"PIX(EL)?S?(_?(ID|NUM\w*|INDEX))?", table.columns[0].name.upper()):
        return True
    # Some programs call a whole sky EXPLICIT, and write no pixel numbers.
    is_explicit = cards.word("INDXSCHM") == "EXPLICIT" or cards.word("OBJECT") == "PARTIAL"
    has_numbers = len(table.columns) > 1 and table.columns.dtype[0].base.kind in "iu"
    return is_explicit and (has_numbers or not _is_whole(table, cards))


def _is_nested(source: object, cards: Cards, ordering: str) -> bool:
    stated, declared = cards.word("ORDERING")[:4], ordering.upper()[:4]
    stated = stated if stated in ("RING", "NEST") else ""
    if stated and declared and stated != declared:
        raise InputError(
            f"{source} has ORDERING = {cards.word('ORDERING')}. Remove the key ordering."
        )
    if not (stated or declared):
        raise InputError(
            f"{source} has no ORDERING card, so it is not a HEALPix file as it stands. If it is a "
            "map, add ordering: ring or ordering: nested beside its name."
        )
    return "NEST" in (stated, declared)


def _pixels(
    source: object, table: Any, column: int, cards: Cards, ordering: str
) -> tuple[Array, Healpix]:
    nested, is_listed = _is_nested(source, cards, ordering), _lists_pixels(table, cards)
    values = np.array(table.data.field(column), dtype=np.float64).ravel()
    if isinstance(null := table.columns[column].null, int):
        values[values == null] = np.nan
    nside = int(cards.text("NSIDE") or (0 if is_listed else math.isqrt(len(values) // 12)))
    size = 12 * nside**2
    if is_listed:
        # The cut-sky format pads its last row.
        count = int(cards.text("OBS_NPIX") or 0) or len(values)
        positions = np.array(table.data.field(0), dtype=np.int64).ravel()
        fits = (positions[:count] >= 0) & (positions[:count] < size)
        if len(positions) != len(values) or not fits.all():
            raise not_healpix(source, f"its pixel numbers do not fit NSIDE = {nside}")
        listed, values = values, np.full(size, np.nan)
        values[positions[:count]] = listed[:count]
    if size == 0 or len(values) != size or (nested and nside & (nside - 1)):
        raise not_healpix(source, f"{len(values)} pixels do not make a map of nside {nside}")
    if nested:
        base = ducc0.healpix.Healpix_Base(nside, "RING")
        values = values.take(base.ring2nest(np.arange(size), ALL_THREADS))
    return values, Healpix(nside)
