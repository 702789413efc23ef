"""The bandpowers under one error of calibration."""

from pathlib import Path

from nilcps._config.miscalibration import Miscalibration
from nilcps._files import store
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._pipeline.miscalibration import miscalibrated_bandpowers
from nilcps._spectra.master import Decoupler
from nilcps._steps.by_field import load_designs, load_weights


def bandpowers(
    layout: Layout,
    scales: list[int],
    error: Miscalibration,
    skies: list[Path],
    designs: list[Path],
    weights: list[Path],
    decoupler: Path,
    bandpowers: Path,
) -> None:
    """``weights``, if given, are not solved again."""
    power = miscalibrated_bandpowers(
        load_skies(skies),
        error,
        load_designs(layout, designs),
        load_weights(layout, scales, weights) if weights else None,
        store.load(decoupler, Decoupler),
        layout,
    )
    store.save_arrays(bandpowers, {"power": power})
