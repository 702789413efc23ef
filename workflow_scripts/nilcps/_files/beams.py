"""Beams from tables, which may hold several, and their errors."""

import re
from dataclasses import dataclass

import numpy as np

from nilcps._errors import InputError
from nilcps._files.curves import FIELD_NAMES, LATEST_START, ell_column, multipoles, require_reach
from nilcps._files.memory import Input
from nilcps._files.tables import Table, for_frequency, read_tables, table_for
from nilcps._types import Array, BoolArray

# A beam that has fallen this far may end before lmax.
_VANISHED = 1e-3
# Within these, B₀ may be a calibration at another ℓ. Beyond, it is a solid angle or a per cent.
_NEAR_ONE = 0.5, 1.5
# Beside a beam, a column that starts below this share of it is an error mode.
_ERROR_MODE = 0.1
_ALIKE = 1e-4

_BEAM = r"(b_?(l|ell|ℓ)|beam|nominal|window|b\((l|ell)\))([\W_\d].*)?"
_OF_INTENSITY = rf"{FIELD_NAMES['T']}|(.*[\W_])?(i|t|int|temp|intensity|temperature)([\W_].*)?"
_OF_POLARISATION = rf"{FIELD_NAMES['E']}|(.*[\W_])?(e|p|pol|polari[sz]ation)([\W_].*)?"


@dataclass(frozen=True)
class TabulatedBeam:
    values: Array
    """B_ℓ as far as the table goes, which is ``lmax`` at least. Below its start, it is flat."""
    label: str
    """Where in the file it is."""
    was_chosen: bool
    """By the names in the file, among several."""
    seems_anothers: bool
    """Whether its name has another frequency."""
    peak: float
    """The file's B₀."""
    is_normalised: bool
    """Whether the values have been divided by it."""


def read_beam(
    source: Input,
    lmax: int,
    polarised: bool = False,
    ghz: float = 1,
    hdu: str | None = None,
    column: int | str | None = None,
    normalise: bool | None = None,
) -> TabulatedBeam:
    tables = read_tables(source)
    of_field = [table for table in tables if table.name.upper() == ("EE" if polarised else "TT")]
    beams = [table for table in tables if re.search("BEAM|WINDOW", table.name.upper())]
    table = table_for(source, tables if hdu else of_field or beams or tables, ghz, "beam_hdu", hdu)
    along = ell_column(table)
    ell, offered = multipoles(source, table, along), table.beside(along)
    if column is None:
        across = _column(source, table, offered, ell >= min(LATEST_START, ell[-1]), polarised, ghz)
    else:
        across = table.index(source, column, along)
    # Tables leave the monopole and the dipole empty, and polarisation has none.
    rows = (ell >= min(LATEST_START, ell[-1])) | (not polarised and table.columns[across] > 0)
    ell, beam = ell[rows], table.finite(source, across, rows)
    if "_2_" in table.names[across]:
        beam = np.sqrt(np.clip(beam, 0, None))  # Planck's W_ℓ is the square.
    is_near_one = _NEAR_ONE[0] < beam[0] < _NEAR_ONE[1]
    if not (_starts_at_its_peak(beam) or (is_near_one and table.columns[across][0] > 0)):
        raise InputError(
            f"{source} starts at {beam[0]:g} in {table.label(across)}, and peaks at "
            f"{beam.max():g}. Give ℓ and B_ℓ, which is highest at low multipoles. A transfer "
            "function goes into transfer_file."
        )
    peak = _at_zero(ell, beam)
    is_normalised = not is_near_one if normalise is None else normalise
    if is_normalised:
        beam = beam / peak
    if abs(beam[-1]) > _VANISHED:
        require_reach(source, ell, lmax)
    return TabulatedBeam(
        np.interp(np.arange(max(int(ell[-1]), lmax) + 1), ell, beam, right=0),
        " ".join([table.name] * (len(tables) > 1) + [table.label(across)]),
        (column is None and len(offered) > 1 and any(table.names)) or (not hdu and len(tables) > 1),
        column is None and _has_another_frequency(table.names[across], ghz),
        peak,
        is_normalised,
    )


def _has_another_frequency(name: str, ghz: float) -> bool:
    has_one = re.fullmatch(r"\D*0*[1-9]\d{1,2}\D*", name)
    return bool(has_one) and not for_frequency([name], ghz)


def _starts_at_its_peak(beam: Array) -> bool:
    return bool(beam[0] > np.nanmax(np.abs(beam)) / 2)


def _at_zero(ell: Array, beam: Array) -> float:
    """Along a Gaussian, if the table starts later."""
    if len(ell) < 2 or beam[1] <= 0:
        return float(beam[0])
    first, second = ell[:2] * (ell[:2] + 1)
    return float(beam[0] * (beam[0] / beam[1]) ** (first / (second - first)))


def _column(
    source: Input, table: Table, left: list[int], rows: BoolArray, polarised: bool, ghz: float
) -> int:
    """Each thing that the names say narrows the choice. Without names, the values may."""

    def narrowed(wanted: list[int]) -> list[int]:
        return [at for at in left if at in wanted] or left

    of_polarisation, of_intensity = map(table.find_all, (_OF_POLARISATION, _OF_INTENSITY))
    left = narrowed(for_frequency(table.names, ghz))
    if polarised:
        left = narrowed(table.find_all(FIELD_NAMES["E"]))
        left = narrowed(of_polarisation)
    left = narrowed([at for at in left if at not in of_polarisation])
    left = narrowed(table.find_all(FIELD_NAMES["T"]))
    left = narrowed(of_intensity)
    left = narrowed(table.find_all(f"{_BEAM}|b"))
    first, *others = (table.columns[at][rows] for at in left)
    rivals = [
        at
        for at, values in zip(left[1:], others, strict=True)
        if _starts_at_its_peak(values)
        and values[0] > _ERROR_MODE * first[0]
        and not np.allclose(values, first, rtol=0, atol=_ALIKE * abs(first[0]))
    ]
    if rivals:
        key = "beam_pol_column" if polarised else "beam_column"
        raise InputError(
            f"{source} has several beams, and their names do not say which is for {ghz:g} GHz: "
            f"{table.listed([left[0], *rivals])}. Set {key} to choose."
        )
    return left[0]
