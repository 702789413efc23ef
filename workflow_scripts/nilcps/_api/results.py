"""The results of a run, from memory or from a results folder."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nilcps._analyses.bandpowers.figures import bandpower_budget_figure, bandpowers_figure
from nilcps._analyses.cross.figures import cross_bandpowers_figure, cross_budget_figure
from nilcps._analyses.inference.figures import corner_figure
from nilcps._analyses.likelihood.figures import best_fit_figure, parameter_shifts_figure
from nilcps._analyses.registry import ANALYSES
from nilcps._analyses.stacks.figures import stack_budget_figure, stacks_figure
from nilcps._api.stores import FolderStore, Store
from nilcps._config.base import known_name
from nilcps._errors import InputError
from nilcps._figures.budget import budget_figure
from nilcps._figures.propagation import propagation_figure
from nilcps._figures.style import Style
from nilcps._files.finished_run import FinishedRun
from nilcps._ilc.maps import map_names
from nilcps._layout import Layout
from nilcps._pipeline.weights import Weights
from nilcps._plan.outputs import File
from nilcps._spectra.budget import error_budget
from nilcps._spectra.closure import closure, error_scale
from nilcps._sphere import healpix
from nilcps._types import Array
from nilcps._warnings import warn


class Decomposition:
    """The terms of a sky's ILC maps, and what follows from them.

    Get one from `decompose`, `analyse` or `open_results`. With several fields, a map is named
    like ``cmb_B``. Spectra are C_ℓ in K_CMB², with Compton-y in place of K_CMB for a y map.

    Attributes
    ----------
    terms : pandas.DataFrame
        C_ℓ of each term for every (p, q, y, z, ℓ), with their sum ``analytic`` and ``direct``.
        p and q are ILC maps, and y and z are components.
    total : pandas.DataFrame
        The same summed over y and z. Its ``direct`` is the spectrum of the ILC maps.
    f_sky : float or None
        The mean squared mask, or None without one. With a mask, the terms are pseudo-C_ℓ.
    warnings : list of str
        All that the run gave.

    Examples
    --------
    >>> import nilcps
    >>> config = {
    ...     "nside": 16,
    ...     "lmax": 32,
    ...     "channels": [
    ...         {"name": "f90", "frequency_ghz": 90, "noise_uk_arcmin": 500},
    ...         {"name": "f220", "frequency_ghz": 220, "noise_uk_arcmin": 900},
    ...     ],
    ...     "components": [{"name": y, "simulate": y} for y in ("dust", "noise")],
    ...     "needlets": {"type": "cosine", "peaks": [0, 33]},
    ...     "ilc": {"preserve": ["dust"]},
    ... }
    >>> result = nilcps.analyse(config)
    >>> len(result.terms.query("y == z == 'noise'")), result.ilc_map("dust").shape
    (33, (3072,))
    >>> result.plot_budget().savefig("budget.png")
    """

    def __init__(self, source: Store, run: Mapping[str, Any]) -> None:
        self._store, self._run, self._layout = source, run, Layout.of_record(run)
        if run["components"]:
            self.terms = self.table("terms")
            self.total = self.table("total")
        self.f_sky: float | None = run["f_sky"]
        self.warnings: list[str] = run.get("warnings", [])
        flat = run["config"].get("bandpowers", {}).get("flat", "cl")
        self._style = Style(run["units"], self._layout, self.f_sky, flat=flat)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in ("terms", "total"):
                raise InputError(
                    f"{name}: this run has no model of the sky. Add components to its config."
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        return (
            f"<nilcps.{type(self).__name__}: {', '.join(self._run['components']) or 'data'} in the "
            f"{', '.join(self._run['preserved'])} maps, ℓ ≤ {self._run['config']['lmax']}>"
        )

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the run.

        Parameters
        ----------
        name : str
            That of its file, such as ``"null_test"`` or ``"shifts"``. In a run with an inference
            too, the likelihood's shifts are ``"likelihood/shifts"``.
        """
        tables = self._tables()
        return self._store.table(tables[known_name("table", name, tables)])

    def _tables(self) -> dict[str, str]:
        """The path of each that the run has. Of two with one name, the later analysis keeps it."""
        tables = {}
        for file in (output for analysis in ANALYSES for output in analysis.outputs):
            if isinstance(file, File) and file.is_table and self._store.has(file.path):
                tables[file.key] = file.path
                if not file.path.startswith("spectra/"):
                    tables[str(Path(file.path).with_suffix(""))] = file.path
        return tables

    @property
    def closure_error(self) -> float:
        """The largest |analytic − direct| in `terms`, relative to the power of the two maps."""
        return closure(self.terms, error_scale(self.terms)).error

    def budget(self, bin_width: int | None = None) -> pd.DataFrame:
        """The signal, the residuals, the noise and the ILC bias of each map, as mean C_ℓ in bins.

        Parameters
        ----------
        bin_width : int, optional
            In multipoles. By default there are about 12 bins, which grow with ℓ.
        """
        if bin_width is not None and bin_width < 1:
            raise InputError(f"bin_width: must be at least 1, not {bin_width}.")
        return error_budget(self.terms, self._layout.signals, self._run["noise"], bin_width)

    def ilc_map(
        self,
        preserved: str,
        sky: str | None = None,
        *,
        split: int | None = None,
        component: str | None = None,
    ) -> Array:
        """An ILC map in K_CMB or Compton-y: HEALPix RING, or in the pixels of ``output_maps.like``.

        Parameters
        ----------
        preserved : str
            Its name. With E and B, a name without a field gives I, Q and U.
        sky : {"model", "data"}, optional
            By default the model, if the run has one.
        split : int, optional
            The map of this split, from 0. The run needs ``output_maps.splits``.
        component : str, optional
            What this component of the model leaves in it. It needs ``output_maps.components``.
        """
        name = known_name("preserved", preserved, map_names(self._layout))
        name += f"_split{split}" * (split is not None) + f"_from_{component}" * bool(component)
        path = f"maps/{'ilc' if self._sky(sky) == 'model' else 'data'}_{name}.fits"
        if (split is not None or component) and not self._store.has(path):
            raise InputError(
                f"{path} does not exist. Ask for one split or one of the model's components, and "
                "run with output_maps: {splits: true, components: true}."
            )
        return self._store.pixels(path)

    def foreground_map(self, channel: str) -> Array:
        """GNILC's map of the data, or else of the model, in HEALPix RING and K_CMB.

        Parameters
        ----------
        channel : str
            Its name, with any field as for `ilc_map`.
        """
        self._needing("foregrounds")
        every = Layout(dict.fromkeys(self._layout.fields, self._run["channels"]))
        path = f"maps/foreground_{known_name('channel', channel, map_names(every))}.fits"
        if not self._store.has(path):
            raise InputError(
                f"channel: {channel} serves no scale, so GNILC has no map of it. Add it to "
                "ilc.per_field, or check its beam."
            )
        return self._store.pixels(path)

    def foreground_modes(self, field: str | None = None) -> Array:
        """How many modes GNILC keeps, with shape (scale, pixel).

        Parameters
        ----------
        field : {"T", "E", "B"}, optional
            By default the run's first.
        """
        self._needing("foregrounds")
        fields = self._layout.fields
        suffix = self._layout.suffix(known_name("field", field or fields[0], fields))
        return np.atleast_2d(self._store.pixels(f"maps/modes{suffix}.fits"))

    def weight_map(
        self, preserved: str, channel: int | str, scale: int, sky: str | None = None
    ) -> Array:
        """A band-limited weight map in HEALPix RING, in the ILC map's unit over K_CMB.

        Parameters
        ----------
        preserved : str
            The name of the ILC map.
        channel : int or str
            Its name, or its number from 0.
        scale : int
            Its number from 0.
        sky : {"model", "data"}, optional
            By default the model, if the run has one.
        """
        name, field = self._layout.maps[known_name("preserved", preserved, self._layout.maps)]
        channels = self._run["channels"]
        scales = self._run.get("scales_of", {}).get(field, self._run["scales"])
        if isinstance(channel, str):
            channel = channels.index(known_name("channel", channel, channels))
        if channel not in range(len(channels)) or scale not in range(scales):
            raise InputError(f"channel and scale must be below {len(channels)} and {scales}.")
        weights = self._store.scale(self._sky(sky), field, int(scale)).alm
        p = self._layout.preserved[field].index(name)
        return healpix.to_map(weights[p, int(channel)], self._run["config"]["nside"])

    def weights(self, sky: str | None = None) -> Weights:
        """The weights of the run, to apply to other maps.

        Those maps are prepared as the observed ones were: with their mask, beams, pixel window and
        frame. A folder's weights need the masks, beams and bandpasses that its config names.

        Parameters
        ----------
        sky : {"data", "model"}, optional
            Whose weights to take. By default the data's, if the run has data.
        """
        dataset = self._sky(sky or ("data" if "data" in self._run["config"] else "model"))
        counts = self._run.get("scales_of", {})
        scales = {
            field: [
                self._store.scale(dataset, field, n)
                for n in range(counts.get(field, self._run["scales"]))
            ]
            for field in self._layout.fields
        }
        return Weights(self._layout, self._run["channels"], scales, self._store.preparation())

    def bandpowers(self) -> pd.DataFrame:
        """Decoupled bandpowers and their errors, of the model and of any data."""
        return self.table(self._needing("bandpowers"))

    def bandpower_budget(self) -> pd.DataFrame:
        """The parts of the model's bandpowers."""
        self._needing("bandpowers")
        return self.table("bandpower_budget")

    def covariance(self) -> Array:
        """That of the last rows of `bandpowers`: the data's, and cross-split, if it has those."""
        self._needing("bandpowers")
        return self._store.covariance_and_windows()[0]

    def windows(self, p: str, q: str) -> Array:
        """W with shape (bin, ℓ): the bandpowers of a whole-sky C_ℓ without a beam are W @ C.

        Parameters
        ----------
        p, q : str
            The names of two ILC maps.
        """
        self._needing("bandpowers")
        labels = self._layout.labels
        first, second = sorted(
            labels.index(known_name("preserved", name, labels)) for name in (p, q)
        )
        return self._store.covariance_and_windows()[1][self._layout.pairs.index((first, second))]

    def cross_covariance(self, sky: str | None = None) -> Array:
        """That of one sky's rows of ``table("cross_bandpowers")``, in their order.

        Parameters
        ----------
        sky : {"data", "model"}, optional
            By default that of the table's last rows.
        """
        return self._of_cross_bandpowers(sky, "covariance")

    def cross_windows(self, sky: str | None = None) -> Array:
        """W with shape (row, ℓ): each of those rows measures W @ C of a C_ℓ without beams.

        Parameters
        ----------
        sky : {"data", "model"}, optional
            By default that of the table's last rows.
        """
        return self._of_cross_bandpowers(sky, "windows")

    def _of_cross_bandpowers(self, sky: str | None, what: str) -> Array:
        skies = list(self.table("cross_bandpowers")["sky"].unique())
        key = f"{known_name('sky', sky or skies[-1], skies)}_{what}"
        return self._arrays("spectra/cross_covariance", "a tracer", key.__eq__)[key]

    def ensemble_covariance(self) -> dict[str, Array]:
        """The covariance of the ensemble's bandpowers, by estimator. ``skies_*`` has the values."""
        return self._arrays("spectra/ensemble_covariance", "realisations and bandpowers")

    def coupling_matrix(self, p: str, q: str, y: str, z: str, bandpowers: bool = False) -> Array:
        """K, with ``aa_ww`` = K @ C^{yz} for a spectrum without a beam.

        Parameters
        ----------
        p, q : str
            The names of two ILC maps.
        y, z : str
            The names of two components.
        bandpowers : bool
            Whether K takes the whole sky's spectrum to bandpowers, under all the masks.
        """
        key = "-".join(known_name("preserved", name, self._run["preserved"]) for name in (p, q))
        key = f"{self._needing('bandpowers')}/{key}" if bandpowers else key
        remedy = (
            "coupling_matrices: true, and name two components that each have one spectral response"
        )
        matrices = self._arrays(f"coupling/{y}-{z}", remedy, key.__eq__)
        if not matrices:
            raise InputError(f"{y} and {z} do not have the fields of {p} and {q}. Name other maps.")
        return matrices[key]

    def tensors(self, term: str) -> dict[str, Array]:
        """The explicit estimators of a term, by name.

        Parameters
        ----------
        term : str
            One of ``terms.save_tensors``.
        """
        return self._arrays(f"tensors/{term}", "that term in terms.save_tensors")

    def posterior(self) -> pd.DataFrame:
        """The mean, σ and 68% interval of each parameter. ``table("samples")`` has the samples."""
        self._needing("inference")
        return self.table("posterior")

    def fit(self) -> pd.DataFrame:
        """The likelihood's best fit and Fisher σ of each parameter, and the goodness of the fit."""
        return self.table(f"{self._needing('likelihood')}/fit")

    def plot_propagation(self) -> Figure:
        """Each term of each component in each ILC map, against direct propagation."""
        return propagation_figure(self._style, self.terms, self.table("inputs"))

    def plot_budget(self, bin_width: int | None = None) -> Figure:
        """The figure of `budget`.

        Parameters
        ----------
        bin_width : int, optional
            In multipoles. By default there are about 12 bins, which grow with ℓ.
        """
        return budget_figure(self._style, self.budget(bin_width), self._if_any("signal_cross"))

    def plot_bandpowers(self) -> Figure:
        """The data's bandpowers over the model's and the theory."""
        names = [n for n in ("theory", "theory_bandpowers") if n in self._tables()]
        return bandpowers_figure(self._style, self.bandpowers(), *map(self.table, names))

    def plot_bandpower_budget(self) -> Figure:
        """Each part of the bandpowers, in units of their error."""
        tables = self.bandpower_budget(), self.bandpowers(), self._if_any("bandpower_signal_cross")
        return bandpower_budget_figure(self._style, *tables)

    def plot_cross_bandpowers(self) -> Figure:
        """Each ILC map times each tracer."""
        return cross_bandpowers_figure(self._style, self.table("cross_bandpowers"))

    def plot_cross_budget(self) -> Figure:
        """Each contaminant of those, as a share of the signal and in σ."""
        return cross_budget_figure(
            self._style, *map(self.table, ("cross_budget", "cross_bandpowers"))
        )

    def plot_stacks(self) -> Figure:
        """Each stack against its radius, with that on random positions."""
        return stacks_figure(self._style, *map(self.table, ("stacks", "null_stacks")))

    def plot_stack_budget(self) -> Figure:
        """Each contaminant of the stacks, as a share of the signal and in σ."""
        return stack_budget_figure(self._style, *map(self.table, ("stack_budget", "stacks")))

    def plot_posterior(self) -> Figure:
        """The corner figure, with the truth where it is known."""
        names = self.posterior()["parameter"]
        priors = dict(
            zip(names, self._run["config"]["inference"]["parameters"].values(), strict=True)
        )
        return corner_figure(self.table("samples"), priors, self._run["truths"])

    def plot_fit(self) -> Figure:
        """The bandpowers against the likelihood's best fit."""
        return best_fit_figure(self._style, self.table(f"{self._needing('likelihood')}/best_fit"))

    def plot_shifts(self) -> Figure:
        """How far ignoring each component or term would move the likelihood's best fit."""
        return parameter_shifts_figure(
            self._style, self.table(f"{self._needing('likelihood')}/shifts")
        )

    def _if_any(self, name: str) -> pd.DataFrame | None:
        """A table that older folders lack."""
        return self.table(name) if name in self._tables() else None

    def _needing(self, section: str) -> str:
        if section not in self._run:
            raise InputError(f"{section}: this run has none. Add that section to its config.")
        return section

    def _sky(self, name: str | None) -> str:
        datasets = ["model"] * bool(self._run["components"]) + ["data"] * (
            "data" in self._run["config"]
        )
        return known_name("sky", name or datasets[0], datasets)

    def _arrays(
        self, name: str, remedy: str, wanted: Callable[[str], bool] = bool
    ) -> dict[str, Any]:
        if not self._store.has(f"{name}.npz"):
            raise InputError(f"{name}.npz does not exist. Run with {remedy}.")
        return self._store.arrays(f"{name}.npz", wanted)


class Results(Decomposition):
    """A results folder of the workflow. Get one from `open_results`.

    Attributes
    ----------
    path : pathlib.Path
        The folder.
    config : dict
        The run's config, with the defaults filled in.

    Examples
    --------
    >>> import nilcps
    >>> results = nilcps.open_results("results")  # After `nilcps run`.
    >>> results.config["ilc"]["preserve"]
    ['cmb']
    """

    def __init__(self, path: Path) -> None:
        self.path, run = path, FinishedRun(path)
        self.config: dict[str, Any] = run.record["config"]
        super().__init__(FolderStore(run), run.record)
        for line in run.unfinished_rerun():
            self.warnings.append(line)
            warn("%s", line)


def open_results(path: str | os.PathLike[str] = "results") -> Results:
    """Open the results of a finished run. Each table and map is read when it is asked for.

    Parameters
    ----------
    path : str or path-like
        The run's ``output_dir``.

    Returns
    -------
    Results

    Examples
    --------
    >>> import nilcps
    >>> results = nilcps.open_results("results")  # After `nilcps run`.
    >>> results.weights().names
    ['cmb']
    """
    return Results(Path(path).expanduser())
