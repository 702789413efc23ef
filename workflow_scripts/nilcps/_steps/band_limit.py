"""The effect of the weights' band limit on the ILC maps."""

from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._files.stored_skies import load_sky, with_field
from nilcps._ilc.truncation import lost_power
from nilcps._layout import Layout
from nilcps._sky.component import total_sky
from nilcps._spectra.band_limit import band_limit_table
from nilcps._sphere.harmonics import power
from nilcps._steps.by_field import by_field, load_ilc
from nilcps._steps.saved_weights import load_discarded


def table(
    layout: Layout,
    scales: list[int],
    warn_above: float,
    foregrounds: list[str],
    skies: list[Path],
    discarded: list[Path],
    ilc: list[Path],
    separation: list[Path],
    table: Path,
) -> None:
    spectra = power(load_ilc(layout, ilc))
    lost = []
    for field, paths in by_field(layout, scales, discarded).items():
        own = (load_sky(path, field, spectra.shape[-1] - 1) for path in with_field(skies, field))
        lost.append(lost_power(total_sky(own).fields, map(load_discarded, paths)))
    lost += [store.load_array(path, "beyond_the_limit") for path in separation]
    spectra = np.vstack([spectra, *(power(store.load_array(path, "maps")) for path in separation)])
    made = band_limit_table(layout.labels, spectra, np.concatenate(lost), warn_above, foregrounds)
    write_csv(table, made)
