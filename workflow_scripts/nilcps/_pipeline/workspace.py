"""The mode-coupling workspace: from masked maps to bandpowers."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nilcps._config.settings import WorkspaceSettings
from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.saved_objects import Saved
from nilcps._layout import Layout
from nilcps._pipeline.weights import IlcMaps, Weights
from nilcps._setup.bandpowers import mode_coupling_of, observations_of, signal_responses_of
from nilcps._sky.channel_responses import ChannelResponses
from nilcps._spectra.bandpowers import (
    BandpowerEstimator,
    Bandpowers,
    Measurement,
    best_estimate,
    under_mask,
)
from nilcps._spectra.best_covariance import best_covariances, warn_of_bright_clusters
from nilcps._spectra.local_response import response_moments, sampled_weights, with_responses
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import ModeCoupling
from nilcps._spectra.two_masks import MaskedPair
from nilcps._sphere.harmonics import cross_spectra
from nilcps._types import Array, IntArray
from nilcps._warnings import warn

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = "TEB"
_MASKS = ("analysis_mask", "window", "own_window")


class Workspace(Saved):
    """The mode-coupling matrix of masks and beams, computed once for any number of maps.

    This constructor is for any HEALPix or pixell maps. It follows MASTER as NaMaster does, with
    no purification of B. For ILC maps, `Ilc.workspace` gives one that also knows the ILC's own
    mask, beams and filters, and that can `measure` errors.

    Parameters
    ----------
    mask : array_like
        The weight of each pixel of the first map: 0 where the sky is masked.
    edges : sequence of int
        Bin b holds the multipoles from ``edges[b]`` to ``edges[b + 1] - 1``.
    lmax : int
        The highest multipole that is coupled. It should lie well beyond the last bin.
    beam : array_like, optional
        B_ℓ of the first map, from ℓ = 0. The bandpowers are without it.
    mask2, beam2 : array_like, optional
        The same for a second map. By default, they are the first's.
    pixel_window : bool
        Whether the maps are averages over their pixels, whose window is then removed too.
    flat : {"cl", "dl"}
        Whether C_ℓ or D_ℓ is taken as flat within a bin. Either way, a bandpower is a C_ℓ.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> noise = np.random.default_rng(0).normal(size=12 * 32**2)
    >>> northern_sky = np.arange(noise.size) < noise.size / 2
    >>> workspace = nilcps.Workspace(northern_sky, [2, 22, 42], lmax=64)
    >>> white = 4 * np.pi / noise.size
    >>> np.allclose(workspace.bandpowers(noise), white, rtol=0.2)
    True
    """

    _kind = "Workspace"
    layout: Layout
    coupling: ModeCoupling
    pair: MaskedPair | None
    """The masks of plain maps. An ILC's workspace has its own in its ``coupling``."""
    prepared_as = ""
    """In a notebook, it tells the masks and beams of the ILC whose workspace this is."""
    responses: ChannelResponses | None = None
    """To each map's signal, while the windows still depend on weights that are not known."""
    flat = "cl"
    _last: "tuple[weakref.ref[Weights], Workspace] | None" = None

    def __init__(
        self,
        mask: ArrayLike,
        edges: ArrayLike,
        *,
        lmax: int,
        beam: ArrayLike | None = None,
        mask2: ArrayLike | None = None,
        beam2: ArrayLike | None = None,
        pixel_window: bool = False,
        flat: str = "cl",
    ) -> None:
        from nilcps._pipeline.notebook.masked_maps import masked_pair

        self.pair = masked_pair((mask, mask2), (beam, beam2), edges, lmax, flat, pixel_window)
        self.coupling, self.layout = self.pair.coupling(is_polarised=False), Layout({"T": ["T"]})

    def __repr__(self) -> str:
        edges = self.edges
        return f"<nilcps.Workspace: {len(edges) - 1} bins, ℓ = {edges[0]} to {edges[-1] - 1}>"

    @property
    def edges(self) -> IntArray:
        """The first multipole of each bin, and the one after the last."""
        return self.coupling.edges

    @property
    def ell(self) -> Array:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def spectra(self) -> list[tuple[str, str]]:
        """The names of the two ILC maps in each row of their bandpowers."""
        return [(self.layout.labels[p], self.layout.labels[q]) for p, q in self.layout.pairs]

    def bandpowers(self, first: Any, second: Any = None) -> Array:
        """Decoupled C_ℓ in the bins, without the beams, in the product of the maps' units.

        Parameters
        ----------
        first : array_like or IlcMaps
            A map in the pixels of ``mask``: I, or the rows Q and U, or I, Q and U. A workspace
            from `Ilc.workspace` takes what `Weights.apply` returns.
        second : array_like or IlcMaps, optional
            Likewise, for a cross-spectrum. By default it is the first.

        Returns
        -------
        array
            Its last axis is the bin. Each map with Q and U adds an axis before that, over T, E
            and B or over E and B. So ``[0, 1]`` of a map with I, Q and U is TE. ILC maps give a
            row for each of `spectra`.
        """
        if self.pair is None:
            alm = self._masked_ilc_maps(first)
            pseudo = cross_spectra(alm, alm if second is None else self._masked_ilc_maps(second))
            return for_weights(self, first.weights).coupling.bandpowers(pseudo)[
                *np.transpose(self.layout.pairs)
            ]
        from nilcps._pipeline.notebook.masked_maps import masked_map

        if isinstance(first, IlcMaps) or isinstance(second, IlcMaps):
            raise InputError(
                'give one map, as in maps["cmb"], or take the workspace from Ilc.workspace.'
            )
        rows, alm = masked_map(self.pair, 0, first)
        columns, other = rows, alm
        if second is not None or self.pair.masks[0] is not self.pair.masks[1]:
            columns, other = masked_map(self.pair, 1, first if second is None else second)
        return self._of_fields(ModeCoupling.bandpowers, cross_spectra(alm, other), rows, columns)

    def expected(self, spectra: ArrayLike, weights: Weights | None = None) -> Array:
        """The mean `bandpowers` of a sky with these spectra. Compare them with this, not with C_ℓ.

        Parameters
        ----------
        spectra : array_like
            C_ℓ of the whole sky without a beam, from ℓ = 0 to at least ``lmax``. Any axes before
            that of ℓ are those that `bandpowers` gives.
        weights : Weights, optional
            Those that made the ILC maps. With a Fourier filter, the windows depend on them.
        """
        theory, length = np.asarray(spectra, np.float64), self.coupling.windows.shape[-1]
        shapes = [(len(self.spectra),)] if self.pair is None else [(), (2, 2), (3, 3)]
        theory = theory[None] if shapes == [(1,)] and theory.ndim == 1 else theory
        if theory.shape[:-1] not in shapes or theory.shape[-1] < length:
            allowed = " or ".join(str((*shape, length)) for shape in shapes)
            raise InputError(f"spectra: give an array of shape {allowed}, not {theory.shape}.")
        if self.pair is None:
            if weights is None and self.responses is not None and self.responses.limits.any():
                warn("With a Fourier filter, the windows depend on the weights. Give those too.")
            windows = (self if weights is None else for_weights(self, weights)).coupling.windows
            return np.matvec(windows[*np.transpose(self.layout.pairs)], theory[:, :length])
        fields = "T" if theory.ndim == 1 else _FIELDS[-len(theory) :]
        square = theory[..., :length].reshape(len(fields), len(fields), length)
        return self._of_fields(ModeCoupling.expected, square, fields, fields)

    def _of_fields(
        self,
        binned: Callable[[ModeCoupling, Array], Array],
        spectra: Array,
        rows: str,
        columns: str,
    ) -> Array:
        """``spectra`` are between these fields. The matrices of spin 2 are made on first use."""
        assert self.pair is not None
        if rows + columns != "TT" and self.coupling.mixed_decoupling is None:
            self.coupling = self.pair.coupling(is_polarised=True)
        count = len(self.coupling.windows)
        whole = np.zeros((count, count, spectra.shape[-1]))
        chosen = np.ix_(*([_FIELDS.index(field) for field in fields] for fields in (rows, columns)))
        whole[chosen] = spectra
        scalars = tuple(axis for axis, fields in enumerate((rows, columns)) if fields == "T")
        return binned(self.coupling, whole)[chosen].squeeze(scalars)

    def _masked_ilc_maps(self, maps: Any) -> Array:
        return times_mask(self._suitable(maps).propagated.alm, self.coupling.analysis_mask)

    def _suitable(self, maps: Any) -> IlcMaps:
        if self.pair is not None:
            raise InputError("this needs the weights and the masks of an ILC. Use Ilc.workspace.")
        if not isinstance(maps, IlcMaps):
            raise InputError(
                "an ILC's workspace takes what Weights.apply returns. For other maps, make a "
                "Workspace from their mask."
            )
        if maps.weights.preparation is not None:
            maps.weights.preparation.require_workspace(self, maps)
        return maps

    def measure(self, maps: IlcMaps, null_tests: bool = False) -> dict[str, Bandpowers]:
        """Bandpowers of ILC maps with their covariance, as a run without a model takes them.

        It is Gaussian, and exact on the largest scales. That of a Compton-y map also has what a
        jackknife finds of its clusters, and a warning says if that is much.

        Parameters
        ----------
        maps : IlcMaps
            From `Weights.apply`. The workspace must be from `Ilc.workspace`.
        null_tests : bool
            Whether to add those of the splits' differences. They have a row for each map.

        Returns
        -------
        dict of Bandpowers
            ``"auto"``, and with splits ``"cross_split"``, which has no noise bias. Each has a row
            for each of `spectra`.
        """
        masked = under_mask(self._suitable(maps).propagated, self.coupling)
        estimator = estimator_of(for_weights(self, maps.weights), maps.weights)
        preparation = maps.weights.preparation
        compton = [] if preparation is None else preparation.config.compton_maps
        gaussian = estimator.bandpowers(masked)
        covariances = best_covariances(gaussian, estimator.corrections(masked, gaussian, compton))
        measured = {name: covariance.bandpowers() for name, covariance in covariances.items()}
        warn_of_bright_clusters(best_estimate(measured), self.layout, compton)
        return measured | (estimator.null_tests(masked) if null_tests else {})

    def budget(self, maps: IlcMaps) -> dict[str, "pd.DataFrame"]:
        """What each component adds to the bandpowers of the ILC maps.

        Parameters
        ----------
        maps : IlcMaps
            From `Weights.apply` on components. The workspace must be from `Ilc.workspace`.

        Returns
        -------
        dict of pandas.DataFrame
            The tables ``"bandpower_budget"`` and ``"mask_effect"``, as a run writes them.
        """
        from nilcps._pipeline.notebook.budget import budget_of_maps

        return budget_of_maps(self._suitable(maps), for_weights(self, maps.weights).coupling)

    def __getstate__(self) -> dict[str, Any]:
        arrays = store.as_arrays(self.coupling) | self.layout.as_arrays("layout")
        if self.pair is not None:
            from nilcps._pipeline.notebook.masked_maps import pair_arrays

            arrays |= pair_arrays(self.pair)
        if self.responses is not None:
            arrays |= store.as_arrays(self.responses, "responses") | {"flat": self.flat}
        return arrays | {"prepared_as": self.prepared_as}

    def __setstate__(self, arrays: Mapping[str, Any]) -> None:
        names = ModeCoupling.__dataclass_fields__.keys() & arrays.keys()
        masks: dict[str, Any] = {name: store.mask_in(arrays, name) for name in _MASKS}
        self.coupling = ModeCoupling(**{name: arrays[name] for name in names} | masks)
        self.layout, self.pair = Layout.of_arrays(arrays, "layout"), None
        self.prepared_as = arrays["prepared_as"]
        if "responses/kept" in arrays:
            stored = {
                name: arrays[f"responses/{name}"] for name in ChannelResponses.__annotations__
            }
            self.responses, self.flat = ChannelResponses(**stored), arrays["flat"]
        if "mask_0" in arrays:
            from nilcps._pipeline.notebook.masked_maps import pair_of_arrays

            self.pair = pair_of_arrays(arrays)


def workspace_of(settings: WorkspaceSettings, edges: Sequence[int]) -> Workspace:
    workspace = Workspace.__new__(Workspace)
    observations = observations_of(settings)
    workspace.coupling = mode_coupling_of(settings, np.array(edges), observations)
    workspace.layout, workspace.pair, workspace.flat = settings.layout, None, settings.options.flat
    workspace.responses = signal_responses_of(settings, observations)
    return workspace


def for_weights(workspace: Workspace, weights: Weights) -> Workspace:
    """With what these weights pass of the signal in its windows. It keeps the last one."""
    if workspace.responses is None:
        return workspace
    if workspace._last is None or workspace._last[0]() is not weights:
        sampled = sampled_weights(weights.scales, workspace.layout, workspace.coupling.window)
        moments, result = (
            response_moments(sampled, workspace.responses),
            Workspace.__new__(Workspace),
        )
        vars(result).update(vars(workspace), responses=None, _last=None)
        result.coupling = with_responses(workspace.coupling, moments, workspace.flat)
        workspace._last = weakref.ref(weights), result
    return workspace._last[1]


def estimator_of(workspace: Workspace, weights: Weights) -> BandpowerEstimator:
    return BandpowerEstimator(workspace.coupling, weights.scales, workspace.layout)


def gaussian_bandpowers(workspace: Workspace, maps: IlcMaps) -> Measurement:
    """With the narrow-kernel covariance alone, which is quick enough for many simulations."""
    estimator = estimator_of(for_weights(workspace, maps.weights), maps.weights)
    return estimator.bandpowers(under_mask(maps.propagated, workspace.coupling))
