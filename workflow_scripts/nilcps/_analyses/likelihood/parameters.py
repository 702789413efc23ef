"""The parameters of a fit: CAMB's, and the amplitudes of the residuals."""

from collections.abc import Mapping

from nilcps._sky.camb_parameters import COSMOLOGICAL, Parameter

Priors = Mapping[str, tuple[float, float]]
"""The mean and the σ of a Gaussian, by parameter."""
Ranges = Mapping[str, tuple[float, float]]
"""The ends of those that are narrower than the parameter's own."""
WHOLE_RANGES: Ranges = {}

AMPLITUDE_PREFIX = "A_"
DATA_TEMPLATE = "foregrounds"
"""The component whose template comes from the data."""
LCDM = ("ombh2", "omch2", "H0", "As", "ns", "tau")


# Wide enough to leave free the faintest template that is fitted at all.
_AMPLITUDE_RANGE = 1e5


def amplitude_of(component: str) -> str:
    return AMPLITUDE_PREFIX + component


def ends_of(name: str, ranges: Ranges) -> tuple[float, float]:
    return ranges.get(name) or (parameter(name).low, parameter(name).high)


def parameter(name: str) -> Parameter:
    if name in COSMOLOGICAL:
        return COSMOLOGICAL[name]
    component = name.removeprefix(AMPLITUDE_PREFIX).replace("_", ",")
    return Parameter(rf"A_\mathrm{{{component}}}", -_AMPLITUDE_RANGE, _AMPLITUDE_RANGE, start=1)
