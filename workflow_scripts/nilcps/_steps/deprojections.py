"""One sky with one of the deprojections that are compared, and the choice between them all."""

from itertools import product
from pathlib import Path

from nilcps._config.views import Recipe
from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._files.stored_skies import load_skies
from nilcps._layout import Layout
from nilcps._pipeline import deprojections as pipeline
from nilcps._spectra.choice import Candidate
from nilcps._spectra.master import Decoupler


def solve(
    layout: Layout,
    recipes: dict[str, Recipe],
    label: str,
    is_data: bool,
    noise: list[str] | None,
    skies: list[Path],
    weight_skies: list[Path],
    decoupler: Path,
    table: Path | None,
    candidate: Path,
) -> None:
    sky, bins = load_skies(skies), store.load(decoupler, Decoupler)
    for_weights = sky if weight_skies == skies else load_skies(weight_skies)
    found = pipeline.Deprojection(recipes, sky, for_weights, is_data, bins, layout)
    store.save(candidate, found.candidate(noise))
    if table is not None:
        write_csv(table, found.terms(label))


def choose(
    layout: Layout,
    skies: list[str],
    labels: list[str],
    cmb_maps: list[str],
    candidates: list[Path],
    decoupler: Path,
    tensor: Path | None,
    table: Path,
    verdict: Path,
) -> None:
    by_sky: dict[str, dict[str, Candidate]] = {sky: {} for sky in skies}
    for (sky, label), path in zip(product(skies, labels), candidates, strict=True):
        by_sky[sky][label] = store.load(path, Candidate)
    spectra = store.load_array(tensor, "spectra") if tensor else None
    made, record = pipeline.choice(
        by_sky, spectra, cmb_maps, store.load(decoupler, Decoupler), layout
    )
    write_csv(table, made)
    store.save_record(verdict, record)
