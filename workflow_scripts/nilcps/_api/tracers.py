"""Cross-spectra, stacks and the CIB's index of maps in memory."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from nilcps._analyses.cib_scan import steps as scan_steps
from nilcps._analyses.cib_scan.config import CibScanOptions
from nilcps._analyses.cib_scan.settings import scan_settings
from nilcps._analyses.cross.checks import inspect_tracer
from nilcps._analyses.cross.config import CrossMap
from nilcps._analyses.cross.coupling import CrossCoupling, cross_coupling_of
from nilcps._analyses.cross.measurement import CrossEstimator
from nilcps._analyses.cross.settings import tracer_settings
from nilcps._analyses.cross.tracers import Tracer, tracer_of
from nilcps._analyses.stacks.apertures import apertures_of
from nilcps._analyses.stacks.config import Stack
from nilcps._analyses.stacks.settings import stack_settings
from nilcps._analyses.stacks.tables import TABLES, budget_tables, stack_tables
from nilcps._checks.catalogues import of_catalogue
from nilcps._config.base import Kind
from nilcps._config.load import describe
from nilcps._config.settings import AnalysisMask
from nilcps._errors import InputError
from nilcps._pipeline.ilc import Ilc
from nilcps._pipeline.notebook.arguments import with_arrays
from nilcps._pipeline.notebook.preparation import DATA, Observer
from nilcps._pipeline.prepared import observer_of
from nilcps._pipeline.weights import IlcMaps
from nilcps._setup.catalogues import objects_of
from nilcps._setup.masks import Footprint
from nilcps._sky.component import Components
from nilcps._spectra.decomposition import Decomposed, decompose_components
from nilcps._spectra.shifted_maps import ShiftedMaps
from nilcps._warnings import logged

# For each ILC's set-up, the last that was computed, with a digest of its tracers' masks and beams.
_COUPLINGS: WeakKeyDictionary[Observer, tuple[bytes, CrossCoupling]] = WeakKeyDictionary()


def cross_correlate(
    ilc: Ilc,
    maps: IlcMaps,
    tracers: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    shifted: IlcMaps | None = None,
) -> dict[str, Any]:
    """Cross-bandpowers of ILC maps with other surveys, as a run takes them.

    The mode coupling is kept for the next call, if its tracers have the same masks and beams.

    Parameters
    ----------
    ilc : Ilc
        Its ``bandpowers`` section gives the bins and the analysis mask.
    maps : IlcMaps
        From `Weights.apply`.
    tracers : dict or sequence of dict
        Each has the keys of an entry of ``cross_maps``. An array can stand for a map or a mask,
        and a DataFrame or an astropy table for a catalogue.
    shifted : IlcMaps, optional
        The same maps with the CIB's index 1σ higher. The errors then include that change.

    Returns
    -------
    dict
        The tables ``"cross_bandpowers"`` and ``"cross_null_test"``. For the rows of the first,
        ``"covariance"``, and ``"windows"`` with shape (row, ℓ). If the maps were made from
        components, the table ``"cross_budget"`` too.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> rng = np.random.default_rng(0)
    >>> y = 1e-6 * rng.normal(size=12 * 16**2)
    >>> tsz = nilcps.spectral_response("tsz", [90, 150, 220])
    >>> maps = np.outer(tsz, y) + 1e-6 * rng.normal(size=(3, y.size))
    >>> ilc = nilcps.Ilc(
    ...     frequencies_ghz=[90, 150, 220],
    ...     filters=nilcps.cosine_needlets([0, 33], lmax=32),
    ...     preserve="tsz",
    ...     bandpowers={"edges": [2, 20, 33]},
    ... )
    >>> galaxies = {"name": "galaxies", "map": 1e5 * y + 0.1 * rng.normal(size=y.size)}
    >>> cross = nilcps.cross_correlate(ilc, ilc.fit(maps).apply(maps), galaxies)
    >>> table = cross["cross_bandpowers"]
    >>> bool((abs(table.power - 1e-7 * 4 * np.pi / y.size) < 3 * table.error).all())
    True
    """
    with logged():
        observer = _observer(ilc, maps)
        entries = [tracers] if isinstance(tracers, Mapping) else tracers
        prepared = [_tracer(observer, keys, f"tracers[{at}]") for at, keys in enumerate(entries)]
        if len({tracer.name for tracer in prepared}) < max(len(prepared), 1):
            raise InputError("tracers: give at least one, and each with a name of its own.")
        weights, ilc_workspace = maps.weights, observer.workspace
        coupling = _coupling(observer, prepared)
        estimator = CrossEstimator(
            prepared, coupling, ilc_workspace.coupling, weights.scales, weights.layout
        )
        model = _decomposed(maps)
        measured = estimator.measure(
            maps.propagated, "model" if model else "data", _shifted(shifted, maps)
        )
        result = {f"cross_{key}": measured[key] for key in ("bandpowers", "null_test")}
        result |= {key: measured["arrays"][key] for key in ("covariance", "windows")}
        if model:
            result["cross_budget"] = estimator.budget(model.legs_in("T"), model.parts)[
                "cross_budget"
            ]
    return result


def stack(
    ilc: Ilc,
    maps: IlcMaps,
    catalogue: Any,
    radii_arcmin: ArrayLike,
    shifted: IlcMaps | None = None,
    **keys: Any,
) -> dict[str, Any]:
    """Compensated aperture photometry of ILC maps on a catalogue, as a run takes it.

    Parameters
    ----------
    ilc : Ilc
        Its masks say which sky is kept.
    maps : IlcMaps
        From `Weights.apply`.
    catalogue : str, path-like, DataFrame, astropy table or dict
        A row for each object.
    radii_arcmin : array_like
        Of the discs.
    shifted : IlcMaps, optional
        As for `cross_correlate`.
    **keys
        The other keys of an entry of ``stacks``, such as ``select``, ``weight`` and ``velocity``.

    Returns
    -------
    dict of pandas.DataFrame
        ``"stacks"``, ``"null_stacks"``, ``"stack_covariance"`` and ``"stack_pictures"``. If the
        maps were made from components, ``"stack_budget"`` too.

    Examples
    --------
    >>> import healpy
    >>> import numpy as np
    >>> import nilcps
    >>> rng = np.random.default_rng(0)
    >>> pixels, y = rng.choice(12 * 16**2, 50), np.zeros(12 * 16**2)
    >>> y[pixels] = 1e-5
    >>> tsz = nilcps.spectral_response("tsz", [90, 150, 220])
    >>> maps = np.outer(tsz, y) + 1e-6 * rng.normal(size=(3, y.size))
    >>> filters = nilcps.cosine_needlets([0, 33], lmax=32)
    >>> ilc = nilcps.Ilc(
    ...     frequencies_ghz=[90, 150, 220], filters=filters, preserve="tsz", frame="equatorial"
    ... )
    >>> clusters = dict(zip(["RA", "DEC"], healpy.pix2ang(16, pixels, lonlat=True)))
    >>> table = nilcps.stack(ilc, ilc.fit(maps).apply(maps), clusters, [300, 400])["stacks"]
    >>> table.objects.tolist(), bool((table.value > 5 * table.error).all())
    ([50, 50], True)
    """
    with logged():
        setup = _observer(ilc, maps).setup
        given = {"name": "stack", "catalogue": catalogue, "radii_arcmin": np.asarray(radii_arcmin)}
        settings = stack_settings(_section(Stack, given | keys, "stack"), setup, "data")
        objects = objects_of(
            settings.source, setup.metadata.frame, velocity=settings.source.velocity
        )
        of_catalogue("stack", objects, setup.metadata.frame)
        apertures, layout, model = (
            apertures_of(settings, objects),
            maps.weights.layout,
            _decomposed(maps),
        )
        tables = stack_tables(
            maps.propagated.alm,
            apertures,
            layout,
            "model" if model else "data",
            _shifted(shifted, maps),
        )
        result = {name: tables[name] for name in TABLES}
        if model:
            budget = budget_tables(model.legs_in("T"), model.parts, apertures, layout)
            result["stack_budget"] = budget["stack_budget"]
    return result


def scan_cib(ilc: Ilc, maps: Any, tracer: Mapping[str, Any], **keys: Any) -> dict[str, Any]:
    """The spectral index of the CIB that follows a tracer, from the channels' own maps.

    Parameters
    ----------
    ilc : Ilc
        Its ``bandpowers`` section gives the bins and the analysis mask.
    maps : array_like or dict
        As `Ilc.fit` takes them.
    tracer : dict
        The keys of an entry of ``cross_maps``, as for `cross_correlate`.
    **keys
        ``beta``, ``temperature_k`` and ``marginalise``, as in ``cib_scan``. By default they are
        those of the ILC's config, if it has that section.

    Returns
    -------
    dict
        The table ``"cib_scan"``, and the ``"beta"`` and the ``"error"`` of one index for all bins.
        ``"index"`` is the β(ℓ) to deproject, for `Ilc.fit`, and ``"index_error"`` its error.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> rng, ghz = np.random.default_rng(0), [100, 143, 217, 353, 545]
    >>> density = rng.normal(size=12 * 16**2)
    >>> sed = {"type": "modified_blackbody", "beta": 1.7, "temperature_k": 24, "reference_ghz": 353}
    >>> maps = np.outer(nilcps.spectral_response(sed, ghz), 1e-4 * density)
    >>> maps += 1e-5 * rng.normal(size=maps.shape)
    >>> ilc = nilcps.Ilc(
    ...     frequencies_ghz=ghz,
    ...     filters=nilcps.cosine_needlets([0, 33], lmax=32),
    ...     preserve="tsz",
    ...     bandpowers={"edges": [2, 20, 33]},
    ... )
    >>> round(nilcps.scan_cib(ilc, maps, {"name": "galaxies", "map": density})["beta"], 1)
    1.7
    """
    with logged():
        components = ilc.prepare(maps, check=False)
        observer = _observer_of(ilc, components)
        setup, prepared = observer.setup, _tracer(observer, tracer, "tracer")
        configured = setup.config.cib_scan.model_dump() if setup.config.cib_scan else {}
        options = _section(
            CibScanOptions, configured | {"tracer": prepared.name} | keys, "scan_cib"
        )
        try:
            settings = scan_settings(options, setup, observer.edges)
        except ValueError as error:
            raise InputError(str(error)) from None
        scan = scan_steps.scan(components, prepared, settings)["scan"]
        sky = "data" if list(components) == [DATA] else "model"
        scanned = scan_steps.tables(
            [scan], [sky], prepared.name, list(options.beta), setup.config.lmax
        )
    fit = scanned["record"]["fits"][sky]
    return {
        "cib_scan": scanned["cib_scan"],
        "beta": fit["beta"],
        "error": fit["error"],
        "index": scanned["fitted_index"]["beta"],
        "index_error": scanned["fitted_index"]["error"],
    }


def _shifted(shifted: IlcMaps | None, maps: IlcMaps) -> ShiftedMaps | None:
    if shifted is None:
        return None
    labels = maps.weights.layout.labels
    if not isinstance(shifted, IlcMaps) or (
        (shifted.weights.layout.labels, shifted.propagated.alm.shape)
        != (labels, maps.propagated.alm.shape)
    ):
        raise InputError("shifted: give what Weights.apply returns, for the same Ilc as maps.")
    return ShiftedMaps(labels, shifted.propagated.alm)


def _section(kind: type[Kind], keys: Mapping[str, Any], label: str) -> Kind:
    for key in {"model", "simulate"} & {key for key, value in keys.items() if value is not None}:
        raise InputError(f"{label}.{key}: this is for a run or for analyse. Give a map or a table.")
    try:
        return kind.model_validate(with_arrays(keys, label))
    except ValidationError as error:
        raise InputError(f"{label}: {describe(error)}") from None


def _tracer(observer: Observer, keys: Mapping[str, Any], label: str) -> Tracer:
    if not isinstance(keys, Mapping):
        raise InputError(f'{label}: give its keys, as in {{"name": "galaxies", "map": density}}.')
    setup, entry = observer.setup, _section(CrossMap, {"name": "tracer", **keys}, label)
    if not entry.is_given:
        raise InputError(f"{label}: give its map or its catalogue.")
    settings, analysis = (
        tracer_settings(entry, setup, "data"),
        AnalysisMask.from_config(setup.config),
    )
    footprint = Footprint(setup.instruments["T"])
    chose_bins = setup.config.bandpower_options.has_own_bins
    inspect_tracer(label, settings, analysis, observer.edges, chose_bins, footprint)
    return tracer_of(settings)


def _coupling(observer: Observer, tracers: Sequence[Tracer]) -> CrossCoupling:
    digest = hashlib.sha256()
    for tracer in tracers:
        masks = () if tracer.window is None else (tracer.window.values, tracer.window_alm)
        for part in (len(tracer.alm), tracer.passed, *masks):
            digest.update(np.asarray(part).tobytes())
    if observer not in _COUPLINGS or _COUPLINGS[observer][0] != digest.digest():
        settings, edges = observer.setup.workspace_settings, np.array(observer.edges)
        _COUPLINGS[observer] = digest.digest(), cross_coupling_of(settings, edges, tracers)
    return _COUPLINGS[observer][1]


def _observer(ilc: Ilc, maps: IlcMaps) -> Observer:
    if not isinstance(maps, IlcMaps):
        raise InputError("maps: give what Weights.apply returns. For other maps, use Workspace.")
    observer = _observer_of(ilc, maps.components)
    if maps.weights.preparation is not None:
        maps.weights.preparation.require_same(observer.preparation, maps.weights.layout)
    return observer


def _observer_of(ilc: Ilc, components: Components) -> Observer:
    """Stored weights know the maps' pixels, but only the ILC knows its bins and its masks."""
    preparation = ilc.preparation
    assert preparation is not None, "only a job's ILC has none"
    if "T" not in ilc.layout.fields:
        raise InputError("fields: this needs the maps of T. Add T.")
    if components and (observer := observer_of(components)).preparation is preparation:
        return observer
    if not preparation.has_config_maps:
        raise InputError(
            "maps: these are a split, or were not made by this ILC. Give what its own weights "
            "make, or an ILC from Ilc.from_config."
        )
    return preparation.observer


def _decomposed(maps: IlcMaps) -> Decomposed | None:
    if not maps.components or list(maps.components) == [DATA]:
        return None
    return decompose_components(maps.components, maps.weights.scales, maps.weights.layout)
