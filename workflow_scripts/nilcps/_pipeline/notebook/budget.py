"""The budget of the bandpowers of a notebook's components."""

import pandas as pd

from nilcps._pipeline.prepared import prepared_among
from nilcps._pipeline.weights import IlcMaps
from nilcps._spectra.bandpower_budget import budget_tables, component_bandpowers, with_unmasked
from nilcps._spectra.bandpowers import under_mask
from nilcps._spectra.decomposition import decompose_components
from nilcps._spectra.master import ModeCoupling


def budget_of_maps(maps: IlcMaps, coupling: ModeCoupling) -> dict[str, pd.DataFrame]:
    layout, components = maps.weights.layout, prepared_among(maps.components)
    parts = decompose_components(components, maps.weights.scales, layout).parts
    masked = {name: under_mask(part, coupling) for name, part in parts.items()}
    for name, component in components.items():
        if component.is_whole and name in layout.signals.values():
            masked[name] = with_unmasked(masked[name], name, component, coupling, layout)
    noise = [name for name, component in components.items() if component.is_noise]
    return budget_tables(
        component_bandpowers(masked, coupling, layout), [*masked], noise, coupling, layout
    )
