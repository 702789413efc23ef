"""The terms of a run, from memory or from a results folder."""

import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from nilcps._config.base import suggestion
from nilcps._errors import InputError
from nilcps._figures.analysis import budget_figure
from nilcps._figures.propagation import propagation_figure
from nilcps._figures.style import Style
from nilcps._files import store
from nilcps._files.csv import read_csv
from nilcps._files.fits import read_sky
from nilcps._ilc.weights import ScaleWeights
from nilcps._spectra.budget import error_budget
from nilcps._spectra.closure import closure, error_scale
from nilcps._sphere import healpix
from nilcps._types import Array


class Decomposition:
    """The terms of one sky's ILC maps. Get one from `decompose` or `open_results`.

    Attributes
    ----------
    terms
        C_ℓ of each term for every (p, q, y, z, ℓ), with their sum ``analytic`` and ``direct``.
    total
        The same summed over y and z. Its ``direct`` is the spectrum of the ILC maps.
    f_sky
        The mean squared mask, or None without one. With a mask, spectra are pseudo-C_ℓ.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        run: Mapping[str, Any],
        ilc_map: Callable[[str], Array],
        weights: Callable[[int], ScaleWeights],
    ) -> None:
        self.terms = tables["terms"]
        self.total = tables["total"]
        self.f_sky: float | None = run["f_sky"]
        self._inputs = tables["inputs"]
        self._run = run
        self._style = Style(run["units"], self.f_sky)
        self._ilc_map = ilc_map
        self._weights = weights

    def __repr__(self) -> str:
        return (
            f"<nilcps.{type(self).__name__}: {', '.join(self._run['components'])} in the "
            f"{', '.join(self._run['preserved'])} maps, ℓ ≤ {self.terms['ell'].max()}>"
        )

    @property
    def closure_error(self) -> float:
        """The largest |analytic − direct| in `terms`, relative to the power of the two maps."""
        return closure(self.terms, error_scale(self.terms)).error

    def budget(self, bin_width: int | None = None) -> pd.DataFrame:
        """Signal, residuals, noise and ILC bias of each map, in about 12 ℓ-bins by default."""
        if bin_width is not None and bin_width < 1:
            raise InputError(f"bin_width: must be at least 1, not {bin_width}.")
        return error_budget(self.terms, self._run["noise"], bin_width)

    def ilc_map(self, preserved: str) -> Array:
        """The ILC map, as a HEALPix RING map in K_CMB or Compton-y."""
        return self._ilc_map(_known("preserved", preserved, self._run["preserved"]))

    def weight_map(self, preserved: str, channel: int, scale: int) -> Array:
        """The band-limited weight map that the terms use. Channels and scales count from 0."""
        p = self._run["preserved"].index(_known("preserved", preserved, self._run["preserved"]))
        channels, scales = len(self._run["channels"]), self._run["scales"]
        if not (0 <= channel < channels and 0 <= scale < scales):
            raise InputError(f"channel and scale must be below {channels} and {scales}.")
        return healpix.to_map(self._weights(scale).fields[p, channel], self._run["config"]["nside"])

    def plot_propagation(self) -> Figure:
        """Each term of each component in each ILC map, against direct propagation."""
        return propagation_figure(self._style, self.terms, self._inputs)

    def plot_budget(self, bin_width: int | None = None) -> Figure:
        """The figure of `budget`."""
        return budget_figure(self._style, self.budget(bin_width))


class Results(Decomposition):
    """A results folder of the workflow. Get one from `open_results`.

    Attributes
    ----------
    path
        The folder.
    config
        The run's config, with the defaults filled in.
    """

    def __init__(self, path: Path) -> None:
        if not (path / "run.json").is_file():
            raise InputError(
                f"{path} has no run.json. Give the output_dir of a run that has finished."
            )
        self.path = path
        run = store.load_record(path / "run.json")
        self.config: dict[str, Any] = run["config"]
        super().__init__(
            {name: self.table(name) for name in ("terms", "total", "inputs")},
            run,
            lambda p: read_sky(path / "maps" / f"ilc_{p}.fits").values,
            lambda scale: store.load(path / "weights" / f"scale_{scale}.npz", ScaleWeights),
        )

    def table(self, name: str) -> pd.DataFrame:
        """Any table under ``spectra/``, such as ``"cross"`` or ``"ensemble"``."""
        tables = {path.stem: path for path in self.path.glob("spectra/*.csv")}
        return read_csv(tables[_known("table", name, tables)])

    def coupling_matrix(self, p: str, q: str, y: str, z: str) -> Array:
        """K, with ``aa_ww`` = K @ C^{yz} for a spectrum without a beam."""
        path = self.path / "coupling" / f"{y}-{z}.npz"
        if not path.is_file():
            raise InputError(
                f"{path} does not exist. Run with coupling_matrices: true, and name two "
                "components that each have one spectral response."
            )
        names = [_known("preserved", name, self._run["preserved"]) for name in (p, q)]
        return store.load_arrays(path)["-".join(names)]


def open_results(path: str | os.PathLike[str] = "results") -> Results:
    """Open the ``output_dir`` of a finished run."""
    return Results(Path(path).expanduser())


def _known(what: str, name: str, names: Collection[str]) -> str:
    if name not in names:
        raise InputError(f"{what}: this run has no {name}. {suggestion(name, names)}")
    return name
