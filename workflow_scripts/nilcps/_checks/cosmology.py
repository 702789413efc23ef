"""Values of `cosmology` that are valid, but seem to follow another code's convention."""

from nilcps._config.cosmology import Cosmology
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import LEAST_OMEGA_M, camb_values
from nilcps._warnings import warn

# CLASS's keys of these names hold h². Their values then lie here, and nowhere near Ω itself.
_PHYSICAL_DENSITIES = {"omega_b": ("ombh2", 0.017, 0.028), "omega_m": ("omch2", 0.11, 0.17)}


def check_cosmology(config: Config) -> None:
    sections = {config.cosmology_of("data"): "data.mock.cosmology", config.cosmology: "cosmology"}
    for section, key in sections.items():
        _warn_of_physical_densities(key, section)
        _warn_of_one_less_b(f"{key}.mass_bias", section.mass_bias)
        if _has_arnauds_profile(config) and cosmology_of(section).omega_m < LEAST_OMEGA_M:
            raise InputError(
                f"{key}: profile: arnaud needs an omega_m of at least {LEAST_OMEGA_M}. Raise it."
            )
    for name, (mean, _) in config.likelihood.priors.items() if config.likelihood else ():
        if name.lower() == "mass_bias":
            _warn_of_one_less_b(f"likelihood.priors.{name}", mean)


def _has_arnauds_profile(config: Config) -> bool:
    sections = [y.halos for components in config.datasets.values() for y in components.values()]
    return any(each and each.profile == "arnaud" for each in [*sections, config.lightcone])


def _warn_of_one_less_b(key: str, value: float) -> None:
    """CCL's key of this name is the inverse."""
    if value < 1:
        warn(
            "%s is B = 1 / (1 − b), so %g makes the gas hotter than its halo's mass gives. For "
            "1 − b = %g, give %.3g.",
            *(key, value, value, 1 / value),
        )


def _warn_of_physical_densities(key: str, section: Cosmology) -> None:
    values = camb_values(cosmology_of(section))
    for name, (physical, low, high) in _PHYSICAL_DENSITIES.items():
        if low < (value := getattr(section, name)) < high:
            warn(
                "%s.%s is Ω itself, without CLASS's factor h², so %g gives %s = %.3g. For a "
                "density times h², set %s.",
                *(key, name, value, physical, values[physical], physical),
            )
