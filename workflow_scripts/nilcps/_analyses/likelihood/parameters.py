"""The parameters of a fit: CAMB's or the halos', and the amplitudes of the residuals."""

from collections.abc import Mapping

from nilcps._defaults import SIGMA_8_RANGE
from nilcps._sky.camb_parameters import COSMOLOGICAL, Parameter
from nilcps._sky.cosmology import LEAST_OMEGA_M

Priors = Mapping[str, tuple[float, float]]
"""The mean and the σ of a Gaussian, by parameter."""
Ranges = Mapping[str, tuple[float, float]]
"""The ends of those that are narrower than the parameter's own."""
WHOLE_RANGES: Ranges = {}

AMPLITUDE_PREFIX = "A_"
DATA_TEMPLATE = "foregrounds"
"""The component whose template comes from the data."""
LCDM = ("ombh2", "omch2", "H0", "As", "ns", "tau")
OF_HALOS = {
    "sigma_8": Parameter(r"\sigma_8", *SIGMA_8_RANGE, 3e-3),
    "omega_m": Parameter(r"\Omega_\mathrm{m}", LEAST_OMEGA_M, 0.8, 5e-3),
    "mass_bias": Parameter("B", 0.5, 4, 0.015),
}
"""Those of a y map."""
FITTED = COSMOLOGICAL | OF_HALOS

# Wide enough to leave free the faintest template that is fitted at all.
_AMPLITUDE_RANGE = 1e5


def amplitude_of(component: str) -> str:
    return AMPLITUDE_PREFIX + component


def correlation_of(signal: str, component: str) -> str:
    """The name of the template of their cross-spectrum."""
    return f"{signal}_x_{component}"


def ends_of(name: str, ranges: Ranges) -> tuple[float, float]:
    return ranges.get(name) or (parameter(name).low, parameter(name).high)


def parameter(name: str) -> Parameter:
    if name in FITTED:
        return FITTED[name]
    component = name.removeprefix(AMPLITUDE_PREFIX).replace("_", ",")
    return Parameter(rf"A_\mathrm{{{component}}}", -_AMPLITUDE_RANGE, _AMPLITUDE_RANGE, start=1)
