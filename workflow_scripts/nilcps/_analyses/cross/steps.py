"""Cross-spectra of the ILC maps with other maps."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np

from nilcps._analyses.cross.config import CrossMap
from nilcps._analyses.cross.tracers import tracer_alm
from nilcps._config.settings import ObservationSettings
from nilcps._layout import Layout
from nilcps._spectra.closure import floored
from nilcps._spectra.tables import tidy, with_sky_fraction
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._steps.inputs import StoredComponents, StoredParts
from nilcps._steps.products import Products
from nilcps._steps.stored_legs import LegFiles
from nilcps._terms.cross import CROSS_TERM_NAMES, cross_terms
from nilcps._terms.fields import FieldLegs
from nilcps._types import Array


def _legs_by_name(paths: list[Path]) -> Callable[[str], FieldLegs]:
    """So that only one component's are in memory."""
    return lambda name: LegFiles([path for path in paths if path.stem == name])


def table(
    components: StoredComponents,
    legs_of: Annotated[Callable[[str], FieldLegs], _legs_by_name],
    parts: StoredParts,
    tracers: list[CrossMap],
    observation: ObservationSettings,
    layout: Layout,
    f_sky: float | None,
) -> Products:
    by_name = dict(tracer_alm(tracers, observation, components, layout))
    alm = np.array(list(by_name.values()))

    def terms_of(name: str) -> Array:
        legs_by_field = legs_of(name).items()
        return layout.joined(
            {
                f: np.array([cross_terms(field_legs, x) for x in alm])
                for f, field_legs in legs_by_field
            }
        )

    # From (y, map, term, p, ℓ) to (term, p, y, map, ℓ).
    terms = np.array([terms_of(name) for name in parts]).transpose(2, 3, 0, 1, 4)
    propagated = np.array([part.alm for part in parts.values()])
    direct = cross_spectra(propagated, alm).swapaxes(0, 1)
    tracer_power = np.array([floored(spectrum) for spectrum in power(alm)])
    columns = dict(zip(CROSS_TERM_NAMES, terms, strict=True)) | {
        "analytic": terms.sum(axis=0),
        "direct": direct,
        "map_power": np.broadcast_to(tracer_power, direct.shape),
    }
    cross = tidy({"p": layout.labels, "y": list(parts), "map": list(by_name)}, columns)
    return {"cross": with_sky_fraction(cross, f_sky)}
