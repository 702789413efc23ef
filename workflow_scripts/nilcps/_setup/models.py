"""The theory behind simulated CMB and halo components."""

from nilcps._config import sky as settings
from nilcps._sky.cosmology import Cosmology
from nilcps._sky.halo_model import HaloLimits


def cosmology_of(section: settings.Cosmology) -> Cosmology:
    return Cosmology(**section.model_dump())


def limits_of(section: settings.Halos) -> HaloLimits:
    return HaloLimits(**section.model_dump(exclude={"tolerance"}))
