"""What the name of a column, a plane or an extension says that it holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal["sky", "mask", "hits", "inverse_variance", "variance", "rms", "matrix"]
"""A ``matrix`` element, such as QQ, may be a variance or its inverse."""

# The first that matches counts: a weight's name can hold VAR, and that of hits COV.
_KINDS: dict[Kind, str] = {
    "mask": r"MASK",
    "hits": r"HITS?|N_?OBS|(?<![A-Z])OBS(?![A-Z])|COVERAGE",
    "inverse_variance": r"(?<![A-Z])IVAR\w*?|INV(ERSE)?|WEI(GHTS?)?|WGT|PRECISION",
    "variance": r"COV(AR(IANCE)?)?|VAR(IANCE)?|SIGMA_?(2|SQ)",
    "rms": r"RMS|SIGMA|S?ERR(ORS?)?|STD_?(DEV)?|UNC(ERTAINTY)?(?![A-Z])|DEPTH",
}
_LETTERS = {letter: letter for letter in "IQUVEB"} | {"GRADIENT": "E", "CURL": "B"}
_LETTERS |= dict.fromkeys(["T", "TEMPERATURE", "TEMP", "INTENSITY", "SIGNAL"], "I")
_FILLERS = re.compile(r"STOKES|POL(ARI[SZ][A-Z]*)?|MAP|ALM")
_SAYS_NOTHING = re.compile(r"(COL(UMN)?|C|FIELD|MAP|DATA|UNKNOWN|XTENSION|X+|SIGNAL)?[_ ]?\d*")


@dataclass(frozen=True)
class Meaning:
    kind: Kind = "sky"
    stokes: str = ""
    """I, Q, U, V, E or B; or two letters, as in QU."""
    tag: str = ""
    """The rest of the name, which tells I_STOKES_INP from I_STOKES."""
    is_anonymous: bool = False


def meaning_of(name: str) -> Meaning:
    upper = name.strip().upper()
    if _SAYS_NOTHING.fullmatch(upper):
        return Meaning(is_anonymous=True)
    kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, upper)]
    kind: Kind = kinds[0] if kinds else "sky"
    for pattern in [*_KINDS.values(), _FILLERS.pattern]:
        upper = re.sub(pattern, " ", upper)
    words = re.findall(r"[A-Z]+|\d+", upper)
    if pair := next((word for word in words if re.fullmatch("[ITQU]{2}", word)), None):
        stokes = "".join(dict.fromkeys(pair.replace("T", "I")))
        return Meaning("matrix" if kind == "sky" else kind, stokes)
    letters = {_LETTERS[word] for word in words if word in _LETTERS}
    # Q_SIGNAL is Q, and I_B is the I of a split called B.
    letters = letters & {*"QU"} or letters & {"I"} or letters
    stokes = letters.pop() if len(letters) == 1 else ""
    rest = (word for word in words if _LETTERS.get(word) not in (stokes, "I"))
    return Meaning(kind, stokes, "_".join(rest))


def letter_of(column: int | str) -> str | None:
    """The Stokes parameter that a user means by a single letter."""
    word = str(column).strip().upper()
    return _LETTERS.get(word) if len(word) == 1 else None


def by_position(meanings: Sequence[Meaning], is_polarised: bool) -> list[Meaning]:
    """HEALPix lists I, Q and U first and in that order, which settles columns without a name."""
    sky_columns = [at for at, meaning in enumerate(meanings) if meaning.kind == "sky"]
    is_known = is_polarised or not all(meanings[at].is_anonymous for at in sky_columns[:3])
    order = {1: "I", 2: "QU" * is_known, 3: "IQU"}.get(len(sky_columns), "IQU" * is_known)
    placed = dict(zip(sky_columns, order, strict=False))
    if all(meanings[at].is_anonymous or meanings[at].stokes == s for at, s in placed.items()):
        return [
            replace(meaning, stokes=placed.get(at, meaning.stokes))
            for at, meaning in enumerate(meanings)
        ]
    return list(meanings)
