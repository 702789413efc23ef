"""Checks on single maps that users pass."""

from numpy.typing import ArrayLike

from nilcps._errors import InputError
from nilcps._files.memory import InMemory
from nilcps._files.sky_files import read_sky
from nilcps._setup.masks import without_gaps
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map


def as_map(name: str, values: ArrayLike, lmax: int, mask: Map | None = None) -> Map:
    """One map that supports ``lmax``, with zeros for the missing pixels that the mask hides."""
    sky = read_sky(InMemory(name, values))
    assert sky.pixelisation is not None, "an array is never read as a_ℓm"
    if len(sky.names) > 1:
        raise InputError(f"{name} holds {len(sky.names)} maps. Give one.")
    if lmax > sky.pixelisation.lmax:
        raise InputError(
            f"{name} has {sky.pixelisation.resolution}, which supports lmax ≤ "
            f"{sky.pixelisation.lmax}, not {lmax}. Lower lmax, or give a finer map."
        )
    return without_gaps(name, Map(sky.values, sky.pixelisation), mask)


def as_healpix(name: str, values: ArrayLike) -> Map:
    found = as_map(name, values, 0)
    if not isinstance(found.pixelisation, Healpix):
        raise InputError(f"{name} is a CAR map. Give weights in HEALPix.")
    return found
