"""Coupling matrices for a pair of components."""

from pathlib import Path

from nilcps._config.views import Instrument
from nilcps._files import store
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._pipeline import coupling as pipeline
from nilcps._spectra.master import Decoupler
from nilcps._steps.by_field import load_weights


def matrices(
    layout: Layout,
    scales: list[int],
    instruments: dict[str, Instrument],
    first: list[Path],
    second: list[Path],
    weights: list[Path],
    decoupler: Path | None,
    coupling: Path,
) -> None:
    (one,), (other,) = load_skies(first).values(), load_skies(second).values()
    own, bins = (
        load_weights(layout, scales, weights),
        store.load(decoupler, Decoupler) if decoupler else None,
    )
    store.save_arrays(coupling, pipeline.matrices(one, other, own, instruments, bins, layout))
