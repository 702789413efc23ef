"""Where a `Decomposition` finds its results: in memory, or in a folder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
from astropy.io import fits

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.csv import read_csv
from nilcps._files.exports import read_chain, read_sacc
from nilcps._files.finished_run import FinishedRun
from nilcps._files.maps.request import Request
from nilcps._files.maps.skies import read_sky
from nilcps._ilc.maps import among, healpix_map, mode_maps
from nilcps._ilc.separation import Separated
from nilcps._ilc.weights import ScaleWeights, Weights
from nilcps._layout import Layout
from nilcps._types import Array


class Store(Protocol):
    def table_names(self) -> list[str]: ...
    def table(self, name: str) -> pd.DataFrame: ...
    def arrays(self, name: str, wanted: Callable[[str], bool]) -> dict[str, Any] | None:
        """Of an npz file, by its path without the suffix. None if the run has none."""

    def ilc_map(self, sky: str, name: str) -> Array: ...
    def foreground_map(self, channels: Layout, mapped: Layout, name: str) -> Array: ...
    def mode_counts(self, field: str) -> Array: ...
    def weights(self, sky: str, field: str, scale: int) -> ScaleWeights: ...
    def covariance_and_windows(self) -> tuple[Array, Array]:
        """Of the best bandpowers. The windows have shape (spectrum, bin, ℓ)."""


@dataclass
class InMemoryStore:
    layout: Layout
    nside: int
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    later: dict[str, Callable[[], dict[str, pd.DataFrame]]] = field(default_factory=dict)
    """What makes each table that has not been needed yet."""
    files: dict[str, dict[str, Any]] = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)
    scales: dict[str, Weights] = field(default_factory=dict)
    separation: dict[str, Separated] = field(default_factory=dict)
    """Of the observed sky."""
    matrices: tuple[Array, Array] = field(default_factory=lambda: (np.zeros(0), np.zeros(0)))

    def table_names(self) -> list[str]:
        return list({**self.tables, **self.later})

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            self.tables |= self.later[name]()
        return self.tables[name]

    def arrays(self, name: str, wanted: Callable[[str], bool]) -> dict[str, Any] | None:
        found = self.files.get(name)
        return found and {key: array for key, array in found.items() if wanted(key)}

    def ilc_map(self, sky: str, name: str) -> Array:
        return healpix_map(self.fields[sky], self.layout, name, self.nside)

    def foreground_map(self, channels: Layout, mapped: Layout, name: str) -> Array:
        fields = np.concatenate([one.maps for one in self.separation.values()])
        return healpix_map(among(fields, channels, mapped), mapped, name, self.nside)

    def mode_counts(self, field: str) -> Array:
        return mode_maps(self.separation[field].modes, self.nside)

    def weights(self, sky: str, field: str, scale: int) -> ScaleWeights:
        return self.scales[sky][field][scale]

    def covariance_and_windows(self) -> tuple[Array, Array]:
        return self.matrices


def _read_map(path: Path, is_stokes: bool) -> Array:
    (first,) = read_sky(Request([path])).values
    if not is_stokes:
        return first
    return np.vstack([first, read_sky(Request([path]), polarised=True).values])


class Folder:
    def __init__(self, run: FinishedRun) -> None:
        self._run, self.path, self.layout = run, run.path, run.layout

    def _tables(self) -> dict[str, Path]:
        patterns = ("spectra/*.csv", "inference/*.csv", "inference/samples.txt")
        found = {path.stem: path for pattern in patterns for path in self.path.glob(pattern)}
        found |= {f"likelihood/{one.stem}": one for one in self.path.glob("likelihood/*.csv")}
        return {name: path for name, path in found.items() if self._run.has(path)}

    def table_names(self) -> list[str]:
        return list(self._tables())

    def table(self, name: str) -> pd.DataFrame:
        path = self._tables()[name]
        return read_csv(path) if path.suffix == ".csv" else read_chain(path)[0]

    def arrays(self, name: str, wanted: Callable[[str], bool]) -> dict[str, Any] | None:
        path = self.path / f"{name}.npz"
        return store.load_arrays(path, wanted) if self._run.has(path) else None

    def ilc_map(self, sky: str, name: str) -> Array:
        path = self.path / "maps" / f"{'ilc' if sky == 'model' else 'data'}_{name}.fits"
        return _read_map(path, name not in self.layout.maps)

    def foreground_map(self, channels: Layout, mapped: Layout, name: str) -> Array:
        return _read_map(self.path / "maps" / f"foreground_{name}.fits", name not in channels.maps)

    def mode_counts(self, field: str) -> Array:
        rows = fits.getdata(self.path / "maps" / f"modes{self.layout.suffix(field)}.fits")
        return np.array([rows[name] for name in rows.names], dtype=np.float64)

    def weights(self, sky: str, field: str, scale: int) -> ScaleWeights:
        """In the order of ``run.json``, even if a later run has replaced the file."""
        path = self._run.weights_path(sky == "data", field, scale)
        stored, labels = self._run.weights(path, field)
        maps, channels = self.layout.preserved[field], self._run.record["channels"]
        if not ({*maps} <= {*labels.preserved} and {*channels} == {*labels.channels}):
            raise InputError(
                f"{path} has other maps or channels than run.json, from a run that did not finish. "
                "Run that config to its end."
            )
        rows = [*map(labels.preserved.index, maps)], [*map(labels.channels.index, channels)]
        return ScaleWeights(stored.window, stored.fields[np.ix_(*rows)])

    def covariance_and_windows(self) -> tuple[Array, Array]:
        return read_sacc(self.path / "spectra" / "bandpowers.fits", len(self.layout.pairs))
