"""The steps that draw maps. They do without pandas, which is slow to load."""

from pathlib import Path

from nilcps._config.settings import Instrument
from nilcps._figures.maps import clean_maps_figure, input_maps_figure, weight_maps_figure
from nilcps._figures.saving import save_figure
from nilcps._figures.style import Style
from nilcps._figures.views import view_of
from nilcps._files.stored_components import load_component, with_field
from nilcps._files.units import KELVIN
from nilcps._layout import spin_of
from nilcps._setup.instrument import beams_of
from nilcps._sky.component import summed_components
from nilcps._steps.inputs import StoredIlcAlm, StoredWindow, load_weights
from nilcps._types import Array, Dataset


def ilc_maps(
    style: Style, dataset: Dataset, alm: StoredIlcAlm, window: StoredWindow, figure: list[Path]
) -> None:
    save_figure(clean_maps_figure(style, dataset, alm, window), figure, style.dpi)


def input_maps(
    style: Style, instruments: dict[str, Instrument], components: list[Path], figure: list[Path]
) -> None:
    panels: dict[str, tuple[Array, str]] = {}
    for field in style.layout.fields:
        instrument, tag = instruments[spin_of(field)], style.layout.suffix(field).replace("_", " ")
        files = with_field(components, field)
        loaded = {
            path.stem: load_component(path, field, view_of(style.patch).lmax) for path in files
        }
        for name, component in loaded.items():
            if component.has_one_map:
                panels[name + tag] = component.alm[0], style.units[name]
        observed = beams_of(instrument).as_observed(summed_components(loaded.values()).alm)
        for channel, total in zip(instrument.channel_names, observed, strict=True):
            panels[f"total sky{tag}, {channel}"] = total, KELVIN
    save_figure(input_maps_figure(style, panels), figure, style.dpi)


def weight_maps(
    style: Style,
    label: str,
    domain: str,
    weights: list[Path],
    window: StoredWindow,
    figure: list[Path],
) -> None:
    (name, field), loaded = (
        style.layout.maps[label],
        load_weights(weights, view_of(style.patch).lmax),
    )
    index, scales = style.layout.preserved[field].index(name), loaded.scales[field]
    if domain == "harmonic":
        from nilcps._analyses.maps.figures import harmonic_weights_figure

        drawn = harmonic_weights_figure(style, label, index, loaded.channels, scales)
    else:
        alm = [scale.alm[index] for scale in scales]
        drawn = weight_maps_figure(style, label, loaded.channels, alm, window)
    save_figure(drawn, figure, style.dpi)
