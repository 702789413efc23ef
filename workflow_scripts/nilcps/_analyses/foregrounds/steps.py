"""From GNILC's maps to the template of the ILC's residual, and to their budget on the model."""

from functools import partial
from typing import Annotated

import numpy as np

from nilcps._analyses.foregrounds import tables as foreground_tables
from nilcps._analyses.foregrounds.separation import (
    Separated,
    as_one_component,
    mode_maps,
    separate,
    template_of,
)
from nilcps._analyses.foregrounds.tables import Template, warn_of_shares
from nilcps._files.fits import OutputMap, output_maps_of
from nilcps._files.units import KELVIN
from nilcps._ilc.maps import map_names
from nilcps._layout import Layout
from nilcps._setup.output import Cards, OutputSettings
from nilcps._sky.component import only
from nilcps._spectra.windowed_terms import term_bandpowers
from nilcps._steps.inputs import (
    StoredComponents,
    StoredIlc,
    StoredWeights,
    StoredWorkspace,
    array_named,
)
from nilcps._steps.products import Products
from nilcps._types import Array


def gnilc(ilc: StoredIlc, components: StoredComponents, by_component: bool) -> Products:
    """Of one field."""
    ((field, design),) = ilc.designs.items()
    return {"separation": separate(design, components, field, by_component)}


def maps(
    alm: list[Annotated[Array, array_named("maps")]],
    traces: list[Annotated[Array, array_named("modes")]],
    channels: list[str],
    mapped: Layout,
    cards: Cards,
    output: OutputSettings,
) -> Products:
    """Both lists are by field. ``mapped`` has the channels that GNILC uses."""
    used = (list(map(channels.index, names)) for names in mapped.preserved.values())
    stacked = np.concatenate([of_field[rows] for of_field, rows in zip(alm, used, strict=True)])
    units, geometry = dict.fromkeys(map_names(mapped), KELVIN), output.geometry()
    named = {name: {"CHANNEL": name} | cards for name in units}
    modes = [
        OutputMap(
            partial(mode_maps, trace, output.nside),
            "",
            {"MODES": field},
            geometry,
            [f"SCALE_{scale}" for scale in range(len(trace))],
        )
        for field, trace in zip(mapped.fields, traces, strict=True)
    ]
    return {"maps": output_maps_of(stacked, mapped, units, named, geometry), "modes": modes}


def tables(
    components: StoredComponents,
    of_model: list[Separated],
    of_data: list[Separated],
    model_weights: StoredWeights | None,
    data_weights: StoredWeights | None,
    workspace: StoredWorkspace,
    foregrounds: list[str],
    is_fitted: bool,
) -> Products:
    """GNILC's maps are by field. ``foregrounds`` are those of the model's ``components``."""
    layout, edges, coupling = workspace.layout, workspace.edges, workspace.coupling
    given = {"model": (of_model, model_weights), "data": (of_data, data_weights)}
    cases = {
        dataset: (dict(zip(layout.fields, separated, strict=True)), weights)
        for dataset, (separated, weights) in given.items()
        if weights is not None
    }
    templates = {dataset: template_of(*case, workspace) for dataset, case in cases.items()}
    products = {"foreground_template": foreground_tables.template_table(templates, edges, layout)}
    shares: dict[str, dict[str, float]] = {}
    if foregrounds:
        separated, weights = cases["model"]
        residual = workspace.bandpowers(weights.apply(only(components, foregrounds)))
        products["foreground_share"], shares = foreground_tables.shares(
            templates["model"], residual, edges, layout
        )
        products["foreground_budget"] = foreground_tables.budget_table(
            separated, components, foregrounds, weights.channels, coupling, layout
        )
    warn_of_shares(shares, is_fitted)
    observed = list(cases)[-1]
    (separated, weights), power, terms = cases[observed], templates[observed].power, None
    if is_fitted:
        terms = term_bandpowers(as_one_component(separated), weights.scales, coupling, layout)[0]
        terms = np.reshape(terms, (len(terms), *power.shape))
    record = {"sky": observed, "shares": shares}
    return {**products, "template": Template(power, terms), "record": record}
