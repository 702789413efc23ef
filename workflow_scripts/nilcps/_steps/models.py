"""Theory that all skies of a simulated component share."""

import logging
from pathlib import Path

from nilcps._config.sky import Cosmology, Halos
from nilcps._files import store
from nilcps._setup.models import cosmology_of, limits_of
from nilcps._sky.cosmology import lensed_cmb_spectrum
from nilcps._sky.halo_model import halo_population
from nilcps._sphere.harmonics import FULL_SKY

_log = logging.getLogger(__name__)


def cmb(cosmology: Cosmology, lmax: int, model: Path) -> None:
    store.save_arrays(model, {"spectrum": lensed_cmb_spectrum(cosmology_of(cosmology), lmax)})


def halos(cosmology: Cosmology, limits: Halos, lmax: int, model: Path) -> None:
    population = halo_population(cosmology_of(cosmology), limits_of(limits), lmax)
    mean_y = population.counts @ population.profiles[:, 0] / FULL_SKY
    _log.info("expecting %.0f halos and a mean y of %.3g", population.counts.sum(), mean_y)
    store.save(model, population)
