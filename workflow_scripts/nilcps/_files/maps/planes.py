"""One map of a file, with what its headers say of it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.columns import Meaning, meaning_of
from nilcps._sphere.frames import Frame, in_prose
from nilcps._sphere.healpix import LARGEST_VALUE
from nilcps._sphere.sampled import Grid
from nilcps._types import Array

_FRAME_CARDS = (
    "COORDSYS", "SKYCOORD", "COORDTYP", "COORDTYPE", "COORD", "COORDS", "CSYS", "FRAME", "COORDREF",
)  # fmt: skip
_FRAME_VALUES: dict[Frame, str] = {
    "galactic": r"G|GAL.*",
    "equatorial": r"[CQ]|EQ.*|CEL.*|ICRS|FK[45].*|J2000|RA.?DEC",
    "ecliptic": r"E|ECL.*",
}


@dataclass(frozen=True)
class Cards:
    """The headers that speak of a plane, its own first."""

    headers: Sequence[Any] = ()

    def text(self, *names: str) -> str:
        values = (header.get(name) for header in self.headers for name in names)
        return next((text for v in values if v is not None and (text := str(v).strip())), "")

    def word(self, *names: str) -> str:
        return self.text(*names).upper()

    def says(self, name: str) -> bool:
        return self.word(name) in ("T", "TRUE", "1")


@dataclass(frozen=True, eq=False)
class Plane:
    source: object
    name: str
    meaning: Meaning
    unit: str
    load: Callable[[], tuple[Array, Grid | None]]
    """Its own copy of the pixels and their grid, or a field and None."""
    cards: Cards = Cards()
    hdu: int = 0
    extension: str = ""
    usual_frame: Frame | None = None
    usual_convention: str = "COSMO"
    """These two are its format's, where no card says."""
    polarisation: str = "QU"
    """The two parameters that its format keeps polarisation in."""

    def read(self) -> tuple[Array, Grid | None]:
        """With NaN for every kind of missing pixel."""
        values, grid = self.load()
        if grid is not None:
            for flag in {header.get("BAD_DATA") for header in self.cards.headers} - {None, ""}:
                values[np.isclose(values, float(flag), rtol=1e-6, atol=0)] = np.nan
            values[~(np.abs(values) < LARGEST_VALUE)] = np.nan
        return values, grid

    @property
    def frame(self) -> Frame | None:
        stated = {
            frame: card
            for header in self.cards.headers
            for card in _FRAME_CARDS
            for frame, pattern in _FRAME_VALUES.items()
            if re.fullmatch(pattern, Cards([header]).word(card))
        }
        if len(stated) > 1:
            listed = " but ".join(f"{card} says {in_prose(f)}" for f, card in stated.items())
            raise InputError(
                f"{self.source} has two frames: {listed}. Settle it with the key frame."
            )
        return next(iter(stated), self.usual_frame)

    @property
    def stated_convention(self) -> str | None:
        word = self.cards.word("POLCCONV", "POLCONV").replace("HEALPIX", "COSMO")
        if word not in ("", "COSMO", "IAU"):
            raise InputError(
                f"{self.source} has POLCCONV = {word}. Settle it with convention: cosmo or iau."
            )
        return word or None


def across_extensions(groups: Sequence[Sequence[Plane]], in_order: bool) -> list[Plane]:
    """Where each extension holds one map, its name or its place says which.

    ``in_order`` is for formats that put I, Q and U into three extensions, in that order.
    """

    def holds_one(planes: Sequence[Plane]) -> bool:
        sky_meanings = [plane.meaning for plane in planes if plane.meaning.kind == "sky"]
        return (
            len(sky_meanings) == 1
            and sky_meanings[0].stokes in ("", "I")
            and not sky_meanings[0].tag
        )

    named = [meaning_of(group[0].cards.text("POLTYPE") or group[0].extension) for group in groups]
    single = [at for at, group in enumerate(groups) if holds_one(group)]
    if in_order and len(single) == 3 and not any(named[at].stokes for at in single[1:]):
        for at, stokes in zip(single, "IQU", strict=True):
            named[at] = Meaning(stokes=stokes)
    planes = []
    for at, (group, outer) in enumerate(zip(groups, named, strict=True)):
        for plane in group:
            meaning = plane.meaning
            if at in single and outer.stokes and (len(groups) > 1 or outer.stokes in ("Q", "U")):
                meaning = replace(meaning, stokes=outer.stokes, tag=outer.tag)
            if meaning.kind in ("sky", "matrix") and outer.kind not in ("sky", "matrix"):
                meaning = replace(meaning, kind=outer.kind)
            planes.append(replace(plane, meaning=meaning))
    return planes
