"""The model or the data with each of several deprojections, and the choice between them."""

import pandas as pd

from nilcps._analyses.deprojections.candidates import candidate_of, terms_in_bandpowers
from nilcps._analyses.deprojections.choice import Candidate, choice_table
from nilcps._config.settings import IlcSettings
from nilcps._pipeline.ilc import for_dataset, ilc_of
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._steps.inputs import StoredComponents, StoredSpectra, StoredWorkspace
from nilcps._steps.products import Products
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
    products = {"candidate": candidate_of(components, ilc, weights, workspace, noise)}
    return products | (
        {"part": terms_in_bandpowers(components, weights, workspace, label)} if label else {}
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
