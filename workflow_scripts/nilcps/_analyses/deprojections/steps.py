"""The model or the data with each of several deprojections, and the choice between them."""

from collections.abc import Mapping
from typing import Annotated

import pandas as pd

from nilcps._analyses.cross.coupling import CrossCoupling
from nilcps._analyses.cross.tracers import Tracer
from nilcps._analyses.deprojections.by_tracers import Traced, choice_rows, traced
from nilcps._analyses.deprojections.candidates import candidate_of, terms_in_bandpowers
from nilcps._analyses.deprojections.choice import Candidate, choice_table, with_the_best
from nilcps._analyses.stacks.apertures import Apertures
from nilcps._config.settings import IlcSettings
from nilcps._files import store
from nilcps._pipeline.ilc import for_dataset, ilc_of
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._steps.inputs import FittedIndex, StoredComponents, StoredSpectra, StoredWorkspace
from nilcps._steps.products import Products
from nilcps._types import Array, Dataset

StoredTraced = Annotated[Mapping[str, Traced], lambda paths: store.load_groups(paths[0], Traced)]


def solve(
    components: StoredComponents,
    weight_components: StoredComponents,
    workspace: StoredWorkspace,
    fitted_index: FittedIndex | None,
    tracers: list[Tracer],
    coupling: CrossCoupling | None,
    apertures: list[Apertures],
    ilc_settings: dict[str, IlcSettings],
    weight_dataset: Dataset,
    noise: list[str] | None,
    label: str | None,
) -> Products:
    """``noise`` names the model's. The data have none to name, and no known residual.

    With a ``label``, it also gives the terms. Without ``weight_components``, the components set
    their own weights.
    """
    ilc = for_dataset(ilc_of(ilc_settings, fitted_index), weight_dataset)
    weights = ilc.fit(weight_components or components)
    candidate = candidate_of(components, ilc, weights, workspace, noise)
    products: Products = {"candidate": candidate, "traced": {}}
    if tracers or apertures:
        others = tracers, coupling, apertures, noise is not None
        products["traced"] = traced(components, weights, workspace, *others)
    return products | (
        {"part": terms_in_bandpowers(components, weights, workspace, label)} if label else {}
    )


def choose(
    candidates: list[Candidate],
    traced: list[StoredTraced],
    reference: StoredTraced | None,
    workspace: StoredWorkspace,
    tensor: StoredSpectra | None,
    judges: dict[str, dict[str, list[str]]],
    labels: list[str],
    cmb_maps: list[str],
) -> Products:
    """``candidates`` and ``traced`` are by dataset, and then by label.

    For each dataset, ``judges`` has the maps that have rows, with the tracers and the stacks that
    judge each. One without any is judged by its own spectrum.
    """
    layout, remaining = workspace.layout, zip(candidates, traced, strict=True)
    tensors: dict[str, Array | None] = dict.fromkeys(layout.labels)
    for at, (p, (name, field)) in enumerate(layout.maps.items()):
        if field == "B" and name in cmb_maps and tensor is not None:
            windows = workspace.coupling.windows[at, at]
            tensors[p] = windows @ cmb_spectrum(tensor, "B", "B")[: windows.shape[-1]]
    tables = []
    for dataset, by_map in judges.items():
        solved = {label: next(remaining) for label in labels}
        by_spectra = choice_table({label: each for label, (each, _) in solved.items()}, tensors)
        rows = []
        for p, keys in by_map.items():
            rows += [] if keys else [by_spectra[by_spectra["p"] == p]]
            for key in keys:
                choices = {label: each[key] for label, (_, each) in solved.items()}
                truth = reference[key] if reference and dataset == "data" else None
                rows.append(
                    choice_rows(choices, truth, layout.labels.index(p)).assign(p=p, measures=key)
                )
        tables.append(pd.DataFrame({"sky": dataset, **with_the_best(pd.concat(rows))}))
    table = pd.concat(tables, ignore_index=True)
    best = table[table["best"]].drop(columns="best").to_dict("records")
    return {"deprojection_choice": table, "record": {"best": best}}
