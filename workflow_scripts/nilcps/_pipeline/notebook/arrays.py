"""Checks on single maps that users pass."""

from numpy.typing import ArrayLike

from nilcps._config.files import SkyFile
from nilcps._errors import InputError
from nilcps._files.maps.arrays import array_planes
from nilcps._files.memory import InMemory
from nilcps._setup.masks import without_gaps
from nilcps._sphere.frames import Frame
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Grid, Map


def as_map(name: str, values: ArrayLike, lmax: int, mask: Map | None = None) -> Map:
    """One map that supports ``lmax``, with zeros for the missing pixels that the mask hides."""
    planes = array_planes(InMemory(name, values))
    if len(planes) > 1:
        raise InputError(f"{name} holds {len(planes)} maps. Give one.")
    pixels, grid = planes[0].read()
    assert grid is not None, "an array is never read as a_ℓm"
    require_lmax(name, grid, lmax)
    return without_gaps(name, Map(pixels, grid), mask)


def as_healpix(name: str, values: ArrayLike) -> Map:
    weight_map = as_map(name, values, 0)
    if not isinstance(weight_map.pixelisation, Healpix):
        raise InputError(f"{name} is a CAR map. Give weights in HEALPix.")
    return weight_map


def pixels_of_array(section: SkyFile) -> tuple[Grid, Frame | None]:
    """Its grid and its frame."""
    (source,) = section.file
    assert isinstance(source, InMemory), "a notebook's maps are arrays"
    plane = array_planes(source)[0]
    grid = plane.read()[1]
    assert grid is not None, "an array is never read as a_ℓm"
    return grid, section.frame or plane.usual_frame


def require_lmax(name: str, grid: Grid, lmax: int) -> None:
    if lmax > grid.lmax:
        raise InputError(
            f"{name} has {grid.resolution}, which supports lmax ≤ {grid.lmax}, not {lmax}. "
            "Lower lmax, or give a finer map."
        )
