"""Transforms between a_ℓm and HEALPix maps in RING order."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import ducc0
import numpy as np

from nilcps._sphere import polar_fit, transforms
from nilcps._sphere.harmonics import FULL_SKY, filtered, lmax_of, with_lmax
from nilcps._sphere.pixel_window import pixel_window
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array, BoolArray, ComplexArray, IntArray

# A hundred times closer than the three iterations of healpy, for about the same work.
_LEAST_SQUARES_TOLERANCE = 1e-8
_MAX_ITERATIONS = 200
_COSTLY_LMAX = 400
HEALPY_ITERATIONS = 3
# A fit that leaves less than this fraction of a map has met the rounding of a float32 file.
BAND_LIMITED = 1e-6
# What healpy's iterations leave of a map that may yet be band-limited.
_NEARLY_BAND_LIMITED = 0.05
# Up to here, least squares converges at any lmax.
_SMALL_NSIDE = 32
# UNSEEN is −1.6375e30. No sky reaches this in any unit, and UNSEEN in any other unit does.
LARGEST_VALUE = 1e15
_PIXELS_AT_ONCE = 1 << 20


def nside_of(pixels: Array) -> int:
    return math.isqrt(pixels.shape[-1] // 12)


def highest_lmax(nside: int) -> int:
    return 3 * nside - 1


def well_posed_lmax(nside: int) -> int:
    """Beyond this the polar rings alias, and least squares amplifies noise without bound."""
    return int(min(2.6 * nside, 2.45 * nside + 8))


def lowest_nside(lmax: int) -> int:
    """The smallest power of two whose maps hold multipoles up to ``lmax``."""
    return 1 << (math.ceil((lmax + 1) / 3) - 1).bit_length()


def _pixelisation(nside: int) -> ducc0.healpix.Healpix_Base:
    return ducc0.healpix.Healpix_Base(nside, "RING")


def to_map(alm: Array, nside: int) -> Array:
    """The map of a scalar's a_ℓm, or Q and U of those of E and B."""
    pixels = transforms.synthesis(np.atleast_2d(alm), _pixelisation(nside).sht_info())
    return pixels.reshape(*alm.shape[:-1], -1)


def from_map(pixels: Array, lmax: int) -> Array:
    """The a_ℓm of a map up to ``lmax``, or E and B of Q and U, at the map's own nside.

    It is the least-squares fit where that is well posed. Beyond, it is healpy's three
    iterations, unless the map turns out to be band-limited.
    """
    rows, nside = np.atleast_2d(np.asarray(pixels, dtype=np.float64)), nside_of(pixels)
    if _COSTLY_LMAX <= lmax <= 2 * nside:
        quick = polar_fit.fit(_sums(rows, lmax), nside, _LEAST_SQUARES_TOLERANCE)
        if quick is not None:
            return quick.reshape(*pixels.shape[:-1], -1)
    if lmax <= well_posed_lmax(nside):
        return _least_squares(rows, lmax)[0].reshape(*pixels.shape[:-1], -1)
    alm = iterated(rows, lmax, HEALPY_ITERATIONS)
    left = np.linalg.norm(rows - to_map(alm, nside))
    if left < _NEARLY_BAND_LIMITED * np.linalg.norm(rows):
        for limit in [well_posed_lmax(nside), lmax][: 1 + (nside <= _SMALL_NSIDE)]:
            fit, residual = _least_squares(rows, limit)
            if residual < BAND_LIMITED:
                alm = with_lmax(fit, lmax)
                break
    return alm.reshape(*pixels.shape[:-1], -1)


def iterated(rows: Array, lmax: int, iterations: int) -> Array:
    """healpy's ``map2alm``: a sum over pixels, and then over what it leaves."""
    alm = transforms.as_real(_sums(rows, lmax))
    for _ in range(iterations):
        alm += transforms.as_real(_sums(rows - to_map(alm, nside_of(rows)), lmax))
    return alm


def summed(rows: Array, lmax: int) -> Array:
    """A sum over pixels, mended where it errs most. For ``lmax`` up to 2 nside."""
    return polar_fit.mended(_sums(rows, lmax), nside_of(rows))


def _sums(rows: Array, lmax: int) -> ComplexArray:
    """Σ area × pixel × Y*. Rings of zeros cost nothing."""
    grid = Healpix(nside_of(rows))
    # Not a mask's rings: a `Cut` also sums pixels that it has not masked.
    rings = transforms.chosen(grid.rings, grid.rings_with(np.logical_or.reduce(rows != 0)))
    return transforms.sums(rows, rings, np.full(len(rings["theta"]), grid.spacing**2), lmax)


def _least_squares(rows: Array, lmax: int) -> tuple[Array, float]:
    """The fit, and the fraction of the map's rms that it leaves."""
    if not rows.any():
        return np.zeros((len(rows), (lmax + 1) ** 2)), 0
    complex_alm, _, iterations, residual, _ = transforms.tallied(
        ducc0.sht.pseudo_analysis,
        len(rows),
        lmax,
        map=rows,
        maxiter=_MAX_ITERATIONS,
        epsilon=_LEAST_SQUARES_TOLERANCE,
        **_pixelisation(nside_of(rows)).sht_info(),
    )
    transforms.TALLY.counts[lmax, 4 * nside_of(rows) - 1] += 2 * iterations * len(rows)
    return transforms.as_real(complex_alm), residual


def sample(pixels: Array, directions: Array) -> Array:
    """The values of the pixels that contain ``directions``, (θ, φ) on the last axis."""
    return pixels[_pixelisation(nside_of(pixels)).ang2pix(directions, nthreads=ALL_THREADS)]


def centres(nside: int) -> Array:
    """(θ, φ) of every pixel."""
    return _pixelisation(nside).pix2ang(np.arange(12 * nside**2), nthreads=ALL_THREADS)


def regrid(pixels: Array, nside: int) -> Array:
    """A mask or label map at another nside: repeated if finer, averaged if coarser.

    Not for sky maps, which this would alias.
    """
    if nside == nside_of(pixels):
        return pixels
    if nside > nside_of(pixels):
        return sample(pixels, centres(nside))
    parents = _pixelisation(nside).ang2pix(centres(nside_of(pixels)), nthreads=ALL_THREADS)
    return np.bincount(parents, weights=pixels) / np.bincount(parents)


@dataclass(frozen=True)
class Healpix:
    """A pixelisation, with the methods of `Car`. Pixels and a_ℓm have one row or two."""

    nside: int
    covers_the_sky = True

    @property
    def size(self) -> int:
        return 12 * self.nside**2

    @property
    def lmax(self) -> int:
        return highest_lmax(self.nside)

    @property
    def spacing(self) -> float:
        return math.sqrt(FULL_SKY / self.size)

    @property
    def resolution(self) -> str:
        return f"nside {self.nside}"

    @property
    def rings(self) -> transforms.Rings:
        return _pixelisation(self.nside).sht_info()

    def areas(self) -> Array:
        return np.full(self.size, self.spacing**2)

    def synthesise(self, alm: Array) -> Array:
        return to_map(alm, self.nside)

    def synthesise_averages(self, alm: Array) -> Array:
        """`synthesise` with the pixel window."""
        return to_map(filtered(alm, self.window(lmax_of(alm))), self.nside)

    def window(self, lmax: int) -> Array:
        return pixel_window(self.nside, lmax)

    def analyse(self, pixels: Array, lmax: int) -> Array:
        return from_map(pixels, lmax)

    def integrate(self, pixels: Array, lmax: int) -> Array:
        """Σ area × pixel × Y*, which is less exact than `analyse` and more local."""
        return iterated(pixels, lmax, 0)

    def rings_with(self, chosen: BoolArray) -> BoolArray:
        """Those that hold a chosen pixel, and the first, because ducc0 needs one."""
        in_ring = np.logical_or.reduceat(chosen, self.rings["ringstart"].astype(np.intp))
        in_ring[0] = True
        return in_ring

    def analyse_averages(self, pixels: Array, lmax: int) -> Array:
        """`analyse` without the pixel window."""
        return filtered(from_map(pixels, lmax), 1 / self.window(lmax))

    def directions(self, indices: IntArray) -> Array:
        return _pixelisation(self.nside).pix2ang(indices, nthreads=ALL_THREADS)

    def indices(self, directions: Array) -> IntArray:
        return _pixelisation(self.nside).ang2pix(directions, nthreads=ALL_THREADS)

    def interpolate(self, pixels: Array, directions: Array) -> Array:
        import healpy  # Slow to load.

        return healpy.get_interp_val(pixels, *directions.T)

    def neighbours(self, indices: IntArray) -> IntArray:
        return _pixelisation(self.nside).neighbors(indices, nthreads=ALL_THREADS)

    def rim(self, chosen: BoolArray) -> IntArray:
        return rim_of(chosen, self.neighbours)


def rim_of(chosen: BoolArray, neighbours: Callable[[IntArray], IntArray]) -> IntArray:
    """The chosen pixels that touch another one."""
    indices, rim = np.flatnonzero(chosen), []
    for part in np.array_split(indices, len(indices) // _PIXELS_AT_ONCE + 1):
        around = neighbours(part)
        rim.append(part[np.any(~chosen[around] & (around >= 0), axis=-1)])
    return np.concatenate(rim)
