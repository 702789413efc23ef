"""Every check that needs no job. The workflow and the Python API both start here."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nilcps._config.measurement import TENSOR_RATIO
from nilcps._config.schema import Config
from nilcps._config.views import Recipe
from nilcps._errors import InputError
from nilcps._ilc.design import (
    Design,
    check_constraints,
    check_gnilc,
    check_groups,
    check_modes,
    whole_sky_scales,
)
from nilcps._ilc.gnilc import places_of
from nilcps._layout import group_of
from nilcps._setup.bandpowers import edges_of
from nilcps._setup.design import design_without_draws, design_without_maps
from nilcps._setup.earlier_run import EarlierRun
from nilcps._warnings import warn
from nilcps._workflow.cautions import (
    warn_of_a_bright_galaxy,
    warn_of_uneven_depth,
    warn_of_weak_spots,
)
from nilcps._workflow.cosmology_checks import check_cosmology
from nilcps._workflow.facts import Notes, Remember
from nilcps._workflow.feasibility import check_explicit_size
from nilcps._workflow.inspection import inspect_inputs
from nilcps._workflow.setup import Setup

# A fraction of the signal's power.
_LARGE_GROUP_BIAS = 0.05


def _afresh(question: tuple[Any, ...], check: Callable[[], Notes]) -> Notes:
    return check()


def prepare(config: Config, remember: Remember = _afresh, solves_weights: bool = True) -> Setup:
    check_explicit_size(config)
    check_cosmology(config)
    solves_weights &= not config.weights.are_saved
    field: str
    for field in config.fields:
        # The quick checks first, before any map is read.
        design_without_maps(Recipe.of(config, config.ilc.domain, field))
    config, facts = inspect_inputs(config, remember)
    setup = Setup(config, facts, edges=[])
    if config.has_bandpowers:
        binning = setup.binning
        setup.edges.extend(
            remember((binning,), lambda: {"edges": edges_of(binning).tolist()})["edges"]
        )
    _check_fields(setup)
    if config.likelihood is not None:
        _check_likelihood(setup)
    variants = [
        *map(setup.recipes_for, config.domains),
        *map(setup.recipes_deprojecting, range(len(config.compare_deprojections))),
    ]
    for recipes in variants if solves_weights else []:
        for field, recipe in recipes.items():
            design = design_without_maps(recipe)
            check_constraints(design, list(recipe.preserved))
            check_modes(design)
            if config.weights.backend == "pyilc":
                _check_pyilcs_kernels(design)
            _check_rank(setup, field, design)
            _check_gnilc(design)
    for recipe in setup.foreground_recipes.values():
        _check_gnilc(design_without_maps(recipe))
    for recipe in setup.recipes.values() if solves_weights and config.ilc.groups else ():
        remember(("groups", recipe), partial(_check_groups, recipe))
    if config.mask is not None and config.ilc.covariance_mask is not None:
        recipe = setup.recipes[config.fields[0]]
        remember((recipe,), lambda: {"overlap": design_without_draws(recipe).mask is not None})
    if setup.earlier_run is not None:
        _check_earlier_run(setup, setup.earlier_run, remember)
    warn_of_weak_spots(setup)
    if solves_weights:
        warn_of_uneven_depth(setup, remember)
        warn_of_a_bright_galaxy(setup)
    return setup


def _check_earlier_run(setup: Setup, earlier: EarlierRun, remember: Remember) -> None:
    earlier.warn_of_a_rerun()
    frame = setup.facts.frame

    def check(field: str, scale: int) -> Notes:
        earlier.solution(setup.recipes[field], setup.designs[field], field, scale, frame)
        return {}

    for field, design in setup.designs.items():
        for scale in range(len(design.filters)):
            files = earlier.path(field, scale), Path(earlier.directory, "run.json")
            if not files[0].is_file():
                check(field, scale)
            remember((setup.recipes[field], frame, *files), partial(check, field, scale))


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
        check_modes(places_of(design), "foregrounds")


def _check_groups(recipe: Recipe) -> Notes:
    design = design_without_draws(recipe)
    check_groups(design)
    scales = [n for n in range(len(design.filters)) if design.group_count(n)]
    biases = {n: 2 * design.freedom(n).max() / design.local_modes(n) for n in scales}
    if not design.exclude_centre and max(biases.values(), default=0) > _LARGE_GROUP_BIAS:
        scale = max(biases, key=biases.__getitem__)
        warn(
            "The groups of scale %d have so few modes that their ILC bias can reach %.0f%% of the "
            "signal. Set ilc.exclude_centre, or lower ilc.groups.count.",
            *(scale, 100 * biases[scale]),
        )
    return {}


def _check_fields(setup: Setup) -> None:
    for sky in setup.config.skies:
        for own, names in (setup.weight_sky(sky), (sky, setup.components_of(sky))):
            for field in setup.config.fields:
                if not any(field in setup.fields_of(name, own) for name in names):
                    raise InputError(
                        f"fields: no component of the {own} has {field}. Add one that does, or "
                        f"remove {field}."
                    )
    config = setup.config
    named = [
        *(s.component for s in config.scans),
        *(t.name for t in config.cross_maps if t.map is None),
    ]
    for name in [
        *map(config.component_called, named),
        *(n for n in config.priors if n != TENSOR_RATIO),
    ]:
        if name not in setup.components:
            raise InputError(
                f"fields: {name} has none of {', '.join(config.fields)}, so it cannot be inferred, "
                "scanned or crossed. Remove it there, or add its field."
            )


def _check_likelihood(setup: Setup) -> None:
    config, modelling = setup.config, setup.modelling
    if not modelling.bins:
        raise InputError(
            f"likelihood: no bin lies whole within ℓ = {modelling.lmin} to {modelling.lmax}. The "
            f"edges are {', '.join(map(str, setup.edges))}. Change lmin or lmax."
        )
    if config.template_skies and setup.fields_of(modelling.signal) != config.fields:
        raise InputError(
            f"likelihood: the model's {modelling.signal} lacks some of "
            f"{', '.join(config.fields)}, so it cannot give their ILC bias. Use simulate: cmb."
        )
    if config.ilc.removes_noise:
        warn(
            "Where noise matters, cross_split weights and noise_debias leave a bias that differs "
            "from sky to sky. No template follows it, and it can move the likelihood's fit by "
            "several σ. Remove that key, or use inference."
        )
    if config.splits == 1 and not (config.template_skies and setup.noise):
        warn(
            "The bandpowers hold their noise, and the likelihood takes it for signal. Give splits, "
            "or templates of a model with noise, or leave out noisy bins with likelihood.lmax."
        )
    elif not (config.template_skies or config.has_data_template):
        warn(
            "The likelihood has no templates, so it takes any residual foreground and the ILC bias "
            "for signal. Give a model in components, with likelihood.templates: model."
        )
    elif config.template_skies and not setup.noise and config.data is not None:
        warn(
            "The model has no noise, so its weights clean better than the data's, and the "
            "likelihood's templates have the wrong shape. Add a component with simulate: noise."
        )


def _check_rank(setup: Setup, field: str, design: Design) -> None:
    config, group = setup.config, group_of(field)
    free = [design.freedom(scale).any() for scale in range(len(design.filters))]
    channels = int(design.usable.sum(axis=1)[free].max(initial=0))
    for sky in config.skies:
        own, names = setup.weight_sky(sky)
        if sky == "model" and config.inference is not None:
            own, names = "model", setup.components
        elif own == "model" and design.tolerate_singular:
            continue
        independent = 0
        for component in (config.skies[own][n] for n in names if field in setup.fields_of(n, own)):
            if component.amplitude == 0:
                continue
            if component.kind == "noise":
                independent += sum(one.depth(group != "T").is_noisy for one in config.channels)
            else:
                independent += 1 if component.is_one_sky else len(config.channels)
        if independent < channels:
            raise InputError(
                f"components: the covariance is singular, because {channels} channels see only "
                f"{independent} independent maps"
                f"{'' if config.fields == ['T'] else f' of {field}'}. Add noise (simulate: noise, "
                "with noise_uk_arcmin in each channel), or remove a channel."
            )
