"""Terms in the fast form. Hundreds of jobs run this, so it loads only numpy and ducc0."""

from pathlib import Path

from nilcps._files import store
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.legs import Legs


def terms(preserved: list[str], first: Path, second: Path, terms: Path) -> None:
    store.save(terms, contracted_terms(*store.load_all([first, second], Legs)), preserved=preserved)
