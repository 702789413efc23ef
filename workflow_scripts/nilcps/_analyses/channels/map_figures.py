"""The step that draws which channels serve where."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from nilcps._figures.maps import MOST_SCALES, flowing_grid, paint
from nilcps._figures.saving import save_figure
from nilcps._figures.style import COLOURS, Style
from nilcps._figures.views import view_of
from nilcps._ilc.channel_sets import sets_at
from nilcps._pipeline.ilc import Ilc
from nilcps._sphere import healpix
from nilcps._steps.inputs import StoredIlc

# Of a line of the key, in inches and in characters.
_LINE, _CHARACTERS = 0.17, 52


def channel_sets(style: Style, ilc: StoredIlc, figure: list[Path]) -> None:
    save_figure(channel_sets_figure(style, ilc), figure, style.dpi)


def channel_sets_figure(style: Style, ilc: Ilc) -> Figure:
    """Scales that have the same sets share a panel, which shows the first of them."""
    view, names = view_of(style.patch), np.array(ilc.channels)
    scales: dict[tuple[str, tuple[str, ...]], list[int]] = {}
    images = {}
    for field, design in ilc.designs.items():
        for scale in range(len(design.filters) * (design.footprints is not None)):
            assert design.footprints is not None
            sets = sets_at(design, scale)
            key = field, tuple(", ".join(names[each.channels]) for each in sets)
            if not scales.setdefault(key, []):
                labels = np.argmax([each.region for each in sets], axis=0).astype(np.float64)
                kept = design.footprints.kept
                images[key] = [healpix.sample(pixels, view.directions) for pixels in (labels, kept)]
            scales[key].append(scale)
    keys = {key: [textwrap.wrap(words, _CHARACTERS) for words in key[1]] for key in images}
    lines = max((sum(map(len, wrapped)) for wrapped in keys.values()), default=0)
    figure, cells = flowing_grid(min(max(len(images), 1), MOST_SCALES), below=_LINE * lines + 0.15)
    for cell, (key, (labels, kept)) in zip(cells, images.items(), strict=False):
        count, numbers = len(key[1]), scales[key]
        colours = ListedColormap([COLOURS[at % len(COLOURS)] for at in range(count)] + ["0.6"])
        span = f"scales {numbers[0]} to {numbers[-1]}" if numbers[1:] else f"scale {numbers[0]}"
        title = span + style.layout.suffix(key[0]).replace("_", " of ")
        paint(
            cell,
            (np.where(kept > 0, labels, count) + 0.5) / colours.N,
            colours,
            kept > 0,
            view.inside,
            title,
            {},
        )
        height = -_LINE
        for at, wrapped in enumerate(keys[key]):
            cell.key(height, colours(at), wrapped, _LINE)
            height -= _LINE * len(wrapped)
    figure.suptitle(f"The channels that serve{view.words}", y=1 - 0.1 / figure.get_figheight())
    return figure
