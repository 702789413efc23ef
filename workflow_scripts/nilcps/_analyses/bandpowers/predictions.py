"""What bandpowers are compared with: the cosmology's, and those of tensors."""

import pandas as pd

from nilcps._analyses.bandpowers.settings import BandpowerSettings
from nilcps._analyses.bandpowers.tables import equivalent_r, theory_tables
from nilcps._config.settings import TheorySettings
from nilcps._pipeline.workspace import Workspace
from nilcps._setup.theory import make_theory
from nilcps._sky.cosmology import cmb_spectrum, with_tensors
from nilcps._spectra.bandpowers import Measurement, best_estimate
from nilcps._types import Array


def budget_as_r(
    model: Measurement, budget: pd.DataFrame, tensor: Array, workspace: Workspace
) -> dict[str, pd.DataFrame]:
    layout, windows, measured = workspace.layout, workspace.coupling.windows, best_estimate(model)
    tensor_bb = cmb_spectrum(tensor, "B", "B")[: windows.shape[-1]]
    b_maps = {p: at for at, (p, (_, field)) in enumerate(layout.maps.items()) if field == "B"}
    templates = {p: windows[at, at] @ tensor_bb for p, at in b_maps.items()}
    covariances = {p: measured.of(layout.autos[at]).covariance for p, at in b_maps.items()}
    by_row, fits = equivalent_r(budget, templates, covariances)
    return {"bandpower_budget": budget.assign(equivalent_r=by_row), "equivalent_r": fits}


def cosmology_tables(
    scalar: Array, tensor: Array | None, workspace: Workspace, settings: BandpowerSettings
) -> dict[str, pd.DataFrame]:
    """The spectra of the config's cosmology, to compare the bandpowers with."""
    spectra = with_tensors(scalar, tensor, settings.r, workspace.coupling.windows.shape[-1])
    return theory_tables(spectra, settings.cmb_maps, workspace.coupling, workspace.layout)


def theory_later(
    scalar: TheorySettings,
    tensor: Array | None,
    workspace: Workspace,
    settings: BandpowerSettings,
    name: str,
) -> pd.DataFrame:
    """One of the two tables of the theory. Unlike a closure, this can be pickled."""
    return cosmology_tables(make_theory(scalar)["spectra"], tensor, workspace, settings)[name]
