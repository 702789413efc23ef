"""Names and units as figures and reports show them."""

import math
from collections.abc import Iterable, Sequence

from nilcps._files.units import KELVIN

_MICROKELVIN = 1e6
_SMALLEST_PLAIN = -4


def map_unit(unit: str) -> tuple[float, str]:
    """The factor from a stored map to its displayed unit, and that unit's symbol."""
    return (_MICROKELVIN, "µK") if unit == KELVIN else (1.0, "")


def power_unit(first: str, second: str) -> tuple[float, str]:
    """The same for the spectrum of two maps."""
    temperatures = [first, second].count(KELVIN)
    return _MICROKELVIN**temperatures, ["", "µK", "µK²"][temperatures]


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def with_error(value: float, sigma: float) -> str:
    """Both to the second digit of σ, as in 0.965 ± 0.012 and (2.10 ± 0.13)e-09."""
    exponent = math.floor(math.log10(max(abs(value), sigma)))
    if exponent < _SMALLEST_PLAIN:
        return f"({with_error(value / 10**exponent, sigma / 10**exponent)})e{exponent:03d}"
    digits = max(1 - math.floor(math.log10(sigma)), 0)
    return f"{value:.{digits}f} ± {sigma:.{digits}f}"


def budget_labels(parts: Iterable[str], components: Iterable[object]) -> list[str]:
    """Of the rows of a budget. Its cross terms are named after the components that it lists."""
    rows = list(zip(parts, components, strict=True))
    others = list(dict.fromkeys(str(y) for part, y in rows if part in ("residual", "noise")))
    names = {
        "ilc_bias": "ILC bias",
        "signal_cross": "signal × the rest",
        "leakage": "E-to-B leakage",
        "contaminant_cross": " × ".join(others) if len(others) == 2 else "residuals × each other",
    }

    def label(part: str, component: object) -> str:
        if part == "noise" and str(component).lower() != "noise":
            return f"noise ({component})"
        if part == "correlation":
            return f"signal × {component} (the sky's own)"
        if part == "refill":
            return f"{component} from the refill"
        return f"{component} residual" if part == "residual" else names.get(part, part)

    return [label(*row) for row in rows]


def weight_unit(ilc_unit: str) -> str:
    """Weights turn K_CMB into the unit of the ILC map."""
    return "dimensionless" if ilc_unit == KELVIN else "1/K"
