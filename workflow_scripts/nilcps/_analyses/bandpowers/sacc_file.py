"""Bandpowers in SACC's format."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nilcps._files.atomic import atomic_path
from nilcps._files.store import FORMAT_VERSION
from nilcps._layout import Layout
from nilcps._spectra.bandpowers import Bandpowers
from nilcps._types import Array, IntArray

_SACC_LETTERS = {"T": "0", "E": "e", "B": "b"}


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
        file.add_covariance(self.bandpowers.covariance)
        with atomic_path(path) as partial:
            file.save_fits(str(partial), overwrite=True)


def read_sacc(path: Path, spectra: int) -> tuple[Array, Array]:
    """The covariance, and the windows with shape (spectrum, bin, ℓ)."""
    import sacc

    file = sacc.Sacc.load_fits(str(path))
    each = np.split(np.arange(len(file.mean)), spectra)
    return file.covariance.dense, np.array(
        [file.get_bandpower_windows(rows).weight.T for rows in each]
    )
