"""The ILC's and GNILC's maps as FITS files."""

from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._files.fits import write_map
from nilcps._files.units import KELVIN
from nilcps._ilc.maps import among, healpix_map, map_names, mode_maps
from nilcps._layout import Layout
from nilcps._sphere.frames import Frame
from nilcps._sphere.harmonics import lmax_of
from nilcps._steps.by_field import load_ilc
from nilcps._types import Array


def ilc_maps(
    layout: Layout,
    units: dict[str, str],
    nside: int,
    f_sky: float | None,
    frame: Frame | None,
    ilc: list[Path],
    maps: list[Path],
) -> None:
    _write(maps, load_ilc(layout, ilc), layout, units, "PRESERVE", nside, f_sky, frame)


def foreground_maps(
    layout: Layout,
    all_channels: Layout,
    nside: int,
    f_sky: float | None,
    frame: Frame | None,
    separation: list[Path],
    maps: list[Path],
    modes: list[Path],
) -> None:
    """The ``layout`` has a map for each channel that GNILC uses."""
    fields = np.concatenate([store.load_array(path, "maps") for path in separation])
    fields = among(fields, all_channels, layout)
    units = dict.fromkeys(map_names(layout), KELVIN)
    _write(maps, fields, layout, units, "CHANNEL", nside, f_sky, frame)
    for field, source, path in zip(layout.fields, separation, modes, strict=True):
        counts = mode_maps(store.load_array(source, "modes"), nside)
        columns = [f"SCALE_{scale}" for scale in range(len(counts))]
        write_map(path, counts, "", {"MODES": field}, frame, columns)


def _write(
    paths: list[Path],
    fields: Array,
    layout: Layout,
    units: dict[str, str],
    card: str,
    nside: int,
    f_sky: float | None,
    frame: Frame | None,
) -> None:
    for name, path in zip(map_names(layout), paths, strict=True):
        cards = {card: name, "LMAX": lmax_of(fields), "FSKY": f_sky or 1.0}
        write_map(path, healpix_map(fields, layout, name, nside), units[name], cards, frame)
