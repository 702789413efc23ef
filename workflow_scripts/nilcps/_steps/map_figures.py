"""Figures of maps."""

from pathlib import Path

from nilcps._config.views import Instrument
from nilcps._figures.maps import (
    DISPLAY_LMAX,
    clean_maps_figure,
    input_maps_figure,
    modes_figure,
    weight_maps_figure,
)
from nilcps._figures.saving import save_figure
from nilcps._figures.style import Style
from nilcps._files import store
from nilcps._files.stored_skies import load_sky, with_field
from nilcps._files.units import KELVIN
from nilcps._layout import Layout, group_of
from nilcps._setup.instrument import beams_of
from nilcps._sky.component import total_sky
from nilcps._sphere.harmonics import field_size
from nilcps._steps.by_field import load_ilc, load_scale
from nilcps._types import Array


def clean_maps(
    style: Style, dpi: int, sky: str, ilc: list[Path], decoupler: Path, files: list[Path]
) -> None:
    figure = clean_maps_figure(style, sky, load_ilc(style.layout, ilc), _window(decoupler))
    save_figure(figure, files, dpi)


def foreground_maps(
    style: Style,
    dpi: int,
    channels: list[str],
    mapped: Layout,
    separation: list[Path],
    decoupler: Path,
    files: list[Path],
) -> None:
    panels = {
        channel + style.layout.suffix(field).replace("_", " "): (one, KELVIN)
        for field, path in zip(style.layout.fields, separation, strict=True)
        for channel, one in zip(
            channels, store.load_leading(path, "maps", field_size(DISPLAY_LMAX)), strict=True
        )
        if channel in mapped.preserved[field]
    }
    save_figure(input_maps_figure(style, panels, _window(decoupler)), files, dpi)


def modes(
    style: Style, dpi: int, separation: list[Path], decoupler: Path, files: list[Path]
) -> None:
    traces = [store.load_array(path, "modes") for path in separation]
    save_figure(modes_figure(style, traces, _window(decoupler)), files, dpi)


def _window(decoupler: Path) -> Array | None:
    return store.load_arrays(decoupler, "window".__eq__).get("window")


def input_maps(
    style: Style, dpi: int, instruments: dict[str, Instrument], skies: list[Path], files: list[Path]
) -> None:
    panels: dict[str, tuple[Array, str]] = {}
    for field in style.layout.fields:
        instrument, tag = instruments[group_of(field)], style.layout.suffix(field).replace("_", " ")
        named = {
            path.stem: load_sky(path, field, DISPLAY_LMAX) for path in with_field(skies, field)
        }
        panels |= {
            n + tag: (sky.fields[0], style.units[n])
            for n, sky in named.items()
            if sky.has_one_field
        }
        observed = beams_of(instrument).as_observed(total_sky(named.values()).fields)
        for channel, total in zip(instrument.channel_names, observed, strict=True):
            panels[f"total sky{tag}, {channel}"] = total, KELVIN
    save_figure(input_maps_figure(style, panels), files, dpi)


def weight_maps(
    style: Style,
    dpi: int,
    label: str,
    domain: str,
    channels: list[str],
    weights: list[Path],
    files: list[Path],
) -> None:
    name, field = style.layout.maps[label]
    index = style.layout.preserved[field].index(name)
    scales = [load_scale(path, DISPLAY_LMAX) for path in weights]
    if domain == "harmonic":
        from nilcps._figures.spectra import harmonic_weights_figure  # It loads pandas.

        figure = harmonic_weights_figure(style, label, index, channels, scales)
    else:
        figure = weight_maps_figure(style, label, channels, [one.fields[index] for one in scales])
    save_figure(figure, files, dpi)
