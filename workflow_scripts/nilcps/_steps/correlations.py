"""The sky's own correlation of each signal with the model's other components."""

from pathlib import Path

from nilcps._files import store
from nilcps._spectra.signal_cross import sky_correlations
from nilcps._steps.inputs import (
    StoredComponents,
    StoredIlc,
    StoredParts,
    StoredWorkspace,
    StreamedWeights,
)


def correlations(
    partners: dict[str, list[str]],
    names: list[str],
    components: StoredComponents,
    signals: StoredParts,
    weights: StreamedWeights,
    ilc: StoredIlc,
    workspace: StoredWorkspace | None,
    correlations: Path,
) -> None:
    coupling = workspace.coupling if workspace else None
    of_the_ilc = weights.scales, ilc.designs, weights.layout, coupling
    store.save(correlations, sky_correlations(partners, names, components, signals, *of_the_ilc))
