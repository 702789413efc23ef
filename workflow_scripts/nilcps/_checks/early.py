"""Every check that needs no job. The workflow and the Python API both start here."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._checks.advice import warn_of_a_bright_galaxy, warn_of_uneven_depth, warn_of_weak_spots
from nilcps._checks.channel_sets import check_channel_sets
from nilcps._checks.cosmology import check_cosmology
from nilcps._checks.inspection import inspect_inputs
from nilcps._config.files import SkyFile
from nilcps._config.schema import Config
from nilcps._config.settings import IlcSettings
from nilcps._errors import InputError
from nilcps._ilc.design import (
    Design,
    check_clusters,
    check_constraints,
    check_gnilc,
    check_modes,
    whole_sky_scales,
)
from nilcps._ilc.gnilc import gnilc_domain
from nilcps._layout import spin_of
from nilcps._setup.bandpowers import edges_of
from nilcps._setup.design import design_without_draws, design_without_maps
from nilcps._setup.earlier_run import EarlierRun
from nilcps._setup.metadata import CheckResult, Remember
from nilcps._setup.setup import Setup
from nilcps._warnings import warn

# A fraction of the signal's power.
_LARGE_CLUSTER_BIAS = 0.05


def afresh(question: tuple[Any, ...], check: Callable[[], CheckResult]) -> CheckResult:
    """A `Remember` that remembers nothing."""
    return check()


def checked_setup(
    config: Config,
    remember: Remember = afresh,
    other_maps: Sequence[SkyFile] = (),
    solves_weights: bool = True,
) -> Setup:
    """``other_maps`` are those that analyses read. They help to settle the run's frame."""
    solves_weights &= not config.weights.are_saved
    check_cosmology(config)
    field: str
    for field in config.fields:
        # The quick checks first, before any map is read.
        design_without_maps(IlcSettings.from_config(config, config.ilc.domain, field))
    config, metadata = inspect_inputs(config, remember, other_maps)
    setup = Setup(config, metadata, edges=[])
    if config.has_bandpowers:
        binning = setup.workspace_settings
        checked = remember((binning,), lambda: {"edges": edges_of(binning).tolist()})
        setup.edges.extend(checked["edges"])
    _check_fields(setup)
    check_weights(setup, remember, solves_weights)
    if setup.earlier_run is not None:
        _check_earlier_run(setup, setup.earlier_run, remember)
    warn_of_weak_spots(setup)
    return setup


def check_weights(setup: Setup, remember: Remember, solves_weights: bool) -> None:
    """Of the run's own ILC, and of GNILC."""
    config = setup.config
    if solves_weights:
        check_ilc(setup, setup.ilc_settings, remember)
    for settings in setup.gnilc_settings.values():
        _check_gnilc(design_without_maps(settings))
    for settings in setup.ilc_settings.values() if solves_weights and config.ilc.groups else ():
        remember(("clusters", settings), partial(_check_clusters, settings))
    if config.mask is not None and config.ilc.covariance_mask is not None:
        settings = setup.ilc_settings[config.fields[0]]
        remember((settings,), lambda: {"overlap": design_without_draws(settings).mask is not None})
    if solves_weights:
        warn_of_uneven_depth(setup, remember)
        warn_of_a_bright_galaxy(setup)


def check_ilc(
    setup: Setup, ilc_settings: Mapping[str, IlcSettings], remember: Remember = afresh
) -> None:
    """Refuse an ILC that could not be solved."""
    for field, settings in ilc_settings.items():
        design = design_without_maps(settings)
        _check_ranges(settings, design)
        check_constraints(design, list(settings.preserved))
        check_modes(design)
        if setup.config.weights.backend == "pyilc":
            _check_pyilcs_kernels(design)
        _check_rank(setup, field, design)
        _check_gnilc(design)
        if setup.metadata.partial_channels:
            remember(("channel sets", settings), partial(check_channel_sets, settings))


def _check_ranges(settings: IlcSettings, design: Design) -> None:
    """A channel that its ``lmin`` keeps from every scale was not meant to be."""
    if not any(settings.lowest) and not any(settings.other_dipoles):
        return
    count = len(settings.lowest)
    unlimited = settings.model_copy(
        update={"lowest": [0] * count, "other_dipoles": [False] * count}
    )
    lost = design_without_maps(unlimited).usable.any(axis=0) & ~design.usable.any(axis=0)
    for at in np.flatnonzero(lost):
        reason = (
            f"reaches below its lmin, {settings.lowest[at]}. Lower that"
            if settings.lowest[at]
            else "holds the dipole, which its mask makes differ. Set remove_dipole: false"
        )
        raise InputError(
            f"channels: {settings.instrument.channel_names[at]} serves no scale, because each that "
            f"it resolves {reason}, or use cosine needlets with more scales."
        )


def require_fields(setup: Setup, names: Iterable[str], purpose: str) -> None:
    """Of components that an analysis names."""
    for name in map(setup.config.component_called, names):
        if name not in setup.components:
            raise InputError(
                f"fields: {name} has none of {', '.join(setup.config.fields)}, so it cannot be "
                f"{purpose}. Remove it there, or add its field."
            )


def _check_earlier_run(setup: Setup, earlier: EarlierRun, remember: Remember) -> None:
    earlier.warn_of_a_rerun()
    frame = setup.metadata.frame

    def check(field: str, scale: int) -> CheckResult:
        earlier.solution(setup.ilc_settings[field], setup.designs[field], field, scale, frame)
        return {}

    for field, design in setup.designs.items():
        for scale in range(len(design.filters)):
            files = earlier.path(field, scale), Path(earlier.directory, "run.json")
            if not files[0].is_file():
                check(field, scale)
            remember((setup.ilc_settings[field], frame, *files), partial(check, field, scale))


def _check_pyilcs_kernels(design: Design) -> None:
    if scales := whole_sky_scales(design):
        least = max(map(design.least_bias, scales)) / math.pi**2
        raise InputError(
            f"ilc.bias_tolerance: pyilc's kernel would be wider than the sky at scale {scales[0]}. "
            f"Raise it above {least:.2g}, or set weights: {{backend: native}}."
        )


def _check_gnilc(design: Design) -> None:
    if design.gnilc is not None:
        check_gnilc(design, design.gnilc.deprojected, design.gnilc.extra_modes)
        check_modes(gnilc_domain(design), "foregrounds")


def _check_clusters(settings: IlcSettings) -> CheckResult:
    design = design_without_draws(settings)
    check_clusters(design)
    scales = [n for n in range(len(design.filters)) if design.cluster_count(n)]
    biases = {n: 2 * design.dof(n).max() / design.local_modes(n) for n in scales}
    if not design.exclude_centre and max(biases.values(), default=0) > _LARGE_CLUSTER_BIAS:
        scale = max(biases, key=biases.__getitem__)
        warn(
            "The clusters of scale %d have so few modes that their ILC bias can reach %.0f%% of "
            "the signal. Set ilc.exclude_centre, or lower ilc.groups.count.",
            *(scale, 100 * biases[scale]),
        )
    return {}


def _check_fields(setup: Setup) -> None:
    for sky in setup.config.datasets:
        for dataset, names in (setup.weight_components(sky), (sky, setup.components_of(sky))):
            for field in setup.config.fields:
                if not any(field in setup.fields_of(name, dataset) for name in names):
                    raise InputError(
                        f"fields: no component of the {dataset} has {field}. Add one that does, or "
                        f"remove {field}."
                    )


def _check_rank(setup: Setup, field: str, design: Design) -> None:
    config, spin = setup.config, spin_of(field)
    free = [design.dof(scale).any() for scale in range(len(design.filters))]
    channels = int(design.usable.sum(axis=1)[free].max(initial=0))
    for sky in config.datasets:
        dataset, names = setup.weight_components(sky)
        if sky == "model" and config.inference is not None:
            dataset, names = "model", setup.components
        elif dataset == "model" and design.tolerate_singular:
            continue
        independent = 0
        for component in (
            config.datasets[dataset][n] for n in names if field in setup.fields_of(n, dataset)
        ):
            if component.amplitude == 0:
                continue
            if component.kind == "noise":
                independent += sum(
                    channel.depth(spin != "T").is_noisy for channel in config.channels
                )
            else:
                independent += 1 if component.is_one_sky else len(config.channels)
        if independent < channels:
            raise InputError(
                f"components: the covariance is singular, because {channels} channels see only "
                f"{independent} independent maps"
                f"{'' if config.fields == ['T'] else f' of {field}'}. Add noise (simulate: noise, "
                "with noise_uk_arcmin in each channel), or remove a channel."
            )
