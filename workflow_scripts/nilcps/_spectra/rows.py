"""Interpolation between rows of a coupling matrix, whose features move with their bins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._types import Array, IntArray

# The largest step of `Bins._positions` between rows that are known.
_WIDEST_STEP = 1.2


@dataclass(frozen=True)
class Bins:
    starts: IntArray
    ends: IntArray
    """One past each bin's last multipole."""
    length: int
    """Of a row."""

    @classmethod
    def of(cls, binning: Array) -> "Bins":
        inside, length = binning != 0, binning.shape[-1]
        return cls(inside.argmax(axis=1), length - inside[:, ::-1].argmax(axis=1), length)

    @property
    def middles(self) -> Array:
        return (self.starts + self.ends) / 2

    @property
    def _positions(self) -> Array:
        """Rows change with the logarithms of their distances from ℓ = 0 and from the band limit."""
        return np.log(self.middles / (self.length - self.middles))

    def spread(self, rows: IntArray) -> list[int]:
        """The first and the last of these rows, and enough between them."""
        positions = self._positions[rows]
        steps = int(np.ceil(np.ptp(positions) / _WIDEST_STEP))
        wanted = np.linspace(positions[0], positions[-1], steps + 1)
        return np.unique(rows[np.abs(positions - wanted[:, None]).argmin(axis=1)]).tolist()

    def interpolated(self, rows: Array, known: Sequence[int], row: int) -> Array:
        """From the nearest ``known`` of ``rows``, which end in the axes (bin, ℓ)."""
        after = int(np.searchsorted(known, row))
        low, high = known[after - 1], known[after]
        share = np.interp(self._positions[row], self._positions[[low, high]], [0, 1])
        lower, upper = (
            self._moved(rows[..., edge_row, :], edge_row, row) for edge_row in (low, high)
        )
        return (1 - share) * lower + share * upper

    def _moved(self, values: Array, source: int, target: int) -> Array:
        """One bin's row on another, with its sum. It shifts near the bin, and stretches beyond."""
        both = [source, target]
        below, above = self.starts[both].min() / 2, (self.length - self.ends[both].max()) / 2
        there, here = (
            [0, low - below, low, high, high + above, self.length]
            for low, high in zip(self.starts[both], self.ends[both], strict=True)
        )
        edges = np.arange(self.length + 1)
        origins = np.interp(edges, here, there)
        sums = np.cumulative_sum(values, axis=-1, include_initial=True)
        return np.diff(
            np.apply_along_axis(lambda values: np.interp(origins, edges, values), -1, sums)
        )
