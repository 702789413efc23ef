"""The tables of every run, and the comparison with direct propagation."""

from pathlib import Path

from nilcps._files import store
from nilcps._files.csv import read_csv, write_csv
from nilcps._files.stored_skies import with_field
from nilcps._layout import Layout
from nilcps._pipeline import tables as pipeline
from nilcps._spectra import tables
from nilcps._spectra.budget import BUDGET_COLUMNS, error_budget
from nilcps._steps.by_field import load_designs
from nilcps._terms.terms import Terms


def spectra(
    layout: Layout,
    components: list[str],
    f_sky: float | None,
    blocks: list[Path],
    direct: Path,
    terms: Path,
    total: Path,
) -> None:
    spectra = store.load_arrays(direct)
    table = tables.terms_table(
        layout.labels, components, store.load_all(blocks, Terms), spectra["parts"]
    )
    write_csv(terms, tables.with_sky_fraction(table, f_sky))
    write_csv(total, tables.with_sky_fraction(tables.total_table(table, spectra["total"]), f_sky))


def inputs(
    layout: Layout,
    channels: list[str],
    f_sky: float | None,
    skies: list[Path],
    designs: list[Path],
    table: Path,
) -> None:
    spectra = {
        f: {
            path.stem: (
                store.load_array(path, f"{f}/mixing"),
                store.load_array(path, f"{f}/spectra"),
            )
            for path in with_field(skies, f)
        }
        for f in layout.fields
    }
    made = pipeline.inputs(spectra, load_designs(layout, designs), layout, channels)
    write_csv(table, tables.with_sky_fraction(made, f_sky))


def budget(
    layout: Layout,
    noise: list[str],
    bin_width: int | None,
    f_sky: float | None,
    terms: Path,
    table: Path,
) -> None:
    parts = error_budget(read_csv(terms, BUDGET_COLUMNS), layout.signals, noise, bin_width)
    write_csv(table, tables.with_sky_fraction(parts, f_sky))


def compare(tolerance: float, terms: Path, others: list[Path], verdict: Path) -> None:
    checked = {"terms": read_csv(terms, [*tables.KEYS, "analytic", "direct"])}
    checked |= {path.stem: read_csv(path) for path in others}
    store.save_record(verdict, pipeline.closure_record(checked, tolerance))
