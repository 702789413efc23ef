"""The units that maps come in."""

import math
import re
import unicodedata
import warnings
from dataclasses import dataclass

from nilcps._errors import InputError
from nilcps._sky.responses import Band

KELVIN = "K_CMB"
DIMENSIONLESS = "dimensionless"

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "mu": 1e-6, "micro": 1e-6, "n": 1e-9}
_SCALES = {"": "K", "cmb": KELVIN, "thermodynamic": KELVIN, "rj": "K_RJ", "antenna": "K_RJ"}
_TEMPERATURE = re.compile(f"({'|'.join(_PREFIXES)})k(?:elvin)?({'|'.join(_SCALES)})")
_INTENSITY = re.compile(r"(M|m(?=Jy)|[kKun]|)(?i:jysr)")
_MEGAJANSKY = {"M": 1.0, "k": 1e-3, "K": 1e-3, "": 1e-6, "m": 1e-9, "u": 1e-12, "n": 1e-15}
# 1/uK^2, (K_CMB)**-2, K2_CMB.
_SQUARE = re.compile(r"(1?\s*/)?\s*(\D+?)\s*(?:\^|\*\*)?[({]?(-)?2[)}]?((?i:_?cmb|_?rj)?)\)?")
_ARCMIN = re.compile(r"(?i)(?<=\w)[ .*_-]+arcmin$")
# What programs write where they were given no unit. SPT's Tcmb names a kind, and no scale.
_UNSTATED = {"", "unknown", "none", "n/a", "na", "undefined", "-", "tcmb"}
_PURE_NUMBERS = {"1", "dimensionless", "unitless", "y", "comptony", "ysz", "compton"}
_CHOICES = "K, mK, uK, K_CMB, K_RJ, MJy/sr or dimensionless"


@dataclass(frozen=True)
class Unit:
    base: str
    """K_CMB, K_RJ, MJy/sr, dimensionless, or K for a temperature of unstated kind."""
    factor: float = 1.0

    def __str__(self) -> str:
        base = KELVIN if self.base == "K" else self.base
        prefixes = {1.0: ""} | ({1e-3: "m", 1e-6: "µ"} if base.startswith("K") else {})
        return prefixes.get(float(f"{self.factor:g}"), f"{self.factor:g} ") + base

    def agrees_with(self, other: "Unit") -> bool:
        bases = {self.base, other.base}
        same_kind = len(bases) == 1 or bases in ({"K", KELVIN}, {"K", "K_RJ"})
        return same_kind and math.isclose(self.factor, other.factor)


def parse_unit(text: str) -> Unit | None:
    """None if it is not understood, or if case leaves milli and mega in doubt (MK, mjy)."""
    text = unicodedata.normalize("NFKC", text).replace("μ", "u").replace("\\mu", "u")
    plain = re.sub(r"[\s_,/(){}\[\]$.-]", "", re.sub(r"(?i)(?<=sr)\W*1", "", text))
    if re.match("M[Kk]|mj|mJY", plain):
        return None
    if temperature := _TEMPERATURE.fullmatch(plain.lower()):
        return Unit(_SCALES[temperature[2]], _PREFIXES[temperature[1]])
    if intensity := _INTENSITY.fullmatch(plain):
        return Unit("MJy/sr", _MEGAJANSKY[intensity[1]])
    if plain.lower() in _PURE_NUMBERS and "." not in text:
        return Unit(DIMENSIONLESS)
    return _parsed_by_astropy(text) if plain else None


def _parsed_by_astropy(text: str, power: int = 1) -> Unit | None:
    """Scaled and compound units, such as 1e-6 K_CMB or W / (m2 sr Hz), to this power."""
    from astropy import units

    scale = re.search(r"(?i)(?<=K)_?(cmb|rj)(?![a-z])", text)
    with warnings.catch_warnings(action="ignore"):
        unit = units.Unit(text.replace(scale[0], "") if scale else text, parse_strict="silent")
    bases = {"K": _SCALES[scale[1].lower() if scale else ""], "MJy/sr": "MJy/sr", "": DIMENSIONLESS}
    for name, base in bases.items():
        wanted = units.Unit(name) ** power
        if not isinstance(unit, units.UnrecognizedUnit) and unit.is_equivalent(wanted):
            return Unit(base, float(unit.to(wanted)) ** (1 / power))
    return None


def split_power(text: str) -> tuple[str, int | None]:
    """A sky's unit, and the power 1, 2 or −2 of it that ``text`` is; or else itself and None."""
    plain = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    plain = _ARCMIN.sub("", plain) if is_depth(plain) else plain
    if plain.lower() in _UNSTATED:
        return text, None
    if parse_unit(plain) is not None:
        return plain, 1
    if (square := _SQUARE.fullmatch(plain)) and parse_unit(root := square[2] + square[4]):
        return root, -2 if bool(square[1]) != bool(square[3]) else 2
    for power in (2, -2):
        if (unit := _parsed_by_astropy(plain, power)) is not None:
            return f"{unit.factor!r} {unit.base}", power
    return text, None


def is_depth(text: str) -> bool:
    """Such as µK arcmin."""
    return _ARCMIN.search(text) is not None


def is_dimensionless(text: str) -> bool:
    return parse_unit(text) == Unit(DIMENSIONLESS)


def settle_unit(
    source: object, in_header: str, in_config: str | None, override: bool = False
) -> Unit | None:
    """The unit that a header and the config give between them, if either does."""
    header = None
    if not override and in_header.strip().lower() not in _UNSTATED:
        header = parse_unit(in_header)
        if header is None:
            raise InputError(
                f"{source} says that its unit is {in_header!r}, which is not one of {_CHOICES}. "
                "Check the file and column. If the header is wrong, give unit and set "
                "override_unit: true."
            )
    if in_config is None:
        return header
    declared = parse_unit(in_config)
    if declared is None:
        raise InputError(f"unit of {source}: {in_config!r} is not known. Use {_CHOICES}.")
    if header is not None and not header.agrees_with(declared):
        raise InputError(
            f"{source} says that its unit is {in_header}, but the config says unit: {in_config}. "
            "Remove unit or, if the header is wrong, set override_unit: true."
        )
    return header if header is not None and declared.base == "K" else declared


def kelvin_per_unit(source: object, unit: Unit | None, band: Band | None) -> float:
    """The factor to K_CMB. ``band`` is where the map was measured, if it has one frequency."""
    if unit is None:
        raise InputError(
            f"{source} states no unit that is known here. Add unit beside its name: {_CHOICES}."
        )
    if unit.base in ("K", KELVIN):
        return unit.factor
    if unit.base == DIMENSIONLESS:
        raise InputError(f"{source} is dimensionless, but must be a temperature. Correct its unit.")
    if band is None:
        raise InputError(
            f"{source} is in {unit.base}, which needs a frequency to become K_CMB. Give it in "
            "K_CMB, under maps, or with a sed that has reference_ghz."
        )
    rayleigh_jeans = unit.base == "K_RJ"
    return unit.factor * (
        band.kelvin_per_rayleigh_jeans() if rayleigh_jeans else band.kelvin_per_megajansky()
    )
