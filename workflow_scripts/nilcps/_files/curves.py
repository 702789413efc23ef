"""Bandpasses, beams, spectra and filters from text tables."""

from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files.text import read_numbers
from nilcps._types import Array

# Tables of spectra commonly leave out the monopole and the dipole.
_LATEST_START = 2


def read_bandpass(path: Path, nominal_ghz: float) -> Array:
    """Two rows: increasing frequency in GHz, and transmission."""
    table = read_numbers(path)
    if table.shape[1] < 2 or len(table) < 2:
        raise InputError(f"{path} needs two columns, GHz and transmission, and several rows.")
    table = table[table[:, 0] > 0]
    frequency, transmission = table[np.argsort(table[:, 0], kind="stable"), :2].T
    if not np.trapezoid(transmission, frequency) > 0:
        raise InputError(f"{path} transmits nothing. Give a linear transmission, not dB.")
    peak = frequency[np.argmax(transmission)]
    if not nominal_ghz / 2 < peak < 2 * nominal_ghz:
        raise InputError(
            f"{path} peaks at {peak:g}, far from the channel's {nominal_ghz:g} GHz. "
            "Give the first column in GHz, or correct frequency_ghz."
        )
    return np.array([frequency, transmission])


def read_beam(path: Path, lmax: int) -> Array:
    """B_ℓ, held at its first value below the table's start."""
    ell, beam = _ell_and_column(path, None, lmax)
    if not 0.5 < beam[0] < 1.5:
        raise InputError(
            f"{path} starts at {beam[0]:g}. Give ℓ and B_ℓ, normalised to 1 at low multipoles."
        )
    return np.interp(np.arange(lmax + 1), ell, beam)


def read_spectrum(path: Path, column: int | str | None, lmax: int) -> Array:
    """Values for ℓ = 0 … lmax, zero below the table's start."""
    ell, spectrum = _ell_and_column(path, column, lmax)
    values = np.interp(np.arange(lmax + 1), ell, spectrum, left=0)
    if values.min() < 0:
        raise InputError(
            f"{path} has negative power at ℓ = {np.argmax(values < 0)}. Give an auto-spectrum."
        )
    return values


def read_filters(path: Path, lmax: int) -> Array:
    """Filters with shape (scale, ℓ), from a row for each ℓ. A first column of ℓ is optional."""
    table = read_numbers(path)
    if len(table) <= lmax:
        raise InputError(
            f"{path} has {len(table)} rows. Give one for each ℓ from 0 to lmax = {lmax}, "
            "with a column for each scale."
        )
    has_ell = table[:, 0].max() > 1 + 1e-3
    if has_ell and not np.array_equal(table[:, 0], np.arange(len(table))):
        raise InputError(f"{path}: the first column must count ℓ = 0, 1, 2, … Fill in the rows.")
    return table[: lmax + 1, int(has_ell) :].T


def _ell_and_column(path: Path, column: int | str | None, lmax: int) -> tuple[Array, Array]:
    """A lone column counts ℓ from 0. Otherwise ℓ is the first, and the values the second."""
    table = read_numbers(path)
    if table.shape[1] == 1:
        table = np.column_stack([np.arange(len(table)), table])
    column = 1 if column is None else column
    if isinstance(column, str) or not 0 < column < table.shape[1]:
        raise InputError(
            f"{path} has no column {column} of values. Use a number from 1 to "
            f"{table.shape[1] - 1}; column 0 is ℓ."
        )
    ell = table[:, 0]
    if np.any(np.diff(ell) <= 0) or not 0 <= ell[0] <= _LATEST_START:
        raise InputError(
            f"{path}: the first column must be ℓ, rising from {_LATEST_START} or less. "
            "Sort the rows, or add the low multipoles."
        )
    if ell[-1] < lmax:
        raise InputError(f"{path} ends at ℓ = {ell[-1]:g}. Extend it to {lmax}, or lower lmax.")
    return ell, table[:, column]
