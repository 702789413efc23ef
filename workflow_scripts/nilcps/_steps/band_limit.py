"""The effect of the weights' band limit on the ILC maps."""

import logging
from pathlib import Path

import numpy as np

from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._files.stored_skies import load_sky, with_field
from nilcps._ilc.truncation import lost_power
from nilcps._layout import Layout
from nilcps._sky.component import total_sky
from nilcps._spectra.band_limit import band_limit_table
from nilcps._steps.by_field import by_field
from nilcps._steps.saved_weights import load_discarded

_log = logging.getLogger(__name__)


def table(
    layout: Layout,
    scales: list[int],
    warn_above: float,
    skies: list[Path],
    discarded: list[Path],
    direct: Path,
    table: Path,
) -> None:
    ilc = np.einsum("ppl->pl", store.load_array(direct, "total"))
    lost = []
    for field, paths in by_field(layout, scales, discarded).items():
        own = (load_sky(path, field, ilc.shape[-1] - 1) for path in with_field(skies, field))
        lost.append(lost_power(total_sky(own).fields, map(load_discarded, paths)))
    changes = band_limit_table(layout.labels, ilc, np.concatenate(lost))
    if changes["change"].max() > warn_above:
        _log.warning(
            "Band-limiting the weights changes an ILC map by up to %.1e of its rms in an ℓ-bin. "
            "Raise weights.lmax or lower weights.tolerance.",
            changes["change"].max(),
        )
    write_csv(table, changes)
