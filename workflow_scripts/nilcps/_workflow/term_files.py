"""The files of the legs, of the terms between them, and of direct propagation."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from nilcps._config.schema import SkyName
from nilcps._ilc.needlets import overlaps
from nilcps._workflow.folder import Folder


class TermFiles(Folder):
    def legs(self, name: str) -> list[str]:
        return self._for_fields(f"legs{{f}}/{name}.npz", self.setup.fields_of(name))

    def single_legs(self, name: str, channel: str, scale: str) -> list[str]:
        fields = [
            f for f in self.setup.fields_of(name) if int(scale) < len(self.setup.designs[f].filters)
        ]
        return self._for_fields(f"legs{{f}}/{name}/{channel}-{scale}.npz", fields)

    @property
    def parts(self) -> list[str]:
        named = ((name, self.setup.fields_of(name)) for name in self.setup.components)
        return [
            path for name, own in named for path in self._for_fields(f"parts{{f}}/{name}.npz", own)
        ]

    def ilc(self, sky: SkyName) -> list[str]:
        return (
            [self.cache("direct/ilc.npz")]
            if sky == "model"
            else self._for_fields("data_ilc{f}/data.npz")
        )

    def _overlapping_scales(self, y: str, z: str) -> list[tuple[int, int]]:
        """In any pair of the two components' fields."""
        filters = (
            [self.setup.designs[f].filters for f in self.setup.fields_of(one)] for one in (y, z)
        )
        found = (np.argwhere(overlaps(*pair)).tolist() for pair in product(*filters))
        return sorted({(n, m) for pairs in found for n, m in pairs})

    def _leg_pairs(self, y: str, z: str) -> Iterator[tuple[str, bool]]:
        """The name of each stored term, and whether it also stands for its mirror image."""
        channels = list(enumerate(self.config.channel_names))
        for (i, one), (j, other), (n, m) in product(
            channels, channels, self._overlapping_scales(y, z)
        ):
            if y != z or (i, n) <= (j, m):
                yield f"{y}-{z}/{one}-{other}-{n}-{m}", y == z and (i, n) != (j, m)

    def between(self, y: str, z: str, mirrored_only: bool = False) -> list[str]:
        names = [name for name, twice in self._leg_pairs(y, z) if twice or not mirrored_only]
        return [self.result(f"terms/{name}.npz") for name in names]

    @property
    def count(self) -> int:
        channels, count = len(self.config.channels), 0
        for y, z in self.requests.pairs:
            scales = self._overlapping_scales(y, z)
            ordered = channels**2 * len(scales)
            count += (
                ordered if y != z else (ordered + channels * sum(n == m for n, m in scales)) // 2
            )
        return count

    @property
    def blocks(self) -> list[str]:
        return [self.result(f"blocks/{y}-{z}.npz") for y, z in self.requests.pairs]
