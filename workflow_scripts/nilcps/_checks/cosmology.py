"""Values of `cosmology` that are valid, but seem to follow another code's convention."""

from nilcps._config.cosmology import Cosmology
from nilcps._config.schema import Config
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import camb_values
from nilcps._warnings import warn

# CLASS's keys of these names hold h². Their values then lie here, and nowhere near Ω itself.
_PHYSICAL_DENSITIES = {"omega_b": ("ombh2", 0.017, 0.028), "omega_m": ("omch2", 0.11, 0.17)}


def check_cosmology(config: Config) -> None:
    sections = {config.cosmology_of("data"): "data.mock.cosmology", config.cosmology: "cosmology"}
    for section, key in sections.items():
        _warn_of_physical_densities(key, section)


def _warn_of_physical_densities(key: str, section: Cosmology) -> None:
    values = camb_values(cosmology_of(section))
    for name, (physical, low, high) in _PHYSICAL_DENSITIES.items():
        if low < (value := getattr(section, name)) < high:
            warn(
                "%s.%s is Ω itself, without CLASS's factor h², so %g gives %s = %.3g. For a "
                "density times h², set %s.",
                *(key, name, value, physical, values[physical], physical),
            )
