"""The spectrum of Compton-y as a function of the fitted parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from nilcps._analyses.likelihood.parameters import OF_HALOS, Ranges
from nilcps._analyses.likelihood.settings import FittedHalos
from nilcps._setup.halos import halo_spectrum_of

if TYPE_CHECKING:
    from nilcps._sky.halo_spectrum import HaloSpectrum


class HaloModel:
    """A `Theory`, with the attributes of `Camb`. h, Ω_b and n_s stay those of the config."""

    def __init__(self, halos: FittedHalos, names: Sequence[str]) -> None:
        self._halos, cosmology = halos, halos.theory.cosmology
        values = {name: float(getattr(cosmology, name)) for name in OF_HALOS}
        self.start = {name: values.pop(name) for name in names}
        self.fixed: dict[str, float] = values
        self.ranges: Ranges = {}
        self.in_cobaya: dict[str, Any] = {}

    def __call__(self, point: Mapping[str, float]) -> "HaloSpectrum":
        return self.at(**{name: point[name] for name in self.start})

    def at(self, **changes: Any) -> "HaloSpectrum":
        """With other values of any attributes of the `Cosmology`."""
        theory, amplitude = self._halos.theory, self._halos.amplitude
        cosmology = replace(theory.cosmology, **changes)
        spectrum = halo_spectrum_of(theory.model_copy(update={"cosmology": cosmology}))
        halos = replace(spectrum.halos, profiles=amplitude * spectrum.halos.profiles)
        return replace(spectrum, halos=halos, smooth=amplitude**2 * spectrum.smooth)

    def amplitude(self, point: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """Bolliet et al.'s σ₈ (Ω_m / B)^0.40 h^−0.21, and its slope in each fitted parameter."""
        values = self.fixed | {name: point[name] for name in self.start}
        powers = {"sigma_8": 1, "omega_m": 0.4, "mass_bias": -0.4}
        product = self._halos.theory.cosmology.h**-0.21
        for name, power in powers.items():
            product *= values[name] ** power
        return product, {name: powers[name] * product / values[name] for name in self.start}
