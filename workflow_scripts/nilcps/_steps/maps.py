"""The ILC maps as FITS files."""

from pathlib import Path

from nilcps._files.fits import write_map
from nilcps._ilc.maps import healpix_map, map_names
from nilcps._layout import Layout
from nilcps._sphere.frames import Frame
from nilcps._sphere.harmonics import lmax_of
from nilcps._steps.by_field import load_ilc


def ilc_maps(
    layout: Layout,
    units: dict[str, str],
    nside: int,
    f_sky: float | None,
    frame: Frame | None,
    ilc: list[Path],
    maps: list[Path],
) -> None:
    fields = load_ilc(layout, ilc)
    for name, path in zip(map_names(layout), maps, strict=True):
        cards = {"PRESERVE": name, "LMAX": lmax_of(fields), "FSKY": f_sky or 1.0}
        write_map(path, healpix_map(fields, layout, name, nside), units[name], cards, frame)
