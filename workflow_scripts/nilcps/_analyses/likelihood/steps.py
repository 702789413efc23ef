"""The likelihood of the observed bandpowers, its best fit, and Cobaya's input."""

from pathlib import Path

from nilcps._analyses.ensemble.realisation import RealisationBandpowers
from nilcps._analyses.foregrounds.tables import Template
from nilcps._analyses.inference.simulations import Fiducial
from nilcps._analyses.likelihood.cobaya_input import CobayaInput
from nilcps._analyses.likelihood.expectation import Expectation, Selection, template_table
from nilcps._analyses.likelihood.fitting import fitted
from nilcps._analyses.likelihood.halo_likelihood import HaloExpectation, StoredLikelihood
from nilcps._analyses.likelihood.miscalibration import miscalibrated_bandpowers
from nilcps._analyses.likelihood.settings import (
    Assumptions,
    FitSettings,
    LikelihoodSettings,
    Miscalibration,
)
from nilcps._layout import Layout
from nilcps._spectra.best_covariance import NonGaussian
from nilcps._steps.inputs import (
    CoarseWeights,
    StoredArrays,
    StoredComponents,
    StoredIlc,
    StoredMeasurement,
    StoredSpectra,
    StoredWeights,
    StoredWorkspace,
)
from nilcps._steps.products import Products


def assemble(
    measurement: StoredMeasurement,
    shared: NonGaussian,
    realisations: list[RealisationBandpowers],
    template: Template | None,
    weights: CoarseWeights,
    workspace: StoredWorkspace,
    scalar: StoredSpectra | None,
    tensor: StoredSpectra | None,
    settings: LikelihoodSettings,
    options: FitSettings | None,
) -> Products:
    """The CMB's needs its ``scalar`` spectra, and a y map's the ``options`` of its fit."""
    selection, coupling = Selection(settings, workspace.layout), workspace.coupling
    simulations = selection.simulations([r.by_component for r in realisations], template)
    if settings.halos is None:
        assert scalar is not None
        expectation = Expectation(selection, simulations, coupling, scalar, tensor)
        likelihood = expectation.likelihood(measurement, weights.scales, shared)
    else:
        assert options is not None
        of_halos = HaloExpectation(selection, simulations, coupling, options)
        likelihood = of_halos.likelihood(measurement, weights.scales)
    return {"likelihood": likelihood, "templates": template_table(selection, simulations)}


def miscalibrated(
    components: StoredComponents,
    ilc: StoredIlc,
    frozen: StoredWeights | None,
    workspace: StoredWorkspace,
    error: Miscalibration,
) -> Products:
    power = miscalibrated_bandpowers(components, error, ilc, frozen, workspace)
    return {"bandpowers": {"power": power}}


def fit(
    likelihood: StoredLikelihood,
    realisations: list[RealisationBandpowers],
    template: Template | None,
    fiducial: list[Fiducial],
    miscalibrated: list[StoredArrays],
    layout: Layout,
    settings: LikelihoodSettings,
    options: FitSettings,
    assumed: Assumptions,
    folder: str,
) -> Products:
    selection = Selection(settings, layout)
    simulations = selection.simulations([r.by_component for r in realisations], template)
    terms, changed = [f.by_pair for f in fiducial], [arrays["power"] for arrays in miscalibrated]
    result = fitted(likelihood, options, selection, simulations, terms, assumed, changed, template)
    cobaya = CobayaInput(Path(folder), result.fit, result.theory)
    return {**result.tables, "cobaya": cobaya, "record": result.record}
