"""Names and units as figures and reports show them."""

from nilcps._files.units import KELVIN

_MICROKELVIN = 1e6


def map_unit(unit: str) -> tuple[float, str]:
    """The factor from a stored map to its displayed unit, and that unit's symbol."""
    return (_MICROKELVIN, "µK") if unit == KELVIN else (1.0, "")


def power_unit(first: str, second: str) -> tuple[float, str]:
    """The same for the spectrum of two maps."""
    temperatures = [first, second].count(KELVIN)
    return _MICROKELVIN**temperatures, ["", "µK", "µK²"][temperatures]


def budget_label(part: str, component: object) -> str:
    if part == "residual":
        return f"{component} residual"
    if part == "noise":
        return "noise" if str(component).lower() == "noise" else f"noise ({component})"
    names = {"ilc_bias": "ILC bias", "contaminant_cross": "contaminant × contaminant"}
    return (names | {"leakage": "E-to-B leakage"}).get(part, part)


def weight_unit(ilc_unit: str) -> str:
    """Weights turn K_CMB into the unit of the ILC map."""
    return "dimensionless" if ilc_unit == KELVIN else "1/K"
