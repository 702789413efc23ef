"""Bandpasses from tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files.memory import Input
from nilcps._files.tables import ACT, Table, for_frequency, read_tables, table_for
from nilcps._types import Array

_GHZ_PER_WAVENUMBER = 29.9792458
_TO_GHZ = {"ghz": 1.0, "mhz": 1e-3, "thz": 1e3, "hz": 1e-9, "cm": _GHZ_PER_WAVENUMBER}
# Beside a bandpass, a column that stays below this share of it is its error.
_ERROR = 0.3
_ABOVE_LFI = 80
_LFI = re.compile(r"(?i)(?<![a-z])LFI(?![a-z])")

_FREQUENCY = r"(freq\w*|nu|ν|f|[gmt]?hz|wave_?n\w*)([\W_](?!\d+$).*)?"
_TRANSMISSION = (
    r"(trans\w*|resp\w*|tau|τ|t|weights?|throughput|band_?pass|pass_?band|mean_band)([\W_].*)?"
)


@dataclass(frozen=True)
class TabulatedBandpass:
    values: Array
    """Two rows: increasing frequency in GHz, and the response to intensity."""
    label: str
    """Where in the file it is."""
    convention: str
    is_guessed: bool
    """Whether only the file's name gave the convention."""


def read_bandpass(
    source: Input,
    ghz: float,
    hdu: str | None = None,
    columns: Sequence[int | str] = (),
    convention: str | None = None,
) -> TabulatedBandpass:
    """``columns`` is that of the transmission, after that of the frequency if that is given."""
    tables = read_tables(source)
    bands = [table for table in tables if table.find(_TRANSMISSION) is not None]
    table = table_for(source, tables if hdu else bands or tables, ghz, "bandpass_hdu", hdu)
    if len(table.columns) < 2 or len(table.columns[0]) < 2:
        raise InputError(f"{source} needs two columns, GHz and transmission, and several rows.")
    along, across = _columns(source, table, ghz, columns)
    order = np.argsort(table.finite(source, along), kind="stable")
    frequency, transmission = table.columns[along][order], table.finite(source, across)[order]
    frequency, transmission = frequency[frequency > 0], transmission[frequency > 0]
    if not np.trapezoid(transmission, frequency) > 0:
        raise InputError(f"{source} transmits nothing. Give a linear transmission, not dB.")
    label = f"{table.units[along]} {table.names[along]}".lower()
    factor = _ghz_per_unit(source, label, frequency[np.argmax(transmission)], ghz)
    # Only LFI's RIMO calls its GHz a WAVENUMBER.
    by_header = _LFI.search(f"{table.instrument} {table.title}") or (
        "wave" in label and factor == 1
    )
    by_name = isinstance(source, Path) and _LFI.search(source.name)
    is_lfi = convention is None and ghz < _ABOVE_LFI and bool(by_header or by_name)
    convention = convention or (
        "rayleigh_jeans" if is_lfi or table.instrument == ACT else "intensity"
    )
    if convention == "rayleigh_jeans":
        transmission = transmission * (ghz / (factor * frequency)) ** 2
    where = " ".join([table.name] * (len(tables) > 1) + [table.label(across)])
    return TabulatedBandpass(
        np.array([factor * frequency, transmission]), where, convention, is_lfi and not by_header
    )


def _columns(
    source: Input, table: Table, ghz: float, given: Sequence[int | str]
) -> tuple[int, int]:
    """Of the frequency and of the transmission."""
    named = table.find_all(_TRANSMISSION)
    axes = table.find_all(_FREQUENCY) or [int(named[:1] == [0])]
    if len(given) == 2:
        axes = [table.index(source, given[0], -1)]
    left = table.beside(*axes)
    if given:
        left = [table.index(source, given[-1], axes[0])]
    for wanted in (for_frequency(table.names, ghz), named):
        left = [at for at in left if at in wanted] or left
    least = _ERROR * np.nanmax(table.columns[left[0]])
    left[1:] = [at for at in left[1:] if np.nanmax(table.columns[at]) > least]
    if len(left) > 1 or len(axes) > 1:
        pair = f", after that of its frequencies: {table.listed(axes)}" * (len(axes) > 1)
        raise InputError(
            f"{source} does not say which column is the bandpass for {ghz:g} GHz. Set "
            f"bandpass_column to one of: {table.listed(left)}{pair}."
        )
    if len(table.columns[axes[0]]) != len(table.columns[left[0]]):
        raise InputError(
            f"{source} has columns of different lengths: {table.listed(axes + left)}. Correct "
            "bandpass_column."
        )
    return axes[0], left[0]


def _ghz_per_unit(source: Input, label: str, peak: float, ghz: float) -> float:
    unit = re.search("(?<![a-z])(" + "|".join(_TO_GHZ) + ")", label)
    unstated = [1.0, _GHZ_PER_WAVENUMBER] if "wave" in label else [1.0]
    for factor in [_TO_GHZ[unit[1]]] if unit else unstated:
        if ghz / 2 < factor * peak < 2 * ghz:
            return factor
    raise InputError(
        f"{source} peaks at {peak:g}, far from the channel's {ghz:g} GHz. "
        "Give the frequencies in GHz, or correct frequency_ghz."
    )
