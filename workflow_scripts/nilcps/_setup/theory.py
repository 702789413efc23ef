"""The theory behind simulated CMB and halo components."""

import inspect
import logging
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nilcps._config.cluster_mask import MASK_KEY
from nilcps._config.cosmology import Cosmology as CosmologyOptions
from nilcps._config.settings import TheorySettings
from nilcps._config.sky import MASKED_HALOS, Halos, LightconeOptions
from nilcps._errors import InputError
from nilcps._files import user_cache
from nilcps._files.camb_installation import camb_digest
from nilcps._sky.camb_parameters import models_for
from nilcps._sky.cosmology import (
    Cosmology,
    camb_values,
    hubble_from_theta,
    lensed_spectra,
    neutrino_density,
    tensor_spectra,
)
from nilcps._sky.responses import T_CMB
from nilcps._sphere.harmonics import FULL_SKY
from nilcps._types import Array

if TYPE_CHECKING:
    from nilcps._sky.halo_model import HaloLimits
    from nilcps._sky.halo_selection import HaloCut

_log = logging.getLogger(__name__)


@lru_cache(maxsize=8)
def cosmology_of(section: CosmologyOptions) -> Cosmology:
    """With h and the densities that the halos need, in whichever form the section has them."""
    held, h = section.camb, section.camb.get("H0", 100 * section.h) / 100
    plain = {key: getattr(section, key) for key in CosmologyOptions.model_fields if key != "r"}
    cosmology = Cosmology(**plain, camb=held, models=models_for(held))
    if not held:
        return cosmology
    neutrinos = neutrino_density(held)
    baryons = held.get("ombh2", section.omega_b * h**2)
    cold = held.get("omch2", section.omega_m * h**2 - baryons - neutrinos)
    if cold <= 0:
        raise InputError(
            "cosmology: the baryons and the neutrinos take all of omega_m. Raise it, or give omch2."
        )
    cosmology = replace(cosmology, h=h, camb=held | {"ombh2": baryons, "omch2": cold})
    if "H0" not in camb_values(cosmology):
        h = hubble_from_theta(cosmology)
    matter = baryons + cold + neutrinos
    return replace(cosmology, h=h, omega_b=baryons / h**2, omega_m=matter / h**2)


def limits_of(section: Halos) -> "HaloLimits":
    from nilcps._sky.halo_model import HaloLimits  # colossus is slow to load.

    return HaloLimits(**section.model_dump(include=set(HaloLimits.__annotations__)))


def _lightcone(cosmology: Cosmology, section: LightconeOptions, lmax: int) -> dict[str, Any]:
    from nilcps._sky.lightcone_model import FluxCuts, GalaxySample, lightcone_of

    galaxies = GalaxySample(**section.galaxies.model_dump())
    cuts = FluxCuts(section.cib_cut_mjy / 1e3, section.radio_cut_mjy / 1e3)
    lightcone = lightcone_of(cosmology, limits_of(section), galaxies, cuts, section.tolerance, lmax)
    _log.info("expecting %.0f halos", lightcone.counts.sum())
    return asdict(lightcone)


def _cut_halos(settings: TheorySettings, cut: "HaloCut") -> dict[str, Array]:
    """Those that the cut leaves, or for `MASKED_HALOS` those that it takes."""
    from nilcps._sky.halo_painting import HaloPopulation
    from nilcps._sky.halo_selection import is_selected
    from nilcps._sky.lightcone import lightcone_from

    lightcone = settings.lightcone
    kind = "halos" if lightcone is None else "lightcone"
    whole = make_theory(settings.model_copy(update={"kind": kind, "cut": None}))
    halos = HaloPopulation(**whole) if lightcone is None else lightcone_from(whole).population()
    is_taken = is_selected(halos, cut) & (halos.masses >= (lightcone.mass_min if lightcone else 0))
    if settings.kind != MASKED_HALOS:
        return whole | {"counts": halos.counts * ~is_taken}
    if not is_taken.any():
        raise InputError(
            f"{MASK_KEY}: the cut takes none of the model's halos. Check model_select: Y is "
            "in arcmin², M200m in solar masses, and theta500 in arcmin."
        )
    return asdict(halos.only(is_taken))


def _from_camb(spectra: Callable[..., Array], *arguments: object) -> dict[str, Array]:
    """CAMB takes longer than all the rest of a small run, so runs share its results."""
    code = Path(inspect.getfile(spectra)).read_text(encoding="utf-8")
    question = (spectra.__name__, arguments, T_CMB, code, camb_digest())
    return user_cache.kept("camb", repr(question), lambda: {"spectra": spectra(*arguments)})


@lru_cache(maxsize=8)
def make_theory(settings: TheorySettings) -> dict[str, Array]:
    """The arrays of ``cmb``, ``tensor``, ``halos`` or a ``lightcone``, which all skies share.

    A ``tensor_template`` only expresses residuals as r, and nothing is drawn from it.
    """
    kind, cosmology, lmax = settings.kind, settings.cosmology, settings.lmax
    if kind == "cmb":
        return _from_camb(lensed_spectra, cosmology, lmax, settings.spin != "T")
    if kind in ("tensor", "tensor_template"):
        return _from_camb(tensor_spectra, cosmology, lmax, kind != "tensor")
    if settings.cut is not None:
        return _cut_halos(settings, dict(settings.cut))
    if settings.lightcone is not None:
        return _lightcone(cosmology, settings.lightcone, lmax)

    from nilcps._sky.halo_model import halo_population

    population = halo_population(cosmology, limits_of(settings.halos or Halos()), lmax)
    mean_y = population.counts @ population.profiles[:, 0] / FULL_SKY
    _log.info("expecting %.0f halos and a mean y of %.3g", population.counts.sum(), mean_y)
    return asdict(population)
