"""The theory behind simulated CMB and halo components."""

import logging
from dataclasses import asdict
from functools import lru_cache

from nilcps._config import sky as settings
from nilcps._sky.cosmology import Cosmology, lensed_spectra, tensor_spectra
from nilcps._sky.halo_model import HaloLimits, halo_population
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array

_log = logging.getLogger(__name__)


def cosmology_of(section: settings.Cosmology) -> Cosmology:
    return Cosmology(**section.model_dump(exclude={"r"}))


def limits_of(section: settings.Halos) -> HaloLimits:
    return HaloLimits(**section.model_dump(exclude={"tolerance"}))


@lru_cache(maxsize=8)
def make_model(
    kind: str, group: str, cosmology: settings.Cosmology, halos: settings.Halos | None, lmax: int
) -> dict[str, Array]:
    """The arrays of ``cmb``, ``tensor`` or ``halos``, which all skies share."""
    if kind == "cmb":
        return {"spectra": lensed_spectra(cosmology_of(cosmology), lmax, polarised=group != "T")}
    if kind == "tensor":
        return {"spectra": tensor_spectra(cosmology_of(cosmology), lmax)}
    limits = limits_of(halos or settings.Halos())
    population = halo_population(cosmology_of(cosmology), limits, lmax)
    mean_y = population.counts @ population.profiles[:, 0] / FULL_SKY
    _log.info("expecting %.0f halos and a mean y of %.3g", population.counts.sum(), mean_y)
    return asdict(population)
