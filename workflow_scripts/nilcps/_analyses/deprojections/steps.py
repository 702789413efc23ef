"""The model or the data with each of several deprojections, and the choice between them."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from nilcps._analyses.deprojections.choice import Candidate, choice_table
from nilcps._config.settings import IlcSettings
from nilcps._pipeline.ilc import Ilc, for_dataset, ilc_of
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace
from nilcps._sky.component import Components, SkyComponent, as_components, only
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._spectra.bandpowers import best_estimate
from nilcps._spectra.tables import in_bins
from nilcps._spectra.windowed_terms import term_bandpowers
from nilcps._steps.inputs import StoredComponents, StoredSpectra, StoredWorkspace
from nilcps._steps.products import Products
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array, Dataset


def solve(
    components: StoredComponents,
    weight_components: StoredComponents,
    workspace: StoredWorkspace,
    ilc_settings: dict[str, IlcSettings],
    weight_dataset: Dataset,
    noise: list[str] | None,
    label: str | None,
) -> Products:
    """``noise`` names the model's. The data have none to name, and no known residual.

    With a ``label``, it also gives the terms. Without ``weight_components``, the components set
    their own weights.
    """
    ilc = for_dataset(ilc_of(ilc_settings), weight_dataset)
    weights = ilc.fit(weight_components or components)
    products = {"candidate": _candidate(components, ilc, weights, workspace, noise)}
    return products | ({"part": _terms(components, weights, workspace, label)} if label else {})


def _candidate(
    components: Components,
    ilc: Ilc,
    weights: Weights,
    workspace: Workspace,
    noise: Collection[str] | None,
) -> Candidate:
    layout = workspace.layout

    def autos(some: Components) -> Array:
        return workspace.bandpowers(weights.apply(some))[layout.autos]

    measured = best_estimate(workspace.measure(weights.apply(components)))
    power, residual = measured.power[layout.autos], None
    if workspace.coupling.splits == 1:
        drawn = {f: design.noise for f, design in ilc.designs.items() if design.noise is not None}
        noises = as_components(drawn) if noise is None else [only(components, noise)]
        power = power - np.mean(list(map(autos, noises)), axis=0)
    if noise is not None:
        signals = layout.signals.values()
        contaminants = {
            signal: autos(only(components, (y for y in components if y not in (signal, *noise))))
            for signal in set(signals)
        }
        residual = np.array([contaminants[signal][at] for at, signal in enumerate(signals)])
    covariance = np.array([measured.of(row).covariance for row in layout.autos])
    return Candidate(power, covariance, residual)


def _terms(
    components: Components, weights: Weights, workspace: Workspace, label: str
) -> pd.DataFrame:
    """In bandpowers, without the splits' differences, so that the noise shows."""
    layout = workspace.layout
    means = {
        name: {f: SkyComponent(part.alm, part.mixing) for f, part in by_field.items()}
        for name, by_field in components.items()
    }
    values = term_bandpowers(means, weights.scales, workspace.coupling, layout)
    values = values.reshape(*values.shape[:2], len(layout.pairs), -1)
    return pd.concat(
        in_bins(
            workspace.edges,
            {"deproject": label, "p": p, "y": y},
            **dict(zip(TERM_NAMES, terms, strict=True)),
            analytic=np.sum(terms, axis=0),
        )
        for p, row in zip(layout.labels, layout.autos, strict=True)
        for y, terms in zip(means, values[:, :, row], strict=False)
    )


def choose(
    candidates: list[Candidate],
    workspace: StoredWorkspace,
    tensor: StoredSpectra | None,
    datasets: list[str],
    labels: list[str],
    cmb_maps: list[str],
) -> Products:
    """``candidates`` are by dataset, and then by label."""
    layout, remaining = workspace.layout, iter(candidates)
    tensors: dict[str, Array | None] = dict.fromkeys(layout.labels)
    for at, (p, (name, field)) in enumerate(layout.maps.items()):
        if field == "B" and name in cmb_maps and tensor is not None:
            windows = workspace.coupling.windows[at, at]
            tensors[p] = windows @ cmb_spectrum(tensor, "B", "B")[: windows.shape[-1]]
    tables = []
    for dataset in datasets:
        by_label = {label: next(remaining) for label in labels}
        tables.append(pd.DataFrame({"sky": dataset, **choice_table(by_label, tensors)}))
    table = pd.concat(tables, ignore_index=True)
    best = table[table["best"]].drop(columns="best").to_dict("records")
    return {"deprojection_choice": table, "record": {"best": best}}
