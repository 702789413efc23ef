"""The ILC maps as FITS files, and the effect of the weights' band limit on them."""

import logging
from pathlib import Path

from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._files.fits import write_map
from nilcps._ilc.direct import propagate
from nilcps._ilc.weights import ScaleWeights
from nilcps._sky.component import SkyComponent, total_sky
from nilcps._spectra.band_limit import band_limit_table
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import lmax_of

_log = logging.getLogger(__name__)


def ilc_maps(
    units: dict[str, str],
    nside: int,
    f_sky: float | None,
    frame: str | None,
    ilc: Path,
    maps: list[Path],
) -> None:
    fields = store.load_arrays(ilc)["fields"]
    for (name, unit), field, path in zip(units.items(), fields, maps, strict=True):
        cards = {"PRESERVE": name, "LMAX": lmax_of(field), "FSKY": f_sky or 1.0}
        write_map(path, healpix.to_map(field, nside), unit, cards, frame)


def band_limit(
    preserved: list[str],
    warn_above: float,
    skies: list[Path],
    discarded: list[Path],
    ilc: Path,
    table: Path,
) -> None:
    total = total_sky(store.load(path, SkyComponent) for path in skies)
    (lost,) = propagate([total], store.load_all(discarded, ScaleWeights))
    changes = band_limit_table(preserved, store.load_arrays(ilc)["fields"], lost)
    if changes["change"].max() > warn_above:
        _log.warning(
            "band-limiting the weights changes an ILC map by up to %.2g of its rms in an ℓ-bin. "
            "Raise weights.lmax or lower weights.tolerance.",
            changes["change"].max(),
        )
    write_csv(table, changes)
