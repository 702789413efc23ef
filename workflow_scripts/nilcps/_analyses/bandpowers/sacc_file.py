"""Bandpowers in SACC's format."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._files.atomic import atomic_path
from nilcps._files.store import FORMAT_VERSION
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import Bandpowers
from nilcps._spectra.jackknife import joint_covariance
from nilcps._types import Array, IntArray

_SACC_LETTERS = {"T": "0", "E": "e", "B": "b"}


@dataclass(frozen=True)
class CrossEntries:
    """Bandpowers of the ILC maps times other surveys, one to a row. Its names are stored keys."""

    tracers: str
    """In JSON, by name: each one's ``quantity``, ``spin``, ``unit`` and ``redshifts``."""
    pairs: Any
    """The names of the ILC map and of the tracer."""
    ell: Array
    power: Array
    windows: Array
    covariance: Array
    with_autos: Array
    """The covariance of the ILC maps' own bandpowers with these."""

    def add_to(self, file: Any, ell: IntArray) -> None:
        import sacc

        for name, tracer in json.loads(self.tracers).items():
            # The two share one set of names.
            label, keys = (
                name + "_tracer" * (name in file.tracers),
                {"quantity": tracer["quantity"]},
            )
            if tracer["redshifts"] is None:
                # sacc cannot read an empty unit back.
                keys |= {"spin": tracer["spin"], "map_unit": tracer["unit"] or "unknown"}
                file.add_tracer("Map", label, ell=ell, beam=np.ones(len(ell)), **keys)
            else:
                file.add_tracer("NZ", label, *map(np.array, tracer["redshifts"]), **keys)
            for p in dict.fromkeys(self.pairs[:, 0].tolist()):
                rows = np.all(self.pairs == [p, name], axis=1)
                kind, window = "cl_0" + "0e"[tracer["spin"] > 0], self.windows[rows].T
                values = self.ell[rows], self.power[rows], sacc.BandpowerWindow(ell, window)
                file.add_ell_cl(kind, p, label, *values)


@dataclass(frozen=True)
class SaccFile:
    """One tracer for each ILC map. The beam is removed, so the tracers' is 1."""

    bandpowers: Bandpowers
    windows: Array
    """With shape (spectrum, bin, ℓ)."""
    edges: IntArray
    layout: Layout
    units: Mapping[str, str]
    compton_maps: Collection[str]
    """Both go by the name of what a map preserves."""
    metadata: Mapping[str, str]
    crossed: CrossEntries | None = None
    """They follow the ILC maps' own."""

    def write(self, path: Path) -> None:
        import sacc

        file, layout = sacc.Sacc(), self.layout
        file.metadata.update(self.metadata, nilcpsv=FORMAT_VERSION)
        ell = np.arange(self.windows.shape[-1])
        for label, (name, field) in layout.maps.items():
            scalar = "cmb_tSZ" if name in self.compton_maps else "cmb_temperature"
            quantity, spin = (scalar, 0) if field == "T" else ("cmb_polarization", 2)
            beam = {"ell": ell, "beam": np.ones(len(ell))}
            file.add_tracer(
                "Map", label, quantity=quantity, spin=spin, map_unit=self.units[name], **beam
            )
        labels, letters = layout.labels, [_SACC_LETTERS[field] for _, field in layout.maps.values()]
        centres = (self.edges[:-1] + self.edges[1:] - 1) / 2
        for (p, q), power, windows in zip(
            layout.pairs, self.bandpowers.power, self.windows, strict=True
        ):
            window = sacc.BandpowerWindow(ell, windows.T)
            file.add_ell_cl(
                f"cl_{letters[p]}{letters[q]}", labels[p], labels[q], centres, power, window
            )
        covariance = self.bandpowers.covariance
        if (crossed := self.crossed) is not None:
            crossed.add_to(file, ell)
            covariance = joint_covariance(covariance, crossed.with_autos, crossed.covariance)
        file.add_covariance(covariance)
        with atomic_path(path) as partial:
            file.save_fits(str(partial), overwrite=True)


def read_sacc(path: Path, labels: Collection[str], spectra: int) -> tuple[Array, Array]:
    """Of the ILC maps' own spectra: the covariance, and the windows (spectrum, bin, ℓ)."""
    import sacc

    file = sacc.Sacc.load_fits(str(path))
    count = sum(set(point.tracers) <= set(labels) for point in file.data)
    each = np.split(np.arange(count), spectra)
    return file.covariance.dense[:count, :count], np.array(
        [file.get_bandpower_windows(rows).weight.T for rows in each]
    )
