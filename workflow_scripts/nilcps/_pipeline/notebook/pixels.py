"""ILC maps in the pixels that the channels' maps came in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._files.geometry import Geometry, with_header
from nilcps._files.maps.images import as_image, pixel_order
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Array, IntArray


@dataclass(frozen=True)
class OutputPixels:
    pixelisation: Pixelisation
    like: tuple[type, Any, tuple[int, ...]] | None = None
    """Of a pixell map: its class, its coordinate system and the shape of its image."""

    @classmethod
    def of(cls, pixelisation: Pixelisation, source: object) -> "OutputPixels":
        values = getattr(source, "values", None)
        if values is not None and hasattr(values, "wcs"):
            return cls(pixelisation, (type(values), values.wcs, values.shape[-2:]))
        return cls(pixelisation)

    @classmethod
    def of_geometry(cls, geometry: Geometry) -> "OutputPixels":
        if geometry.header is None:
            return cls(geometry.pixelisation)
        image = with_header(np.empty(0), geometry.header)
        return cls(geometry.pixelisation, (type(image), image.wcs, geometry.shape))

    @cached_property
    def _order(self) -> IntArray:
        assert self.like is not None
        _, wcs, shape = self.like
        return pixel_order("the map", wcs.to_header(), shape)[0]

    def arranged(self, values: Array) -> Any:
        """From the order of `pixelisation`."""
        if self.like is None:
            return values
        kind, wcs, _ = self.like
        result: Any = as_image(values, self._order).view(kind)
        result.wcs = wcs.deepcopy()
        return result
