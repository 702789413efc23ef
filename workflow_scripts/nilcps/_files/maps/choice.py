"""Open a file as planes, and choose among them by the user's keys or the header, or refuse."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._files.hdus import open_fits, tables_in
from nilcps._files.maps.alm_tables import alm_planes, holds_alm
from nilcps._files.maps.arrays import array_planes
from nilcps._files.maps.columns import letter_of
from nilcps._files.maps.healpix_tables import not_healpix, table_planes
from nilcps._files.maps.images import image_planes
from nilcps._files.maps.planes import Plane
from nilcps._files.maps.request import FileMap, Request
from nilcps._files.memory import InMemory, Input
from nilcps._sphere.frames import Frame
from nilcps._sphere.sampled import Grid
from nilcps._types import Array

_MOST_LISTED = 20


@dataclass
class Offer:
    """The planes of one file."""

    source: Input
    planes: Sequence[Plane]
    remarks: list[str] = field(default_factory=list)

    def label(self, plane: Plane) -> str:
        """With its HDU, if the name alone does not tell."""
        is_unique = sum(candidate.name == plane.name for candidate in self.planes) == 1
        return plane.name if is_unique else f"{plane.name} of HDU {plane.hdu}"

    def listed(self, planes: Sequence[Plane] | None = None) -> str:
        labels = [self.label(plane) for plane in (self.planes if planes is None else planes)]
        return ", ".join(labels[:_MOST_LISTED] + ["…"] * (len(labels) > _MOST_LISTED))

    def of_kind(self, *kinds: str) -> list[Plane]:
        return [plane for plane in self.planes if plane.meaning.kind in kinds]

    def named(self, column: int | str, pool: Sequence[Plane]) -> Plane:
        """By its number, its name or its extension's, or by its Stokes letter within ``pool``."""
        word, letter = str(column).strip().upper(), letter_of(column)
        matching = [
            plane for plane in self.planes if isinstance(column, str) and plane.name.upper() == word
        ]
        if not matching and word.isdecimal():
            matching = list(self.planes[int(word) :][:1])
        matching = matching or [plane for plane in pool if plane.extension.upper() == word]
        if not matching and letter:
            matching = [plane for plane in pool if plane.meaning.stokes == letter]
            matching = matching or list(pool) * (letter == "I" and is_plain(pool))
        if not matching:
            raise InputError(
                f"{self.source} has no column {column}. Set column to a number from 0 to "
                f"{len(self.planes) - 1}, or to one of: {self.listed()}."
            )
        return self.one_of(matching, f"column {column}")

    def one_of(self, candidates: Sequence[Plane], what: str, tag: str | None = "") -> Plane:
        """The only one, or the only one whose name has this tag, or else a refusal.

        With a tag of ``None``, no name is preferred.
        """
        best = [candidate for candidate in candidates if candidate.meaning.tag == tag] or candidates
        if len(best) > 1 and not _are_copies(best):
            key = "column" if len({plane.name for plane in best}) > 1 else "hdu"
            raise InputError(
                f"{self.source} has several candidates for {what}: {self.listed(best)}. "
                f"Set {key} to choose."
            )
        if not tag and (others := [candidate for candidate in candidates if candidate not in best]):
            self.remarks.append(f"{self.label(best[0])} is read, and not {self.listed(others)}")
        return best[0]


def is_plain(planes: Sequence[Plane]) -> bool:
    """Whether these are one map whose name claims no Stokes parameter but I."""
    return len(planes) == 1 and planes[0].meaning.stokes in ("", "I")


def _are_copies(planes: Sequence[Plane]) -> bool:
    """WMAP repeats N_OBS in a second extension."""
    if len({plane.name for plane in planes}) > 1:
        return False
    first = planes[0].read()[0]
    return all(np.array_equal(first, plane.read()[0], equal_nan=True) for plane in planes[1:])


@contextmanager
def offer_of(source: Input, request: Request) -> Iterator[Offer]:
    if isinstance(source, InMemory):
        yield Offer(source, array_planes(source))
        return
    with open_fits(source) as hdus:
        yield Offer(source, _in_hdu(source, _planes(source, hdus, request), request.hdu))


def _planes(source: Input, hdus: Any, request: Request) -> list[Plane]:
    tables = tables_in(hdus)
    images = [hdu for hdu in hdus if hdu.is_image and hdu.header.get("NAXIS", 0) >= 2]
    if images and not any("NSIDE" in table.header for table in tables):
        return image_planes(source, hdus, images)
    if not tables:
        raise not_healpix(source, "it has no table")
    if holds_alm(tables[0]):
        return alm_planes(source, hdus, list(filter(holds_alm, tables)), request)
    return table_planes(source, hdus, tables, request.ordering or "")


def _in_hdu(source: Input, planes: list[Plane], hdu: int | str | None) -> list[Plane]:
    word = str(hdu).strip().upper()
    chosen = [
        plane
        for plane in planes
        if hdu is None or word in (str(plane.hdu), plane.extension.upper())
    ]
    if not chosen:
        offered = dict.fromkeys(f"{plane.hdu} {plane.extension}".strip() for plane in planes)
        raise InputError(
            f"{source} has no map in HDU {hdu}. Set hdu to one of: {', '.join(offered)}."
        )
    return chosen


def stated_frame(request: Request) -> Frame | None:
    """From the headers alone."""
    if request.frame is not None:
        return request.frame
    with offer_of(request.files[0], request) as offer:
        return offer.planes[0].frame


def found_in(
    offer: Offer, planes: Sequence[Plane], request: Request, values: Array, grid: Grid | None
) -> FileMap:
    frame = request.frame or planes[0].frame
    columns = offer.listed(planes)
    return FileMap(
        values, grid, planes[0].unit, frame, str(offer.source), columns, "", offer.remarks
    )


def read_together(offer: Offer, planes: Sequence[Plane]) -> tuple[Array, Grid | None]:
    """With a row for each."""
    first, grid = planes[0].read()
    if len(planes) == 1:
        return first[None], grid
    rows = np.empty((len(planes), len(first)))
    rows[0] = first
    del first
    for row, plane in zip(rows[1:], planes[1:], strict=True):
        values, plane_grid = plane.read()
        if plane_grid != grid or len(values) != len(row):
            raise InputError(
                f"{offer.source} has {offer.listed(planes)} at different resolutions or places. "
                "Give them in the same pixels."
            )
        row[:] = values
    return rows, grid
