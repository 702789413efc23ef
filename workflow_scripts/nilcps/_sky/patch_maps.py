"""The channels' maps of a patch after every step in pixels: far smaller than their a_ℓm."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from nilcps._sky.component import SkyComponent, split_up
from nilcps._sphere.car import Car
from nilcps._sphere.harmonics import alm_size
from nilcps._types import SINGLE, Array


@dataclass(frozen=True)
class PatchMaps:
    """Of T, in single precision. Its names are stored keys."""

    pixels: tuple[Array, ...]
    """For each channel, with shape (mean and differences, pixel). It is empty for an unused one."""
    grids: Array
    """For each channel, the numbers of its `Car`."""
    filters: Array
    """To the common beam, with shape (channel, ℓ)."""

    @classmethod
    def of(cls, maps: Sequence[tuple[list[Array], Car] | None], filters: Array) -> "PatchMaps":
        """From each used channel's splits, with their grid."""
        pixels, grids = [np.zeros((0, 0))] * len(maps), np.zeros((len(maps), 6))
        for at, (splits, grid) in ((at, each) for at, each in enumerate(maps) if each):
            pixels[at] = split_up(splits).astype(SINGLE)
            grids[at] = *grid.shape, *astuple(grid)[1:]
        return cls(tuple(pixels), grids, filters)

    def component(
        self, lmax: int | None = None, differences: bool = True, step: int = 1
    ) -> SkyComponent:
        """With a ``step``, the m that are no multiples of it are left 0."""
        filters = self.filters if lmax is None else self.filters[:, : lmax + 1]
        count = max(map(len, self.pixels)) if differences else 1
        parts: Array = np.zeros((count, len(filters), alm_size(filters.shape[-1] - 1)), SINGLE)
        for at, (pixels, (rows, columns, *angles)) in enumerate(
            zip(self.pixels, self.grids.tolist(), strict=True)
        ):
            grid = Car((int(rows), int(columns)), *angles)
            for alm, part in zip(parts[:, at], pixels, strict=False):
                grid.add_sum(alm[None], part[None], filters[at, : grid.lmax + 1], step)
        return SkyComponent.from_channels(parts[0], parts[1:] if count > 1 else None)
