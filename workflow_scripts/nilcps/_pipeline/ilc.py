"""An ILC before it has seen any maps."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from nilcps import _defaults
from nilcps._config.base import suggestion
from nilcps._config.settings import IlcSettings
from nilcps._errors import InputError
from nilcps._files.saved_objects import Saved
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import Solution, WeightLabels, layout_of
from nilcps._layout import Layout
from nilcps._pipeline.prepared import observer_of, prepared_among
from nilcps._pipeline.weights import Weights
from nilcps._setup.design import design_of
from nilcps._sky.component import Components, channels_of
from nilcps._sphere.frames import Frame
from nilcps._types import Array, Dataset, SedLike, TableLike

if TYPE_CHECKING:
    from nilcps._pipeline.notebook.preparation import Preparation
    from nilcps._pipeline.workspace import Workspace

_SECTIONS = (
    "lmax", "nside", "needlets", "fields", "splits", "frame", "channels", "ilc", "weights",
    "inpaint", "remove_dipole", "bandpowers", "foregrounds", "cosmology", "seed",
)  # fmt: skip


class Ilc(Saved):
    """A needlet, harmonic or pixel ILC: its channels, its filters and its constraints.

    `save` stores the settings with their arrays. Files that they name are not copied.

    Parameters
    ----------
    frequencies_ghz : sequence of float
        One for each channel.
    filters : array_like, optional
        Shape (scale, lmax + 1), as from `cosine_needlets`. Their length sets ``lmax``. Without
        them, give ``lmax``, and ``needlets`` or another ``ilc={"domain": ...}``.
    preserve, deproject : str or sequence of str
        Names of spectral responses. There is one ILC map for each preserved name.
    responses : dict, optional
        The response of each name that is not built in, as `spectral_response` takes it.
    beam_fwhm_arcmin : sequence of float, optional
        Each channel's Gaussian beam. By default there is none.
    common_beam_fwhm_arcmin : float, optional
        The beam of the ILC maps. By default it is the sharpest channel's.
    mask : array_like, optional
        A map from 0 to 1 that multiplies every channel's map.
    bias_tolerance : float
        The ILC bias to allow, as a fraction of the signal's power. It sets the width of the
        kernel over which the covariance is averaged.
    weight_lmax : int, optional
        The band limit of the weights. By default it is ``lmax``.
    channel_names : sequence of str, optional
        By default, their numbers.
    beam_files, bandpass_files : sequence, optional
        For each channel: a path, a table with shape (row, column), or None.
    pixel_window : bool, optional
        Whether the maps are averages over their pixels. By default they are not.
    **sections
        Other keys of a config: ``ilc``, ``fields``, ``splits``, ``lmax``, ``needlets``,
        ``channels``, ``weights``, ``inpaint``, ``remove_dipole``, ``frame``, ``bandpowers``,
        ``foregrounds``, ``cosmology``, ``seed`` and ``nside``. Here ``remove_dipole`` is false by
        default.

    Attributes
    ----------
    channels : list of str
        Their names.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> rng = np.random.default_rng(0)
    >>> cmb = 1e-4 * rng.normal(size=12 * 16**2)
    >>> maps = cmb + 1e-5 * rng.normal(size=(3, cmb.size))
    >>> filters = nilcps.cosine_needlets([0, 41], lmax=40)
    >>> ilc = nilcps.Ilc(frequencies_ghz=[90, 150, 220], filters=filters, preserve="cmb")
    >>> weights = ilc.fit(maps)
    >>> weights.apply(maps)["cmb"].shape
    (3072,)
    """

    _kind = "Ilc"
    layout: Layout
    channels: list[str]
    frame: Frame | None
    designs: Mapping[str, Design]
    """A job has these. A notebook's depend on the pixels of its maps."""
    preparation: "Preparation | None"

    def __init__(
        self,
        *,
        frequencies_ghz: Sequence[float],
        filters: ArrayLike | None = None,
        preserve: str | Sequence[str],
        deproject: str | Sequence[str] = (),
        responses: Mapping[str, SedLike] | None = None,
        beam_fwhm_arcmin: Sequence[float] | None = None,
        common_beam_fwhm_arcmin: float | None = None,
        mask: ArrayLike | None = None,
        bias_tolerance: float = _defaults.BIAS_TOLERANCE,
        weight_lmax: int | None = None,
        channel_names: Sequence[str] | None = None,
        beam_files: Sequence[TableLike] | None = None,
        bandpass_files: Sequence[TableLike] | None = None,
        pixel_window: bool | None = None,
        **sections: Any,
    ) -> None:
        from nilcps._pipeline.notebook.arguments import IlcArguments
        from nilcps._pipeline.notebook.preparation import preparation_of_arguments

        for key in (key for key in sections if key not in _SECTIONS):
            raise InputError(
                f"{key}: Ilc takes no such argument. {suggestion(key, _SECTIONS)} For the other "
                "keys of a config, use Ilc.from_config or analyse."
            )
        arguments = IlcArguments(
            frequencies_ghz,
            filters,
            preserve,
            deproject,
            responses,
            beam_fwhm_arcmin,
            common_beam_fwhm_arcmin,
            mask,
            bias_tolerance,
            weight_lmax,
            channel_names,
            beam_files,
            bandpass_files,
            pixel_window,
        )
        self._set_up(preparation_of_arguments(arguments, sections))

    def _set_up(self, preparation: "Preparation") -> Self:
        config = preparation.config
        self.layout, self.channels, self.frame = config.layout, config.channel_names, config.frame
        self.designs, self.preparation = {}, preparation
        return self

    @classmethod
    def from_config(cls, config: Mapping[str, Any] | str | os.PathLike[str]) -> Self:
        """The ILC of a run, which can also `simulate` its model and `prepare` its data.

        Maps that it is given are taken to have the pixel window and the frame of the config's
        data, and they lose their dipole if those do.

        Parameters
        ----------
        config : dict, str or path-like
            As `analyse` takes it.
        """
        from nilcps._pipeline.notebook.preparation import preparation_of_config

        return cls.__new__(cls)._set_up(preparation_of_config(config))

    def __repr__(self) -> str:
        return f"<nilcps.Ilc: {', '.join(self.layout.labels)} from {len(self.channels)} channels>"

    @property
    def _notebook(self) -> "Preparation":
        assert self.preparation is not None, "only a job's ILC has none"
        return self.preparation

    def fit(self, maps: Any, cib_index: ArrayLike | None = None) -> Weights:
        """Solve for the weights that minimise the variance of these maps.

        Parameters
        ----------
        maps : array_like or dict
            One map for each channel, in K_CMB and at that channel's beam. Each is a HEALPix RING
            array or a pixell map, with the rows I, Q and U or Q and U if ``fields`` has E or B.
            With ``splits``, a channel has one such map for each split. A dictionary holds
            these maps by channel name, or components as `decompose` takes them, or what
            `Ilc.prepare` returns. Components are added up.
        cib_index : float or array_like, optional
            For maps that deproject ``cib_scan``: its β, or the β(ℓ) that `scan_cib` gives.
        """
        ilc, components = self, maps
        if self.preparation is not None:
            components = self.preparation.prepare(maps, check=True)
            ilc = _with_designs(self, observer_of(components).designs_with(cib_index))
            require_fields_and_splits(ilc.designs, components)
            if any(y.dataset == "data" for y in prepared_among(components).values()):
                ilc = for_dataset(ilc, "data")
        return weights_of(ilc, solutions_of(ilc, components))

    def prepare(self, maps: Any = None, check: bool = True) -> dict[str, Any]:
        """Mask and transform maps once, for several calls of `fit` and of `Weights.apply`.

        Parameters
        ----------
        maps : array_like or dict, optional
            As `fit` takes them. By default, the data of the config.
        check : bool
            Whether to refuse blank patches, and to warn of channels that do not fit each other.
            That takes one more transform for each channel.

        Returns
        -------
        dict
            Components by name, at the common beam. Maps without a name are called ``"data"``.
        """
        if maps is None:
            return dict(self._notebook.prepare_from_config("data", check=check))
        return dict(self._notebook.prepare(maps, check))

    def simulate(self, realisation: int = 0) -> dict[str, Any]:
        """Draw the config's model, and observe it as its data were.

        Parameters
        ----------
        realisation : int
            Its number. 0 is the run's own, and the others are those of its ensemble.

        Returns
        -------
        dict
            Prepared components by name, as from `prepare`.
        """
        if not 0 <= realisation < _defaults.MAX_SIMULATIONS:
            raise InputError(f"realisation: give one from 0 to {_defaults.MAX_SIMULATIONS - 1}.")
        return dict(self._notebook.prepare_from_config("model", realisation))

    def channel_maps(self, components: Mapping[str, Any]) -> Any:
        """The sum of prepared components in each channel, at its own beam and in K_CMB.

        They keep the mask, the taper and the band limit of their preparation.

        Parameters
        ----------
        components : dict
            From `prepare` or `simulate`.

        Returns
        -------
        array
            Shape (channel, pixel), or (channel, 3, pixel) for I, Q and U. A field that the ILC
            lacks is zero.
        """
        prepared = self._notebook.prepare(components)
        return observer_of(prepared).channel_maps(prepared)

    def workspace(self, like: Any = None) -> "Workspace":
        """The mode coupling of this ILC's masks, beams and filters, in its ``bandpowers`` bins.

        It is computed once for each kind of pixels.

        Parameters
        ----------
        like : array_like or dict, optional
            Maps in the pixels that will be measured, as `fit` takes them. An ILC from a config
            needs none.
        """
        if like is not None:
            return observer_of(self._notebook.prepare(like)).workspace
        if not self._notebook.has_config_maps:
            raise InputError("like: the mode coupling depends on the maps' pixels. Give some maps.")
        return self._notebook.observer.workspace

    def __getstate__(self) -> dict[str, Any]:
        return self._notebook.whole_state()

    def __setstate__(self, arrays: Mapping[str, Any]) -> None:
        from nilcps._pipeline.notebook.preparation import preparation_of_state

        self._set_up(preparation_of_state(arrays))


def ilc_of_designs(designs: Mapping[str, Design], labels: Mapping[str, WeightLabels]) -> Ilc:
    """A job's ILC, which takes components that are prepared already. Both are by field."""
    ilc, first = Ilc.__new__(Ilc), next(iter(labels.values()))
    ilc.layout = layout_of(labels)
    ilc.channels, ilc.frame = first.channels, first.frame
    ilc.designs, ilc.preparation = designs, None
    return ilc


def ilc_of(ilc_settings: Mapping[str, IlcSettings], fitted_index: Array | None = None) -> Ilc:
    """From the settings of each field."""
    designs = {field: design_of(settings, fitted_index) for field, settings in ilc_settings.items()}
    return ilc_of_designs(designs, {f: labels_of(settings) for f, settings in ilc_settings.items()})


def labels_of(settings: IlcSettings) -> WeightLabels:
    instrument = settings.instrument
    layout = Layout({"any": list(settings.preserved)}, settings.variants)
    return WeightLabels.of(layout, "any", instrument.channel_names, instrument.frame)


def _with_designs(ilc: Ilc, designs: Mapping[str, Design]) -> Ilc:
    other = Ilc.__new__(Ilc)
    vars(other).update(vars(ilc), designs=designs)
    return other


def for_dataset(ilc: Ilc, dataset: Dataset) -> Ilc:
    """Only a model's covariance may be singular."""
    return _with_designs(ilc, {f: design.for_dataset(dataset) for f, design in ilc.designs.items()})


def solutions_of(ilc: Ilc, components: Components) -> dict[str, Iterable[Solution]]:
    """Of each field and scale. Each is solved when it is asked for."""

    def scales(field: str) -> Iterator[Solution]:
        yield from solve_all_scales(ilc.designs[field], channels_of(components, field))

    return {field: scales(field) for field in ilc.designs}


def weights_of(ilc: Ilc, solutions: Mapping[str, Iterable[Solution]]) -> Weights:
    scales = {field: [scale.kept for scale in solved] for field, solved in solutions.items()}
    return Weights(ilc.layout, ilc.channels, scales, ilc.preparation)


def require_fields_and_splits(designs: Mapping[str, Design], components: Components) -> None:
    """Of a notebook's components. A run checks its config for the same."""
    for field, design in designs.items():
        parts = [component[field] for component in components.values() if field in component]
        if not parts:
            raise InputError(f"maps: none of the components has {field}. Add one that does.")
        if design.needs_splits and all(part.differences is None for part in parts):
            raise InputError(
                "maps: these weights take the noise from splits. Give each channel's splits."
            )
