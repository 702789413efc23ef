"""The bandpowers of one realisation by pair of components, and the budget made from them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd

from nilcps._layout import Layout
from nilcps._sky.beams import transfer
from nilcps._sky.component import SkyComponent
from nilcps._spectra.bandpowers import CROSS_SPLIT, difference_spectra
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._spectra.budget import in_order, part_of
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.tables import BINS, in_bins
from nilcps._sphere.harmonics import cross_spectra, filtered, power
from nilcps._terms.propagation import Propagated
from nilcps._types import Array, BoolArray, IntArray

BudgetParts = Mapping[tuple[str, str, str | None], Array]
"""By map, part and component: the auto and the cross-split bandpowers, with shape (2, bin)."""


@dataclass(frozen=True)
class ComponentBandpowers:
    """Each array ends in the axes (``Layout.pairs``, bin)."""

    auto: Array
    cross_split: Array
    """The first axes of both are y and z. Without splits, they are the same."""
    signal: Array
    unmasked: Array
    """In an auto-spectrum: the signal, and what it would be had only the window touched it.

    Both are 0 where the signal's whole sky is not known.
    """
    leakage: Array
    """In an auto-spectrum, the power that the masks have moved from E into B."""
    has_leakage: BoolArray
    """For each map, whether that is known."""
    refill: Array | None = None
    """For each component y: what its own power owes to refills from other frequencies."""

    @property
    def mask_effect(self) -> Array:
        return self.signal - self.unmasked

    def parts(
        self, components: Sequence[str], noise: Collection[str], layout: Layout
    ) -> BudgetParts:
        sums: dict[tuple[str, str, str | None], Array] = {}

        def add(p: str, part: str, component: str | None, values: Array) -> None:
            sums[p, part, component] = sums.get((p, part, component), 0) + values

        both = np.stack([self.auto, self.cross_split], axis=-2)[:, :, layout.autos]
        for (i, y), (j, z) in product(enumerate(components), repeat=2):
            for (p, signal), values in zip(layout.signals.items(), both[i, j], strict=True):
                add(p, part_of(signal, y, z, noise), y if y == z else None, values)
                add(p, "total", None, values)
        for at, (p, signal) in enumerate(layout.signals.items()):
            if self.has_leakage[at]:
                leaked = np.tile(self.leakage[layout.autos[at]], (2, 1))
                add(p, "leakage", signal, leaked)
                add(p, "signal", signal, -leaked)
            for y, by_pair in zip(
                components, () if self.refill is None else self.refill, strict=False
            ):
                # The windows have the signal's share.
                if y != signal and (refill := np.tile(by_pair[layout.autos[at]], (2, 1))).any():
                    add(p, "refill", y, refill)
                    add(p, part_of(signal, y, y, noise), y, -refill)
        return sums


def component_bandpowers(
    masked: Mapping[str, Propagated], coupling: ModeCoupling, layout: Layout
) -> ComponentBandpowers:
    """From components that are already under the mask."""
    p, q = np.transpose(layout.pairs)
    both = np.zeros((2, len(masked), len(masked), len(p), len(coupling.edges) - 1))
    for (y, first), (z, second) in combinations_with_replacement(enumerate(masked.values()), 2):
        auto = cross_spectra(first.alm, second.alm)
        pseudo = np.array([auto, auto - difference_spectra(first.differences, second.differences)])
        both[:, y, z] = coupling.bandpowers(pseudo)[:, p, q]
        both[:, z, y] = coupling.bandpowers(pseudo.swapaxes(1, 2))[:, p, q]
    signal, unmasked, leakage = np.zeros((3, *both.shape[3:]))
    has_leakage = np.zeros(len(layout.maps), dtype=bool)
    for at, (name, field) in enumerate(layout.signals_and_fields):
        part, row = masked.get(name), layout.autos[at]
        if part is not None and part.unmasked is not None and part.unmasked[at].any():
            signal[row], unmasked[row] = _signal_and_unmasked(part, at, coupling)
        if part is not None and part.leakage is not None and field == "B":
            leakage[row] = coupling.decoupling[at, at] @ power(part.leakage[at])
            has_leakage[at] = True
    refill = None
    if any(part.refilled is not None for part in masked.values()):
        refill = np.array([coupling.bandpowers(_of_refill(part))[p, q] for part in masked.values()])
    return ComponentBandpowers(both[0], both[1], signal, unmasked, leakage, has_leakage, refill)


def _of_refill(part: Propagated) -> Array:
    """Its spectra, less those that it would have without ``refilled``."""
    without = part.alm if part.refilled is None else part.alm - part.refilled
    return cross_spectra(part.alm, part.alm) - cross_spectra(without, without)


def _signal_and_unmasked(part: Propagated, at: int, coupling: ModeCoupling) -> tuple[Array, Array]:
    """The second is of a scalar on MASTER's own path, moved to the map's window functions."""
    assert part.unmasked is not None
    leak, alm = 0 if part.leakage is None else part.leakage[at], part.unmasked[at]
    last = coupling.filters_after_window[at]
    if coupling.removes_dipole:  # The windows already have what its fit leaves behind.
        alm = filtered(alm, np.where(np.arange(len(last)) < LOWEST_ELL, 0.0, 1.0))
    # Where the later filters follow the window, it also meets the multipoles that they remove.
    later = coupling.later_filters[at]
    before_window = filtered(alm, np.where(last == 0, 1, transfer(last, later)))
    pseudo = last**2 * coupling.windowed_power(before_window)
    unbeamed = transfer(coupling.earlier_filters[at] ** 2, power(alm))
    moved = (coupling.windows[at, at] - coupling.scalar_windows[at]) @ unbeamed
    signal = coupling.decoupling[at, at] @ power(part.alm[at] - leak)
    return signal, coupling.scalar_decoupling[at] @ pseudo + moved


def budget_table(
    columns: Mapping[tuple[str, str, str | None], Mapping[str, Array]],
    edges: IntArray,
    layout: Layout,
) -> pd.DataFrame:
    """``columns`` has the values of each of the `BudgetParts`, by the name of their column."""
    rows = [
        in_bins(edges, {"p": p, "part": part, "component": component}, **values)
        for (p, part, component), values in columns.items()
    ]
    return in_order(pd.concat(rows), layout.labels)


def budget_columns(splits: int) -> list[str]:
    """Those of the two rows of `BudgetParts` that a table shows."""
    return ["power", CROSS_SPLIT][: 1 + (splits > 1)]


def budget_tables(
    bandpowers: ComponentBandpowers,
    components: Sequence[str],
    noise: Collection[str],
    coupling: ModeCoupling,
    layout: Layout,
) -> dict[str, pd.DataFrame]:
    """By the names of their files."""
    parts, names = bandpowers.parts(components, noise, layout), budget_columns(coupling.splits)
    columns = {key: dict(zip(names, values, strict=False)) for key, values in parts.items()}
    return {
        "bandpower_budget": budget_table(columns, coupling.edges, layout),
        "mask_effect": _mask_table(bandpowers, coupling.edges, layout),
    }


def _mask_table(bandpowers: ComponentBandpowers, edges: IntArray, layout: Layout) -> pd.DataFrame:
    """The signal's bandpowers, against those of the same sky had only the window touched it."""
    signals, unmasked = bandpowers.signal[layout.autos], bandpowers.unmasked[layout.autos]
    rows = [
        in_bins(edges, {"p": p}, signal=signal, unmasked=whole, change=signal / whole - 1)
        for p, signal, whole in zip(layout.labels, signals, unmasked, strict=True)
        if whole.any()
    ]
    empty = pd.DataFrame(columns=["p", *BINS, "signal", "unmasked", "change"])
    return pd.concat(rows, ignore_index=True) if rows else empty


def with_unmasked(
    part: Propagated,
    name: str,
    by_field: Mapping[str, SkyComponent],
    coupling: ModeCoupling,
    layout: Layout,
) -> Propagated:
    """From the component's own a_ℓm, without the later filters."""
    unmasked = np.zeros_like(part.alm)
    for at, (signal, field) in enumerate(layout.signals_and_fields):
        if signal == name and field in by_field:
            later = coupling.later_filters[at]
            unmasked[at] = filtered(by_field[field].alm[0], transfer(later, np.ones_like(later)))
    return replace(part, unmasked=unmasked)
