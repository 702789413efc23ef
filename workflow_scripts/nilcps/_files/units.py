"""The units that maps come in."""

import re
import unicodedata
from dataclasses import dataclass

from nilcps._errors import InputError
from nilcps._sky.responses import Band

KELVIN = "K_CMB"
DIMENSIONLESS = "dimensionless"

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "mu": 1e-6, "micro": 1e-6, "n": 1e-9}
_SCALES = {"": "K", "cmb": KELVIN, "thermodynamic": KELVIN, "rj": "K_RJ", "antenna": "K_RJ"}
_TEMPERATURE = re.compile(f"({'|'.join(_PREFIXES)})k(?:elvin)?({'|'.join(_SCALES)})")
_INTENSITIES = {"mjysr": 1.0, "kjysr": 1e-3, "jysr": 1e-6}
_PURE_NUMBERS = {"1", "dimensionless", "unitless", "y", "comptony", "ysz", "compton"}
_CHOICES = "K, mK, uK, K_CMB, K_RJ, MJy/sr or dimensionless"


@dataclass(frozen=True)
class Unit:
    base: str
    """K_CMB, K_RJ, MJy/sr, dimensionless, or K for a temperature of unstated kind."""
    factor: float = 1.0

    def agrees_with(self, other: "Unit") -> bool:
        bases = {self.base, other.base}
        same_kind = len(bases) == 1 or bases in ({"K", KELVIN}, {"K", "K_RJ"})
        return same_kind and self.factor == other.factor


def parse_unit(text: str) -> Unit | None:
    plain = unicodedata.normalize("NFKC", text).replace("μ", "u").lower()
    plain = re.sub(r"(?<=sr)\W*1", "", plain)
    plain = re.sub(r"[\s_,/(){}\[\]-]", "", plain)
    if temperature := _TEMPERATURE.fullmatch(plain):
        return Unit(_SCALES[temperature[2]], _PREFIXES[temperature[1]])
    if plain in _INTENSITIES:
        return Unit("MJy/sr", _INTENSITIES[plain])
    return Unit(DIMENSIONLESS) if plain in _PURE_NUMBERS else None


def is_dimensionless(text: str) -> bool:
    return parse_unit(text) == Unit(DIMENSIONLESS)


def settle_unit(source: object, in_header: str, in_config: str | None) -> Unit | None:
    """The unit that a header and the config give between them, if either does."""
    header = parse_unit(in_header)
    if in_config is None:
        return header
    declared = parse_unit(in_config)
    if declared is None:
        raise InputError(f"unit of {source}: {in_config!r} is not known. Use {_CHOICES}.")
    if header is not None and not header.agrees_with(declared):
        raise InputError(
            f"{source} says that its unit is {in_header}, but the config says unit: {in_config}. "
            "Remove unit, or correct whichever is wrong."
        )
    return header if header is not None and declared.base == "K" else declared


def kelvin_per_unit(source: object, unit: Unit | None, band: Band | None) -> float:
    """The factor to K_CMB. ``band`` is where the map was measured, if it has one frequency."""
    if unit is None:
        raise InputError(
            f"{source} states no unit that is known here. Add unit to its component: {_CHOICES}."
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
