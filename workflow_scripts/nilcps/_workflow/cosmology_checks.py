"""Values of `cosmology` and of the priors that are valid, but seem to follow another convention."""

from nilcps._config.cosmology import Cosmology
from nilcps._config.schema import Config
from nilcps._likelihood.parameters import parameter
from nilcps._setup.models import cosmology_of
from nilcps._sky.cosmology import camb_values
from nilcps._warnings import warn

# CLASS's keys of these names hold h². Their values then lie here, and nowhere near Ω itself.
_PHYSICAL_DENSITIES = {"omega_b": ("ombh2", 0.017, 0.028), "omega_m": ("omch2", 0.11, 0.17)}


def check_cosmology(config: Config) -> None:
    sections = {config.cosmology_of("data"): "data.mock.cosmology", config.cosmology: "cosmology"}
    for section, key in sections.items():
        _warn_of_physical_densities(key, section)
    if config.likelihood is not None:
        _warn_of_ranges_as_priors(config)


def _warn_of_physical_densities(key: str, section: Cosmology) -> None:
    values = camb_values(cosmology_of(section))
    for name, (own, low, high) in _PHYSICAL_DENSITIES.items():
        if low < (value := getattr(section, name)) < high:
            warn(
                "%s.%s is Ω itself, without CLASS's factor h², so %g gives %s = %.3g. For a "
                "density times h², set %s.",
                *(key, name, value, own, values[own], own),
            )


def _warn_of_ranges_as_priors(config: Config) -> None:
    """In Cobaya and under `inference`, two numbers are the ends of a flat prior."""
    values = camb_values(cosmology_of(config.cosmology)) | {"r": config.cosmology.r}
    for name, (mean, sigma) in config.gaussian_priors.items():
        own = parameter(name)
        expected = values.get(name, own.start or 0)
        if mean < expected < sigma or (own.low > 0 and sigma > mean):
            warn(
                "likelihood.priors.%s is a Gaussian of %g ± %g, and not a range. Give [mean, σ], "
                "or remove it for a flat prior from %g to %g.",
                *(name, mean, sigma, own.low, own.high),
            )
