"""The model's terms in bandpowers, with another set of responses deprojected."""

from pathlib import Path

import numpy as np
import pandas as pd

from nilcps._config.views import Recipe
from nilcps._files import store
from nilcps._files.csv import write_csv
from nilcps._files.stored_skies import load_skies
from nilcps._inference.contributions import term_bandpowers
from nilcps._layout import Layout
from nilcps._setup.design import design_of
from nilcps._setup.skies import channels_of, weights_of
from nilcps._sky.component import SkyComponent
from nilcps._spectra.bandpower_tables import in_bins
from nilcps._spectra.master import Decoupler
from nilcps._terms.terms import TERM_NAMES


def table(
    layout: Layout,
    recipes: dict[str, Recipe],
    skies: list[Path],
    weight_skies: list[Path],
    decoupler: Path,
    table: Path,
) -> None:
    designs = {field: design_of(recipe) for field, recipe in recipes.items()}
    weights = weights_of(designs, channels_of(load_skies(weight_skies), layout.fields))
    # Without the splits' differences, so that the noise shows.
    sky = {
        name: {f: SkyComponent(one.fields, one.mixing) for f, one in fields.items()}
        for name, fields in load_skies(skies).items()
    }
    bins = store.load(decoupler, Decoupler)
    found = term_bandpowers(sky, weights, bins, layout)
    found = found.reshape(*found.shape[:2], len(layout.pairs), -1)
    removed = " ".join(recipes[layout.fields[0]].deprojected[0]) or "nothing"
    rows = [
        in_bins(
            bins.edges,
            {"deproject": removed, "p": p, "y": y},
            **dict(zip(TERM_NAMES, terms, strict=True)),
            analytic=np.sum(terms, axis=0),
        )
        for at, p in enumerate(layout.labels)
        for y, terms in zip(sky, found[:, :, layout.pairs.index((at, at))], strict=False)
    ]
    write_csv(table, pd.concat(rows))
