"""The sum of the term files of one pair of components."""

from pathlib import Path

from nilcps._files import store
from nilcps._terms.terms import Terms, sum_terms


def block(preserved: list[str], terms: list[Path], mirrored: list[Path], block: Path) -> None:
    """``mirrored`` are the files that also stand for their mirror image, which is not stored."""
    parts = store.load_all(terms, Terms)
    parts += [term.mirrored() for term in store.load_all(mirrored, Terms)]
    store.save(block, sum_terms(parts), preserved=preserved)
