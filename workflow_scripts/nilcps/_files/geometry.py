"""The pixels in which maps are written: HEALPix, or those of a CAR image."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.choice import offer_of
from nilcps._files.maps.images import as_image, pixel_order
from nilcps._files.maps.request import Request
from nilcps._files.memory import InMemory
from nilcps._sphere.car import Car
from nilcps._sphere.frames import Frame, Rotation
from nilcps._sphere.sampled import Pixelisation, placed
from nilcps._types import Array, IntArray

# The cards that place an image's first two axes on the sky.
_PLACING = r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)[12]|(PC|CD)[12]_[12]|RADESYS|EQUINOX|L..POLE"


@dataclass(frozen=True)
class Geometry:
    pixelisation: Pixelisation
    frame: Frame | None
    """That of the pixels."""
    header: Any = None
    """Of a CAR image, the cards of its coordinates."""
    shape: tuple[int, ...] = ()

    @cached_property
    def _order(self) -> IntArray:
        return pixel_order("the map", self.header, self.shape)[0]

    def arranged(self, values: Array) -> Array:
        """As the file has them, from the order of ``pixelisation``."""
        return values if self.header is None else as_image(values, self._order)


def geometry_like(request: Request, frame: Frame | None) -> Geometry:
    """That of a map. ``frame`` is the run's."""
    from astropy.io import fits

    source = request.files[0]
    with offer_of(source, request) as offer:
        plane = offer.planes[0]
        grid, own_frame = plane.read()[1], request.frame or plane.frame or frame
        cards = plane.cards.headers[0]
    if grid is None:
        raise InputError(f"{source} holds a_ℓm, which have no pixels. Name a map.")
    pixelisation = placed(grid, Rotation.between(own_frame, frame))
    if not isinstance(grid, Car):
        return Geometry(pixelisation, own_frame)
    shape = (
        source.values.shape[-2:]
        if isinstance(source, InMemory)
        else (cards["NAXIS2"], cards["NAXIS1"])
    )
    header = fits.Header({key: cards[key] for key in cards if re.fullmatch(_PLACING, key)})
    return Geometry(pixelisation, own_frame, header, shape)


class ArrayWithHeader(np.ndarray[Any, Any]):
    """Stands for a pixell map or an astropy quantity, by the attribute ``wcs`` or ``unit``."""


def with_header(image: Array, header: Any) -> Any:
    """A pixell map if pixell is installed, and else an array with the attribute ``wcs``."""
    from astropy.wcs import WCS

    wcs = WCS(header, naxis=2, fix=False)
    try:
        from pixell import enmap
    except ImportError:
        result: Any = image.view(ArrayWithHeader)
        result.wcs = wcs
        return result
    return enmap.ndmap(image, wcs)
