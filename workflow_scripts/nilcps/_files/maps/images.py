"""CAR maps, as pixell, ACT, SO and SPT store them: images with a world coordinate system."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.columns import Meaning, meaning_of
from nilcps._files.maps.planes import Cards, Plane, across_extensions
from nilcps._sphere.car import Car
from nilcps._sphere.frames import Frame
from nilcps._types import Array, IntArray

_FRAMES: dict[str, Frame] = {"RA": "equatorial", "GLON": "galactic", "ELON": "ecliptic"}
# In pixels. Headers round their steps.
_ROUNDING = 1e-2
# As pixell takes an axis of this length, and as the FITS standard numbers a STOKES axis.
_USUAL_STOKES = {1: "I", 2: "QU", 3: "IQU"}
_STOKES_CODES = dict(enumerate("IQUV", start=1))


def image_planes(source: object, hdus: Any, images: Sequence[Any]) -> list[Plane]:
    groups = []
    # A thumbnail or a table of weights may share the file.
    for image in [image for image in images if "CTYPE1" in image.header] or images:
        cards = Cards([image.header, hdus[0].header])
        extension = cards.text("WTYPE") if cards.says("ISWEIGHT") else ""
        location = {"hdu": hdus.index(image), "extension": extension or image.name}
        planes = planes_of_image(source, cards, image.shape, image)
        if len(planes) == 1 and cards.text("POLTYPE", "WTYPE"):
            name = extension or cards.text("POLTYPE")
            planes = [replace(planes[0], name=name, meaning=meaning_of(name))]
        groups.append([replace(plane, **location) for plane in planes])
    return across_extensions(groups, groups[0][0].cards.says("POLAR"))


def planes_of_image(source: object, cards: Cards, shape: Sequence[int], image: Any) -> list[Plane]:
    """``image.data`` is read only when a plane is."""
    outer = tuple(shape[:-2])
    numbers = range(len(shape), 2, -1)
    axis = next((at for at, n in enumerate(numbers) if cards.word(f"CTYPE{n}") == "STOKES"), None)
    # pixell reads a STOKES axis as IAU, and spt3g_software its flat maps.
    is_iau = axis is not None or cards.word("MAPTYPE") == "FLAT"
    longitude = cards.word("CTYPE1").partition("-")[0]
    return [
        Plane(
            source,
            name,
            meaning,
            cards.text("BUNIT"),
            partial(_pixels, source, cards.headers[0], image, index),
            cards,
            usual_frame=_FRAMES.get(longitude),
            usual_convention="IAU" if is_iau else "COSMO",
        )
        for index, (name, meaning) in zip(
            np.ndindex(outer), _names(cards, outer, axis), strict=True
        )
    ]


def _names(cards: Cards, outer: tuple[int, ...], axis: int | None) -> list[tuple[str, Meaning]]:
    """I, Q and U along one axis. The places on the others tell splits apart: I_0, I_1."""
    if axis is None:
        axis = max((at for at, length in enumerate(outer) if length > 1), default=0)
        letters = list(_USUAL_STOKES.get(outer[axis] if outer else 1, ""))
    else:
        number = len(outer) + 2 - axis
        value, step, pixel = (
            float(cards.text(f"{card}{number}") or 1) for card in ("CRVAL", "CDELT", "CRPIX")
        )
        codes = value + step * (np.arange(outer[axis]) + 1 - pixel)
        letters = [_STOKES_CODES.get(round(code), "") for code in codes]
    if not (letters and all(letters)):
        return [(f"PLANE_{at}", Meaning(is_anonymous=True)) for at in range(math.prod(outer))]
    names = []
    for index in np.ndindex(outer):
        others = [str(n) for at, n in enumerate(index) if at != axis and outer[at] > 1]
        names.append("_".join([letters[index[axis] if outer else 0], *others]))
    return [(name, meaning_of(name)) for name in names]


def pixel_order(source: object, header: Any, shape: Sequence[int]) -> tuple[IntArray, Car]:
    """For each pixel of an image, the one of its grid. It is −1 beyond a pole."""
    numbers = SimpleNamespace(data=np.arange(math.prod(shape)).reshape(shape))
    taken, grid = _pixels(source, header, numbers, ())
    order = np.full(shape, -1)
    order.flat[taken.astype(np.intp)] = np.arange(len(taken))
    # An image may repeat its first columns after a whole turn.
    order[:, grid.shape[1] :] = order[:, : shape[1] - grid.shape[1]]
    return order, grid


def as_image(values: Array, order: IntArray) -> Array:
    """From the order of the grid, on the last axis."""
    image = values[..., order]
    image[..., order < 0] = np.nan
    return image


def _pixels(source: object, header: Any, image: Any, index: tuple[int, ...]) -> tuple[Array, Car]:
    """In `Car`'s order."""
    kinds = [Cards([header]).word(f"CTYPE{axis}") for axis in (1, 2)]
    if not all(kind.endswith("-CAR") for kind in kinds) or kinds[0].split("-")[0] not in _FRAMES:
        what = f"in the projection {kinds[0]}" if kinds[0] else "without coordinates"
        raise InputError(
            f"{source} is an image {what}, not a HEALPix file or a CAR map. "
            "Give the map that it was made from, or reproject it with pixell."
        )

    def matrix(i: int, j: int) -> float:
        scaled = header.get(f"CDELT{i}", 1) * header.get(f"PC{i}_{j}", float(i == j))
        return float(header.get(f"CD{i}_{j}", scaled))

    if matrix(1, 2) or matrix(2, 1) or header.get("CROTA2") or header.get("CRVAL2"):
        raise InputError(
            f"{source} is a CAR map whose rows do not follow circles of latitude. Give one with "
            "CRVAL2 = 0 and no rotation, as pixell writes."
        )
    plane, steps = np.asarray(image.data)[index], (matrix(1, 1), matrix(2, 2))
    longitudes, latitudes = (
        header.get(f"CRVAL{axis}", 0) + step * (np.arange(length) + 1 - header[f"CRPIX{axis}"])
        for axis, step, length in zip((1, 2), steps, plane.shape[::-1], strict=True)
    )
    beyond = (np.abs(latitudes) - 90) / abs(steps[1])
    if beyond.max() >= 1 - _ROUNDING:
        raise InputError(f"{source} has rows beyond a pole. Cut them off.")
    # An inclusive downgrade can put the centre of its last, partial row there.
    rows = np.flatnonzero(beyond <= _ROUNDING)
    ring_length = 360 / abs(steps[0])
    if abs(ring_length - round(ring_length)) <= _ROUNDING:
        ring_length = round(ring_length)
    plane = plane[rows[0] : rows[-1] + 1, : int(ring_length)]
    car = Car(
        shape=(plane.shape[0], plane.shape[1]),
        first_colatitude=math.radians(90 - latitudes[rows].max()),
        first_longitude=math.radians(longitudes[: plane.shape[1]].min() % 360),
        spacing=math.radians(abs(steps[1])),
        ring_length=ring_length,
    )
    plane = plane[:: -1 if steps[1] > 0 else 1, :: 1 if steps[0] > 0 else -1]
    return np.array(plane, dtype=np.float64, order="C").ravel(), car
