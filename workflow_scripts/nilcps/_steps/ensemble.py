"""The ensemble form and its Monte Carlo errors, from the moments of each sky."""

from pathlib import Path

from nilcps._files import store
from nilcps._files.csv import read_csv, write_tables
from nilcps._files.stored_skies import with_field
from nilcps._layout import Layout
from nilcps._pipeline import ensemble
from nilcps._spectra.tables import with_sky_fraction
from nilcps._steps.by_field import load_designs
from nilcps._terms.ensemble import Moments, SkyMoments


def average(
    layout: Layout,
    components: list[str],
    noise: list[str],
    bin_width: int | None,
    f_sky: float | None,
    moments: list[Path],
    skies: list[Path],
    designs: list[Path],
    tables: list[Path],
) -> None:
    def moments_of(sky: int) -> SkyMoments:
        path = moments[sky]
        return SkyMoments(store.load_groups(path, Moments), store.load_array(path, "direct"))

    mixings = {
        f: {path.stem: store.load_array(path, f"{f}/mixing") for path in with_field(skies, f)}
        for f in layout.fields
    }
    loaded = load_designs(layout, designs)
    made = ensemble.average(
        moments_of, len(moments), mixings, loaded, layout, components, noise, bin_width
    )
    write_tables(tables, {name: with_sky_fraction(one, f_sky) for name, one in made.items()})


def bandpowers(
    layout: Layout,
    edges: list[int],
    moments: list[Path],
    first_budget: Path,
    tables: list[Path],
    covariance: Path,
) -> None:
    skies = [
        store.load_arrays(path, lambda name: "/" not in name and name != "direct")
        for path in moments
    ]
    made, arrays = ensemble.bandpowers(skies, read_csv(first_budget), edges, layout)
    write_tables(tables, made)
    store.save_arrays(covariance, arrays)
