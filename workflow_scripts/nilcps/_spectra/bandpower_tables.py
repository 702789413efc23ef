"""Bandpowers, their budget and their checks as tidy tables."""

from collections.abc import Collection, Mapping
from itertools import product

import numpy as np
import pandas as pd

from nilcps._layout import Layout
from nilcps._sky.beams import transfer
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._spectra.bins import LOWEST_ELL
from nilcps._spectra.budget import in_order, part_of
from nilcps._spectra.covariance import GaussianCovariance
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import (
    AUTO,
    CROSS_SPLIT,
    NULL_TESTS,
    Measurement,
    amplitude_weights,
    difference_spectra,
)
from nilcps._spectra.tables import tidy
from nilcps._sphere.harmonics import cross_spectra, filtered, power
from nilcps._terms.propagation import Propagated
from nilcps._types import Array, IntArray

BINS = ["ell_min", "ell_max"]


def in_bins(edges: IntArray, labels: Mapping[str, object], **values: object) -> pd.DataFrame:
    return pd.DataFrame({**labels, "ell_min": edges[:-1], "ell_max": edges[1:] - 1, **values})


def bandpower_table(
    skies: Mapping[str, Measurement], layout: Layout, edges: IntArray
) -> pd.DataFrame:
    names = layout.labels
    rows = [
        in_bins(
            edges,
            {"sky": sky, "estimator": estimator, "p": names[p], "q": names[q]},
            ell_eff=(edges[:-1] + edges[1:] - 1) / 2,
            power=found[estimator].power[at],
            error=found[estimator].error[at],
        )
        for sky, found in skies.items()
        for estimator in (AUTO, CROSS_SPLIT)
        if estimator in found
        for at, (p, q) in enumerate(layout.pairs)
    ]
    return pd.concat(rows, ignore_index=True)


def null_table(skies: Mapping[str, Measurement], layout: Layout, edges: IntArray) -> pd.DataFrame:
    rows = [
        in_bins(edges, {"sky": sky, "test": test, "p": p}, power=values, error=errors)
        for sky, found in skies.items()
        for test in found
        if test.startswith(NULL_TESTS)
        for p, values, errors in zip(
            layout.labels, found[test].power, found[test].error, strict=True
        )
    ]
    empty = pd.DataFrame(columns=["sky", "test", "p", *BINS, "power", "error"])
    return pd.concat(rows, ignore_index=True) if rows else empty


def budget_table(
    parts: Mapping[str, Propagated],
    decoupler: Decoupler,
    layout: Layout,
    noise: Collection[str],
) -> pd.DataFrame:
    """The parts of each map's bandpowers, from components that are already under the mask."""
    maps = np.arange(len(layout.maps))
    sums: dict[tuple[str, str, str | None], Array] = {}

    def add(p: str, part: str, component: str | None, values: Array) -> None:
        sums[p, part, component] = sums.get((p, part, component), 0) + values

    for (y, one), (z, other) in product(parts.items(), repeat=2):
        auto = cross_spectra(one.fields, other.fields)
        cross = auto - difference_spectra(one.differences, other.differences)
        bandpowers = decoupler.autos(np.array([auto, cross])[:, maps, maps]).swapaxes(0, 1)
        for (p, signal), values in zip(layout.signals.items(), bandpowers, strict=True):
            add(p, part_of(signal, y, z, noise), y if y == z else None, values)
            add(p, "total", None, values)
    for at, (p, (y, field)) in enumerate(layout.maps.items()):
        if field == "B" and y in parts and (leakage := parts[y].leakage) is not None:
            leaked = np.tile(decoupler.autos(power(leakage))[at], (2, 1))
            add(p, "leakage", y, leaked)
            add(p, "signal", y, -leaked)
    rows = [
        in_bins(
            decoupler.edges,
            {"p": p, "part": part, "component": component},
            power=auto,
            **({CROSS_SPLIT: cross} if decoupler.splits > 1 else {}),
        )
        for (p, part, component), (auto, cross) in sums.items()
    ]
    return in_order(pd.concat(rows), layout.labels)


def mask_table(
    parts: Mapping[str, Propagated], decoupler: Decoupler, layout: Layout
) -> pd.DataFrame:
    """The signal's bandpowers, against those of the same sky had only the window touched it."""
    rows = []
    for at, (p, name) in enumerate(layout.signals.items()):
        part = parts.get(name)
        if part is not None and part.unmasked is not None and part.unmasked[at].any():
            signal, unmasked = signal_and_unmasked(part, at, decoupler)
            values = {"signal": signal, "unmasked": unmasked, "change": signal / unmasked - 1}
            rows.append(in_bins(decoupler.edges, {"p": p}, **values))
    empty = pd.DataFrame(columns=["p", *BINS, "signal", "unmasked", "change"])
    return pd.concat(rows, ignore_index=True) if rows else empty


def signal_and_unmasked(part: Propagated, at: int, decoupler: Decoupler) -> tuple[Array, Array]:
    """The second is of a scalar on MASTER's own path, moved to the map's window functions."""
    assert part.unmasked is not None
    leak, field = 0 if part.leakage is None else part.leakage[at], part.unmasked[at]
    last = decoupler.filters_after_window[at]
    if decoupler.removes_dipole:  # The windows already have what its fit leaves behind.
        field = filtered(field, np.where(np.arange(len(last)) < LOWEST_ELL, 0.0, 1.0))
    # Where the later filters follow the window, it also meets the multipoles that they remove.
    later = decoupler.later_filters[at]
    before_window = filtered(field, np.where(last == 0, 1, transfer(last, later)))
    pseudo = last**2 * decoupler.windowed_power(before_window)
    unbeamed = transfer(decoupler.earlier_filters[at] ** 2, power(field))
    moved = (decoupler.windows[at, at] - decoupler.scalar_windows[at]) @ unbeamed
    signal = decoupler.decoupling[at, at] @ power(part.fields[at] - leak)
    return signal, decoupler.scalar_decoupling[at] @ pseudo + moved


def theory_tables(
    spectra: Array, names: Collection[str], decoupler: Decoupler, layout: Layout
) -> dict[str, pd.DataFrame]:
    """The CMB's spectra in the maps that preserve ``names``: whole, and binned with its scatter."""
    labels, maps = layout.labels, list(layout.maps.values())
    theory = np.array([[cmb_spectrum(spectra, f, g) for _, g in maps] for _, f in maps])
    beams = transfer(decoupler.filters_after_window, decoupler.beams)
    whole, binned, covariance = [], [], GaussianCovariance(decoupler, None)
    for p, q in layout.pairs:
        if maps[p][0] in names and maps[q][0] in names:
            whole.append(tidy({"p": [labels[p]], "q": [labels[q]]}, {"power": theory[p, q]}))
            variance = np.diag(covariance.of([(p, q)], theory * beams[:, None] * beams, 0 * theory))
            values = {"power": decoupler.windows[p, q] @ theory[p, q], "error": np.sqrt(variance)}
            binned.append(in_bins(decoupler.edges, {"p": labels[p], "q": labels[q]}, **values))
    tables = (pd.concat(rows, ignore_index=True) for rows in (whole, binned))
    return dict(zip(("theory", "theory_bandpowers"), tables, strict=True))


def equivalent_r(
    budget: pd.DataFrame, templates: Mapping[str, Array], covariances: Mapping[str, Array]
) -> tuple[pd.Series, pd.DataFrame]:
    """Each row of a B map over the bandpower of r = 1, and each part's weighted fit to all bins.

    Both mappings are by the map's label. The fit is for the cross-split estimator, if there is one.
    """
    by_row = pd.Series(np.nan, index=budget.index)
    column = CROSS_SPLIT if CROSS_SPLIT in budget else "power"
    fits = []
    keys = ["p", "part", "component"]
    for (p, part, component), rows in budget.groupby(keys, sort=False, dropna=False):
        if (template := templates.get(str(p))) is not None:
            by_row[rows.index] = rows["power"] / np.where(template > 0, template, np.nan)
            weights = amplitude_weights(template, covariances[str(p)])
            sigma = np.sqrt(weights @ covariances[str(p)] @ weights)
            fits.append((p, part, component, weights @ rows[column], sigma))
    return by_row, pd.DataFrame(fits, columns=[*keys, "r", "sigma_r"])
