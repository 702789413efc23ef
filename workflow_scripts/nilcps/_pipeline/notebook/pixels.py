"""ILC maps in the pixels that the channels' maps came in."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._files.maps.arrays import array_planes
from nilcps._files.memory import InMemory
from nilcps._pipeline.notebook.saving import ArrayWithHeader
from nilcps._sphere.car import Car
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

    @cached_property
    def _order(self) -> IntArray:
        """For each pixel of the image, the one of the grid. It is −1 beyond a pole."""
        assert self.like is not None
        _, wcs, shape = self.like
        numbers: Any = np.arange(math.prod(shape)).reshape(shape).view(ArrayWithHeader)
        numbers.wcs = wcs
        taken, grid = array_planes(InMemory("the map", numbers))[0].read()
        order = np.full(shape, -1)
        order.flat[taken.astype(np.intp)] = np.arange(len(taken))
        # An image may repeat its first columns after a whole turn.
        assert isinstance(grid, Car)
        order[:, grid.shape[1] :] = order[:, : shape[1] - grid.shape[1]]
        return order

    def arranged(self, values: Array) -> Any:
        """From the order of `pixelisation`."""
        if self.like is None:
            return values
        kind, wcs, _ = self.like
        image = values[..., self._order]
        image[..., self._order < 0] = np.nan
        result: Any = image.view(kind)
        result.wcs = wcs.deepcopy()
        return result
