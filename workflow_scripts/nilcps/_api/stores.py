"""Where a `Decomposition` finds its results: in memory, or in a folder.

Each goes by the path that its analysis declares for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from nilcps._analyses.bandpowers.sacc_file import read_sacc
from nilcps._analyses.inference.chain import read_chain
from nilcps._config.base import files_in
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.csv import read_csv
from nilcps._files.finished_run import FinishedRun
from nilcps._files.fits import read_written
from nilcps._files.written import checksum
from nilcps._ilc.weights import ScaleWeights
from nilcps._pipeline.notebook.preparation import Preparation, preparation_like
from nilcps._pipeline.notebook.saving import keys_of, named_freely
from nilcps._pipeline.weights import Weights
from nilcps._types import Array

_SACC = "spectra/bandpowers.fits"


class Store(Protocol):
    def has(self, path: str) -> bool: ...

    def table(self, path: str) -> pd.DataFrame: ...

    def arrays(self, path: str, wanted: Callable[[str], bool]) -> dict[str, Any]: ...

    def pixels(self, path: str) -> Array:
        """Of a map file, with a row for each column if it has several."""

    def scale(self, dataset: str, field: str, scale: int) -> ScaleWeights: ...

    def preparation(self) -> Preparation:
        """For more maps like the observed ones."""

    def covariance_and_windows(self) -> tuple[Array, Array]:
        """Of the best bandpowers. The windows have shape (spectrum, bin, ℓ)."""


@dataclass
class InMemoryStore:
    products: dict[str, Any]
    """A function stands for a table that has not been needed yet."""
    weights: dict[str, Weights]
    """Each has the run's preparation."""

    def has(self, path: str) -> bool:
        return path in self.products

    def table(self, path: str) -> pd.DataFrame:
        if callable(self.products[path]):
            self.products[path] = self.products[path]()
        product = self.products[path]
        return product if path.endswith(".csv") else product.samples

    def arrays(self, path: str, wanted: Callable[[str], bool]) -> dict[str, Any]:
        return {key: array for key, array in self.products[path].items() if wanted(key)}

    def pixels(self, path: str) -> Array:
        return self.products[path].array()

    def scale(self, dataset: str, field: str, scale: int) -> ScaleWeights:
        return self.weights[dataset].scales[field][scale]

    def preparation(self) -> Preparation:
        preparation = next(iter(self.weights.values())).preparation
        assert preparation is not None
        return preparation

    def covariance_and_windows(self) -> tuple[Array, Array]:
        return self.products[_SACC].bandpowers.covariance, self.products[_SACC].windows


class FolderStore:
    def __init__(self, run: FinishedRun) -> None:
        self._run, self._folder = run, run.path

    def has(self, path: str) -> bool:
        return self._run.has(self._folder / path)

    def table(self, path: str) -> pd.DataFrame:
        file = self._folder / path
        return read_csv(file) if file.suffix == ".csv" else read_chain(file)[0]

    def arrays(self, path: str, wanted: Callable[[str], bool]) -> dict[str, Any]:
        return store.load_arrays(self._folder / path, wanted)

    def pixels(self, path: str) -> Array:
        try:
            return read_written(self._folder / path)
        except (OSError, TypeError, ValueError, IndexError) as error:
            raise store.unreadable(self._folder / path, error) from None

    def scale(self, dataset: str, field: str, scale: int) -> ScaleWeights:
        """In the order of ``run.json``, even if a later run has replaced the file."""
        path = self._run.weights_path(dataset == "data", field, scale)
        stored, labels = self._run.weights(path, field)
        maps, channels = self._run.layout.preserved[field], self._run.record["channels"]
        if not ({*maps} <= {*labels.preserved} and {*channels} == {*labels.channels}):
            raise InputError(
                f"{path} has other maps or channels than run.json, from a run that did not finish. "
                "Run that config to its end."
            )
        rows = [*map(labels.preserved.index, maps)], [*map(labels.channels.index, channels)]
        return replace(stored, alm=stored.alm[np.ix_(*rows)])

    def covariance_and_windows(self) -> tuple[Array, Array]:
        layout = self._run.layout
        return read_sacc(self._folder / _SACC, layout.labels, len(layout.pairs))

    def preparation(self) -> Preparation:
        record = self._run.record
        config = Config.model_validate(record["config"])
        # The config's paths start from the directory in which it was run.
        folder, inside = self._folder.resolve(), Path(config.output_dir).parts
        is_in_place = folder.parts[-len(inside) :] == inside and folder.parts != inside
        start = Path(*folder.parts[: -len(inside)]) if is_in_place else Path.cwd()
        config = Config.model_validate(named_freely(keys_of(config, start)))
        preparation = preparation_like(config, record.get("files", []), record.get("frame"))
        known = {start / name: value for name, value in record.get("checksums", {}).items()}
        for path in files_in(preparation.config):
            if not path.is_file():
                raise InputError(
                    f"{self._folder}: its weights need {path}, which does not exist. Open the "
                    "folder from the directory in which it was run."
                )
            if known.get(path) not in (None, checksum(path)):
                raise InputError(
                    f"{self._folder}: its weights need {path}, which has changed since the run. "
                    "Restore that file, or run again."
                )
        return preparation
