"""Which columns of a catalogue are its coordinates, in which frame and in which unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._errors import InputError
from nilcps._files.catalogues.columns import Columns, Rows
from nilcps._sphere.frames import Frame, in_prose
from nilcps._types import Array

# In lower case, and without anything but letters and digits.
_ENDING = r"(j?2000|icrs)?(deg(rees?)?|d|rad(ians?)?|h(ours?|rs?)?)?"
_NAMES: dict[Frame | None, tuple[str, str]] = {
    "equatorial": (r"ra|rightascension|alpha(?=j2000)", r"dec?|decl(ination)?|delta(?=j2000)"),
    "galactic": (
        r"glon|gal(actic)?l(on|ong|ongitude)?|lii|l",
        r"glat|gal(actic)?(b|lat|latitude)|bii|b",
    ),
    "ecliptic": (r"e(cl(iptic)?)?lon", r"e(cl(iptic)?)?lat"),
    None: (r"lon(g|gitude)?", r"lat(itude)?"),
}
_DEGREES = {"deg": 1.0, "rad": 180 / math.pi, "hours": 15.0}
_UNITS = {
    "deg": r"(decimal)?deg(rees?)?|°",
    "rad": r"rad(ians?)?",
    "hours": r"h(ours?|rs?|ourangle|ms)?",
}
_SEXAGESIMAL = re.compile(r"[-+]?\d+[:hd ]\s*\d+([:m ]\s*[\d.]+s?|\.\d*)?")


@dataclass(frozen=True)
class Coordinates:
    longitude: str
    latitude: str
    frame: Frame | None


def _plain(name: str) -> str:
    return re.sub(r"[^a-z\d°]", "", name.lower())


def usual_pairs(names: Sequence[str]) -> dict[Frame | None, list[list[str]]]:
    """For each frame that has both, the names that may be its longitude and its latitude."""
    candidates = {
        frame: [
            [name for name in names if re.fullmatch(f"({pattern}){_ENDING}", _plain(name))]
            for pattern in patterns
        ]
        for frame, patterns in _NAMES.items()
    }
    return {frame: pair for frame, pair in candidates.items() if all(pair)}


def coordinates_of(
    columns: Columns, given: Sequence[int | str] | None, stated: Frame | None, run: Frame | None
) -> Coordinates:
    """``given`` and ``stated`` are the user's columns and frame."""
    if given is not None:
        names = [columns.named("coordinates", column) for column in given]
        if usual_pairs(names) and not any(
            pair[0] == names[:1] for pair in usual_pairs(names).values()
        ):
            raise InputError(f"coordinates: give the longitude first, as in {names[::-1]}.")
        # RA_BCG and DEC_BCG tell their frame too.
        stems = [re.split(r"[\W_]+", name.strip("_"))[0] for name in names]
        by_name = next(iter(usual_pairs(names) or usual_pairs(stems)), None)
        return Coordinates(names[0], names[1], stated or by_name)
    pairs = usual_pairs(columns.names)
    if not pairs:
        raise InputError(
            f"{columns.source} has no coordinates by the usual names, such as RA and DEC. Set "
            f"coordinates to its longitude and its latitude, among: {columns.listed()}."
        )
    framed = [frame for frame in pairs if frame is not None]
    wanted = stated or run
    if len(framed) > 1 and wanted is None:
        raise InputError(
            f"{columns.source} has {' and '.join(map(in_prose, framed))} coordinates, and no map "
            "states its frame. Set the top-level key frame."
        )
    frame = wanted if wanted in framed else next(iter(pairs))
    longitude, latitude = (_one_of(columns, candidates) for candidates in pairs[frame])
    return Coordinates(longitude, latitude, stated or frame)


def _one_of(columns: Columns, candidates: list[str]) -> str:
    """Numbers go before sexagesimal text. Copies that agree are no choice."""
    some = slice(0, 1000)
    values = {name: columns.values(name, some) for name in candidates}
    numeric = [name for name in candidates if values[name].dtype.kind != "U"] or candidates
    first, *others = (values[name] for name in numeric)
    if others and (
        first.dtype.kind == "U"
        or not all(np.allclose(first, other, atol=1e-3, equal_nan=True) for other in others)
    ):
        raise InputError(
            f"{columns.source} has several candidates for one coordinate: {', '.join(numeric)}. "
            "Set coordinates to the longitude and the latitude to use."
        )
    return numeric[0]


def directions_of(
    columns: Columns, coordinates: Coordinates, rows: Rows, unit: str | None
) -> tuple[Array, str]:
    """(θ, φ) in the catalogue's frame, with NaN for empty cells; and the longitude's unit."""
    names = coordinates.longitude, coordinates.latitude
    stated = [_stated_unit(columns, name) for name in names]
    units = [unit or stated[0], {"hours": "deg"}.get(unit or "", unit) or stated[1]]
    if units[0] is None and units[1] != "rad":
        _require_degrees(columns, coordinates)
    # Hours go with degrees, and radians with radians.
    units = [each or ("rad" if "rad" in units else "deg") for each in units]
    longitude, latitude = (
        _angles(columns, name, rows, unit or told) * _DEGREES[each or "deg"]
        for name, told, each in zip(names, stated, units, strict=True)
    )
    for name, values, limit in zip(names, (longitude, latitude), (360, 90), strict=True):
        if np.any(wrong := np.abs(values) > limit + 1e-4):
            raise InputError(
                f"{columns.source} has {values[wrong][0]:g}° in {name}, which is beyond ±{limit}°. "
                "Check coordinates and angle_unit, or leave such rows out with select."
            )
    colatitude = np.clip(np.radians(90 - latitude), 0, math.pi)
    return np.column_stack([colatitude, np.radians(longitude % 360)]), units[0] or "deg"


def _stated_unit(columns: Columns, name: str) -> str | None:
    """By the file's header, or by the end of the column's name."""
    header = _plain(columns.units.get(name, ""))
    for unit, pattern in _UNITS.items():
        if re.fullmatch(pattern, header):
            return unit
    endings = (
        u for u, pattern in _UNITS.items() if re.fullmatch(f".{{2,}}?({pattern})", _plain(name))
    )
    return next(endings, None) if header in ("", "none") else None


def _angles(columns: Columns, name: str, rows: Rows, unit: str | None) -> Array:
    values = columns.values(name, rows)
    if values.dtype.kind != "U" or not any(map(_SEXAGESIMAL.fullmatch, values[:100])):
        return columns.numbers(name, rows)
    if unit is None and not columns.units.get(name):
        raise InputError(
            f"{columns.source} has sexagesimal angles in {name}, such as {values[0]}. Set "
            "angle_unit to hours or to deg, for the longitude."
        )

    def angle(text: str) -> float:
        if not _SEXAGESIMAL.fullmatch(text):
            return math.nan
        parts = (float(part) / 60**at for at, part in enumerate(re.findall(r"[\d.]+", text)))
        return math.copysign(sum(parts), -1 if text.startswith("-") else 1)

    return np.array(list(map(angle, values)))


def _require_degrees(columns: Columns, coordinates: Coordinates) -> None:
    """Of a catalogue that states no unit. All its rows count, and not only the selected ones."""
    longitude, latitude = (
        np.abs(_angles(columns, name, slice(None), None))
        for name in (coordinates.longitude, coordinates.latitude)
    )
    widest, highest = (np.max(a, initial=0, where=np.isfinite(a)) for a in (longitude, latitude))
    possible = ["rad"] * bool(widest <= 2 * math.pi + 1e-6 and highest <= math.pi + 1e-6)
    possible += ["hours"] * bool(widest <= 24 and coordinates.frame in ("equatorial", None))
    if possible:
        words = " or ".join({"rad": "radians"}.get(unit, unit) for unit in possible)
        raise InputError(
            f"{columns.source} states no unit, and {coordinates.longitude} stays below "
            f"{widest:.3g}, so it may be in {words}. Set angle_unit to deg or "
            f"{' or '.join(possible)}."
        )
