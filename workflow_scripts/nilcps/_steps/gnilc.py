"""GNILC, for one field of one sky."""

from pathlib import Path

from nilcps._files import store
from nilcps._files.stored_skies import load_skies
from nilcps._ilc.design import Design
from nilcps._ilc.separation import separate as separated


def separate(
    field: str, by_component: bool, design: Path, skies: list[Path], separation: Path
) -> None:
    found = separated(store.load(design, Design), load_skies(skies), field, by_component)
    store.save(separation, found)
