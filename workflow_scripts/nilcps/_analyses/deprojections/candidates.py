"""What one choice of deprojection gives: its bandpowers, its residual and its terms."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from nilcps._analyses.deprojections.choice import Candidate
from nilcps._pipeline.ilc import Ilc
from nilcps._pipeline.weights import Weights
from nilcps._pipeline.workspace import Workspace, gaussian_bandpowers
from nilcps._sky.component import Components, SkyComponent, as_components, only
from nilcps._spectra.bandpowers import best_estimate
from nilcps._spectra.tables import in_bins
from nilcps._spectra.windowed_terms import term_bandpowers
from nilcps._terms.terms import TERM_NAMES
from nilcps._types import Array


def candidate_of(
    components: Components,
    ilc: Ilc,
    weights: Weights,
    workspace: Workspace,
    noise: Collection[str] | None,
) -> Candidate:
    layout = workspace.layout

    def autos(some: Components) -> Array:
        return workspace.bandpowers(weights.apply(some))[layout.autos]

    measured = best_estimate(gaussian_bandpowers(workspace, weights.apply(components)))
    power, residual = measured.power[layout.autos], None
    if workspace.coupling.splits == 1:
        drawn = {f: design.noise for f, design in ilc.designs.items() if design.noise is not None}
        noises = as_components(drawn) if noise is None else [only(components, noise)]
        power = power - np.mean(list(map(autos, noises)) or [0 * power], axis=0)
    if noise is not None:
        signals = layout.signals.values()
        contaminants = {
            signal: autos(only(components, (y for y in components if y not in (signal, *noise))))
            for signal in set(signals)
        }
        residual = np.array([contaminants[signal][at] for at, signal in enumerate(signals)])
    covariance = np.array([measured.of(row).covariance for row in layout.autos])
    return Candidate(power, covariance, residual)


def terms_in_bandpowers(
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
