"""Functions of ℓ from tables: spectra and filters, and what beams share with them."""

import re
from dataclasses import dataclass

import numpy as np

from nilcps._errors import InputError
from nilcps._files.memory import Input
from nilcps._files.tables import Table, read_tables
from nilcps._types import Array
from nilcps._warnings import warn

# Tables of spectra commonly leave out the monopole and the dipole.
LATEST_START = 2

_ELL = r"(l|ell|ells|ℓ|multipoles?)(\W.*)?"
FIELD_NAMES = {
    "T": r"t|tt|tt_2_tt|temperature|[bcd]_?(l|ell)_?tt?",
    "E": r"e|ee|ee_2_ee|gradient|[bcd]_?(l|ell)_?ee?",
    "B": r"b|bb|bb_2_bb|curl|[bcd]_?(l|ell)_?bb?",
}
_POWER = r"([cd]_?(l|ell|ℓ)|power|spectrum)(\W.*)?"
_SAYS_DL = re.compile(
    r"(l|ell|ℓ)\s*\*?\s*\(\s*\\?(l|ell|ℓ)\s*\+\s*1\s*\)"
    r"|(?<![a-z])d[_ ]?[{(]?\\?(l|ell|ℓ)(?![a-su-z])",
    re.IGNORECASE,
)
# CAMB writes D_ℓ under these names, and says no more.
_CAMB_COLUMNS = (["L", "TT", "EE", "BB", "TE"], ["L", "TT", "EE", "TE"], ["L", "TxT", "TxE"])


@dataclass(frozen=True)
class TabulatedSpectrum:
    values: Array
    """For ℓ = 0 … lmax, zero below the table's start."""
    says_dl: bool
    unit: str
    """Of the values, as the file states it. ``relative`` is CLASS's (ΔT/T)²."""


def read_spectrum(
    source: Input, column: int | str | None, lmax: int, field: str = "T", reach: int = 0
) -> TabulatedSpectrum:
    """It must go up to ``lmax``. From there to ``reach``, it is zero beyond the table's end."""
    table, *others = read_tables(source)
    if others:
        warn("%s has several tables, and the first is read, %s.", source, table.name)
    along = ell_column(table)
    if column is None:
        across = _column_of(source, table, along, field)
    else:
        across = table.index(source, column, along)
    ell = multipoles(source, table, along)
    require_reach(source, ell, lmax)
    values = np.interp(np.arange(max(lmax, reach) + 1), ell, table.finite(source, across), 0, 0)
    if values.min() < 0:
        raise InputError(
            f"{source} has negative power at ℓ = {np.argmax(values < 0)}. Give an auto-spectrum."
        )
    name = table.names[across]
    from_camb = any(table.names[: len(names)] == names for names in _CAMB_COLUMNS)
    says_dl = from_camb or bool(_SAYS_DL.search(f"{name} {table.title}"))
    unit = table.units[across]
    if re.search(r"dimensionless.*C_l's", table.title):
        unit = "relative"
    elif stated := re.search(r"units: \[(\w+)\]\^2", table.title):
        unit = f"{stated[1]}^2"
    return TabulatedSpectrum(values, says_dl, unit)


def _column_of(source: Input, table: Table, along: int | None, field: str) -> int:
    named = table.find_all(FIELD_NAMES[field])
    first, *rivals = named or table.find_all(_POWER) or table.beside(along)
    remedy = "Set column in the spectrum's section."
    # By custom TT comes first, so the first may serve for T, but not for E or B.
    if rivals and field != "T":
        raise InputError(
            f"{source} has several spectra, and their names do not say which is {2 * field}: "
            f"{table.listed([first, *rivals])}. {remedy}"
        )
    if rivals or (not named and first in table.find_all("|".join(FIELD_NAMES.values()))):
        warn(
            "%s offers column %s, and %s is read as %s. %s",
            *(source, table.listed([first, *rivals]), table.label(first), 2 * field, remedy),
        )
    return first


def read_filters(source: Input, lmax: int) -> Array:
    """Filters with shape (scale, ℓ), from a row for each ℓ. A column of ℓ is optional."""
    table = read_tables(source)[0]
    rows = len(table.columns[0])
    if rows <= lmax:
        raise InputError(
            f"{source} has {rows} rows. Give one for each ℓ from 0 to lmax = {lmax}, "
            "with a column for each scale."
        )
    counters = [at for at, column in enumerate(table.columns) if column.max() > 1 + 1e-3]
    along = table.find(_ELL)
    for at in counters[:1] if along is None else [along]:
        if not np.array_equal(table.columns[at], np.arange(rows)):
            raise InputError(f"{source}: the column of ℓ must count 0, 1, 2, … Fill in the rows.")
    filters = [table.finite(source, at) for at in range(len(table.columns)) if at not in counters]
    return np.reshape(filters, (-1, rows))[:, : lmax + 1]


def ell_column(table: Table) -> int | None:
    """None if the rows count ℓ from 0, as a lone column's and healpy's do."""
    if (named := table.find(_ELL)) is not None:
        return named
    if len(table.columns) == 1:
        return None
    if table.is_text:
        return 0
    first = table.columns[0]
    return 0 if np.all(np.diff(first) >= 1) and np.all(first == np.round(first)) else None


def multipoles(source: Input, table: Table, along: int | None) -> Array:
    ell = np.arange(len(table.columns[0]), dtype=float) if along is None else table.columns[along]
    if not np.all(np.diff(ell) > 0) or not 0 <= ell[0] <= LATEST_START:
        raise InputError(
            f"{source}: the first column, or the one called ell, must be ℓ, rising from "
            f"{LATEST_START} or less. Sort the rows, or add the low multipoles."
        )
    return ell


def require_reach(source: Input, ell: Array, lmax: int) -> None:
    if ell[-1] < lmax:
        raise InputError(f"{source} ends at ℓ = {ell[-1]:g}. Extend it to {lmax}, or lower lmax.")
