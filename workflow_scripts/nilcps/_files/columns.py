"""Which column of a map's table is meant, and which frame its header states."""

import re
from collections.abc import Sequence
from typing import Any

from nilcps._errors import InputError

FRAMES = {"G": "Galactic", "C": "equatorial", "E": "ecliptic"}
_FRAME_CARDS = ("COORDSYS", "SKYCOORD", "COORDTYP", "COORDTYPE", "COORD", "COORDS", "CSYS", "FRAME")
_FRAME_VALUES = {
    "Galactic": r"G|GAL.*",
    "equatorial": r"[CQ]|EQ.*|CEL.*|ICRS|FK[45].*|J2000|RA.?DEC",
    "ecliptic": r"E|ECL.*",
}
_POSITIONS = {"I": 0, "T": 0, "Q": 1, "E": 1, "U": 2, "B": 2}
_WORDS = {"T": "I", "TEMPERATURE": "I", "TEMP": "I", "INTENSITY": "I", "SIGNAL": "I"}
_WORDS |= {"GRADIENT": "E", "CURL": "B"} | {letter: letter for letter in "IQUEB"}
_NOT_THE_SKY = re.compile(r"COV|VAR|ERR|RMS|SIGMA|MASK|HIT|OBS|WEIGHT")
_SAYS_NOTHING = re.compile(r"(COL(UMN)?|C|FIELD|MAP|DATA|UNKNOWN|XTENSION|X+|SIGNAL)?[_ ]?\d*")


def stokes_of(name: str) -> str | None:
    """I, Q, U, E or B, if a column's name says so."""
    upper = name.upper()
    if _NOT_THE_SKY.search(upper):
        return None
    words = re.findall(r"[A-Z]+", re.sub(r"STOKES|POL[A-Z]*|MAP|ALM", " ", upper))
    letters = {_WORDS[word] for word in words if word in _WORDS}
    # Q_SIGNAL is Q.
    letters = letters - {"I"} or letters
    return letters.pop() if len(letters) == 1 else None


def find_stokes(names: Sequence[str], letter: str) -> int | None:
    """By name; by position only if the names say nothing."""
    if all(_SAYS_NOTHING.fullmatch(name.upper()) for name in names):
        return _POSITIONS[letter] if _POSITIONS[letter] < len(names) else None
    found = [stokes_of(name) for name in names]
    if _WORDS[letter] in found:
        return found.index(_WORDS[letter])
    return 0 if _WORDS[letter] == "I" and not any(found) else None


def pick(source: object, names: Sequence[str], column: int | str | None) -> int:
    """A column by its number, its name or its Stokes letter. By default, the intensity."""
    if column is None:
        if stokes_of(names[0]) in (None, "I"):
            return 0
        column = "I"
    index: int | None
    upper, wanted = [name.upper() for name in names], str(column).strip().upper()
    if isinstance(column, str) and wanted in upper:
        index = upper.index(wanted)
    elif wanted in _POSITIONS:
        index = find_stokes(names, wanted)
    else:
        index = int(wanted) if wanted.isdecimal() else None
    if index is None or index >= len(names):
        raise InputError(
            f"{source} has no column {column}. Set column to a number from 0 to {len(names) - 1}, "
            f"or to one of: {', '.join(names)}."
        )
    return index


def frame_of(source: object, *headers: Any) -> str | None:
    stated = {
        frame: card
        for header in headers
        for card in _FRAME_CARDS
        for frame, pattern in _FRAME_VALUES.items()
        if re.fullmatch(pattern, str(header.get(card, "")).strip().upper())
    }
    if len(stated) > 1:
        listed = " but ".join(f"{card} says {frame}" for frame, card in stated.items())
        raise InputError(f"{source} has two frames: {listed}. Settle it with the key frame.")
    return next(iter(stated), None)


def u_sign(source: object, *headers: Any) -> int:
    """What takes U to healpy's convention, COSMO."""
    cards = (header.get(card) for header in headers for card in ("POLCCONV", "POLCONV"))
    convention = str(next(filter(None, cards), "COSMO")).strip().upper()
    if convention not in ("COSMO", "HEALPIX", "IAU"):
        raise InputError(f"{source} has POLCCONV = {convention}. Set it to COSMO or IAU.")
    return -1 if convention == "IAU" else 1
