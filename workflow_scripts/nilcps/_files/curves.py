"""Bandpasses, beams, spectra and filters from tables."""

import re
from dataclasses import dataclass

import numpy as np

from nilcps._errors import InputError
from nilcps._files.memory import Input
from nilcps._files.tables import Table, read_tables
from nilcps._types import Array

# Tables of spectra commonly leave out the monopole and the dipole.
_LATEST_START = 2
# A beam that has fallen this far may end before lmax.
_VANISHED = 1e-3
_GHZ_PER_WAVENUMBER = 29.9792458
_TO_GHZ = {"ghz": 1.0, "mhz": 1e-3, "thz": 1e3, "hz": 1e-9, "cm": _GHZ_PER_WAVENUMBER}
# An HDU serves a channel if the number in its name is this close to the frequency.
_NEAR = 0.15

_ELL = r"(l|ell|ells|ℓ|multipoles?)(\W.*)?"
_FREQUENCY = r"(freq\w*|nu|ν|f|[gmt]?hz|wave_?n\w*)([\W_].*)?"
_TRANSMISSION = r"(trans\w*|resp\w*|tau|τ|t|weights?|throughput|band_?pass|pass_?band)([\W_].*)?"
_BEAM = r"(b_?(l|ell|ℓ)|beam\w*|nominal|window|b\((l|ell)\))(\W.*)?"
_FIELDS = {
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


def _for_channel(source: Input, tables: list[Table], hdu: str | None, ghz: float) -> Table:
    """One of several HDUs, by its name or by the frequency in its name, as in Planck's RIMO."""
    if hdu is not None:
        chosen = [table for table in tables if table.name.upper() == hdu.upper()]
    elif len(tables) == 1:
        chosen = tables
    else:
        named = [(t, re.fullmatch(r"\D*0*(\d+)(?:X0*\1)?(?:GHZ)?", t.name.upper())) for t in tables]
        chosen = [table for table, at in named if at and abs(int(at[1]) / ghz - 1) < _NEAR]
    if len(chosen) != 1:
        raise InputError(
            f"{source} has no single HDU for {hdu or f'{ghz:g} GHz'}. Set bandpass_hdu or "
            f"beam_hdu to one of: {', '.join(table.name for table in tables)}."
        )
    return chosen[0]


def read_bandpass(source: Input, nominal_ghz: float, hdu: str | None = None) -> Array:
    """Two rows: increasing frequency in GHz, and transmission."""
    tables = read_tables(source)
    bands = [table for table in tables if table.find(_TRANSMISSION) is not None]
    table = _for_channel(source, bands or tables, hdu, nominal_ghz)
    if len(table.columns) < 2 or len(table.columns[0]) < 2:
        raise InputError(f"{source} needs two columns, GHz and transmission, and several rows.")
    along, across = table.find(_FREQUENCY), table.find(_TRANSMISSION)
    along = int(across == 0) if along is None else along
    across = table.beside(along) if across is None else across
    order = np.argsort(table.columns[along], kind="stable")
    frequency, transmission = table.columns[along][order], table.columns[across][order]
    frequency, transmission = frequency[frequency > 0], transmission[frequency > 0]
    if not np.trapezoid(transmission, frequency) > 0:
        raise InputError(f"{source} transmits nothing. Give a linear transmission, not dB.")
    peak = frequency[np.argmax(transmission)]
    label = f"{table.units[along]} {table.names[along]}".lower()
    unit = re.search("(?<![a-z])(" + "|".join(_TO_GHZ) + ")", label)
    # LFI's column is called WAVENUMBER too, and holds GHz.
    unstated = [1.0, _GHZ_PER_WAVENUMBER] if "wave" in label else [1.0]
    for factor in [_TO_GHZ[unit[1]]] if unit else unstated:
        if nominal_ghz / 2 < factor * peak < 2 * nominal_ghz:
            return np.array([factor * frequency, transmission])
    raise InputError(
        f"{source} peaks at {peak:g}, far from the channel's {nominal_ghz:g} GHz. "
        "Give the frequencies in GHz, or correct frequency_ghz."
    )


def read_beam(
    source: Input, lmax: int, field: str = "T", nominal_ghz: float = 1, hdu: str | None = None
) -> Array:
    """B_ℓ as far as the table goes, which is ``lmax`` at least. Below its start, it is flat."""
    tables = read_tables(source)
    own = [table for table in tables if table.name.upper() == 2 * field]
    beams = [t for t in tables if re.search("BEAM|WINDOW", t.name.upper())]
    table = _for_channel(source, tables if hdu else own or beams or tables, hdu, nominal_ghz)
    along = _ell_column(table)
    patterns = [_FIELDS[field], _FIELDS["T"], _BEAM]
    if table.find(_FIELDS["E"]) is None:
        # Without an E beside it, a column called B is the beam.
        patterns = [_FIELDS["T"], _BEAM, "b"]
    found = (table.find(pattern) for pattern in patterns)
    across = next((index for index in found if index is not None), table.beside(along))
    ell, beam = _ell(source, table, along), table.columns[across]
    if "_2_" in table.names[across]:
        beam = np.sqrt(np.clip(beam, 0, None))  # Planck's W_ℓ is the square.
    if field != "T" and len(beam) > _LATEST_START:
        ell, beam = ell[ell >= _LATEST_START], beam[ell >= _LATEST_START]
    if not 0.5 < beam[0] < 1.5:
        raise InputError(
            f"{source} starts at {beam[0]:g}. Give ℓ and B_ℓ, normalised to 1 at low multipoles."
        )
    if abs(beam[-1]) > _VANISHED:
        _require_reach(source, ell, lmax)
    return np.interp(np.arange(max(int(ell[-1]), lmax) + 1), ell, beam, right=0)


def read_spectrum(
    source: Input, column: int | str | None, lmax: int, field: str = "T", reach: int = 0
) -> TabulatedSpectrum:
    """It must go up to ``lmax``. From there to ``reach``, it is zero beyond the table's end."""
    table = read_tables(source)[0]
    along = _ell_column(table)
    if column is None:
        found = (table.find(pattern) for pattern in (_FIELDS[field], _POWER))
        across = next((index for index in found if index is not None), table.beside(along))
    else:
        across = table.index(source, column, along)
    ell = _ell(source, table, along)
    _require_reach(source, ell, lmax)
    values = np.interp(np.arange(max(lmax, reach) + 1), ell, table.columns[across], 0, 0)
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
    filters = [column for at, column in enumerate(table.columns) if at not in counters]
    return np.reshape(filters, (-1, rows))[:, : lmax + 1]


def _ell_column(table: Table) -> int | None:
    """None if the rows count ℓ from 0, as a lone column's and healpy's do."""
    if (named := table.find(_ELL)) is not None:
        return named
    if len(table.columns) == 1:
        return None
    if table.is_text:
        return 0
    first = table.columns[0]
    return 0 if np.all(np.diff(first) >= 1) and np.all(first == np.round(first)) else None


def _ell(source: Input, table: Table, along: int | None) -> Array:
    ell = np.arange(len(table.columns[0]), dtype=float) if along is None else table.columns[along]
    if np.any(np.diff(ell) <= 0) or not 0 <= ell[0] <= _LATEST_START:
        raise InputError(
            f"{source}: the first column, or the one called ell, must be ℓ, rising from "
            f"{_LATEST_START} or less. Sort the rows, or add the low multipoles."
        )
    return ell


def _require_reach(source: Input, ell: Array, lmax: int) -> None:
    if ell[-1] < lmax:
        raise InputError(f"{source} ends at ℓ = {ell[-1]:g}. Extend it to {lmax}, or lower lmax.")
