"""Transforms on Gauss–Legendre grids, where products of band-limited fields are exact."""

from collections.abc import Callable, Iterator
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere import ring_modes, transforms
from nilcps._sphere.harmonics import alm_size
from nilcps._sphere.patch import TURN, Patch
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array, ComplexArray

# FFTs are twice as fast on many rings at once, and this many pixels stay in the processor's cache.
_FEWEST_RINGS, _PIXELS_AT_ONCE = 16, 1 << 16


def ring_length(degree: int) -> int:
    """Of the whole sphere's grid. Arcs that divide it have the very same pixels."""
    return ducc0.fft.good_size(degree + 1, True)


class Grid:
    """A grid that integrates every field up to ℓ = ``degree`` exactly.

    A product of fields with band limits L₁ and L₂ is analysed up to L without aliasing on
    ``Grid(L₁ + L₂ + L)``.

    With a ``patch``, it has only the pixels around that, and takes a map as 0 beyond them. Each
    of its rings is one of so many ``arcs``, by default the most that hold the patch.

    If it is ``repeated``, every arc has a copy of the patch. That sky has only the m that are
    multiples of their number, so its transforms are that much faster. It serves for fields that
    are 0 beyond the patch, and whose copies therefore never meet.
    """

    def __init__(
        self, degree: int, patch: Patch | None = None, arcs: int = 0, repeated: bool = False
    ) -> None:
        self._all_rings, self._patch = degree // 2 + 1, patch
        self._arcs = arcs or (1 if patch is None else patch.copies)
        self._step = self._arcs if repeated else 1
        self._columns, rest = divmod(ring_length(degree), self._arcs)
        if rest:
            self._columns = ring_length(degree // self._arcs)

    @cached_property
    def _kept_rings(self) -> slice:
        if self._patch is None:
            return slice(0, self._all_rings)
        ends = self._patch.north, self._patch.south
        first, last = np.searchsorted(ducc0.misc.GL_thetas(self._all_rings), ends).tolist()
        return slice(max(first - 1, 0), min(last + 1, self._all_rings))

    @property
    def shape(self) -> tuple[int, int]:
        return self._kept_rings.stop - self._kept_rings.start, self._columns

    @cached_property
    def colatitudes(self) -> Array:
        return ducc0.misc.GL_thetas(self._all_rings)[self._kept_rings]

    @property
    def _first_longitude(self) -> float:
        if self._patch is None or self._arcs == 1:
            return 0
        west = self._patch.west + (self._patch.width - TURN / self._arcs) / 2
        spacing = TURN / (self._arcs * self._columns)
        return spacing * round(west / spacing)

    @cached_property
    def pixel_areas(self) -> Array:
        """The quadrature weight of one pixel of each ring, in steradians."""
        return ducc0.misc.GL_weights(self._all_rings, self._arcs * self._columns)[self._kept_rings]

    @cached_property
    def rings(self) -> transforms.Rings:
        assert self._arcs == 1, "arcs are no rings"
        return transforms.even_rings(self.colatitudes, self._columns)

    def rings_among(self, other: "Grid") -> slice | None:
        """Where its pixels lie in a map on another grid, if that has them all."""
        kept, others = self._kept_rings, other._kept_rings
        layouts = {
            (g._all_rings, g._columns, g._arcs, g._step, g._first_longitude) for g in (self, other)
        }
        if len(layouts) > 1 or kept.start < others.start or kept.stop > others.stop:
            return None
        return slice(kept.start - others.start, kept.stop - others.start)

    def sampled(self, function: Callable[[Array], Array]) -> Array:
        """A function of `directions`, without all of those at once."""
        values = np.empty(self.shape)
        for rings in self._blocks():
            values[rings] = function(self.directions(rings))
        return values

    def directions(self, rings: slice = slice(None)) -> Array:
        """(θ, φ) of every pixel, with shape ``(*shape, 2)``."""
        along = np.linspace(0, TURN / self._arcs, self._columns, endpoint=False)
        longitudes = (self._first_longitude + along) % TURN
        return np.stack(np.meshgrid(self.colatitudes[rings], longitudes, indexing="ij"), axis=-1)

    def synthesise(
        self, alm: Array, window: Array | None = None, out: Array | None = None
    ) -> Array:
        """Pixels of the a_ℓm times any ``window``, with shape ``(*alm.shape[:-1], *shape)``."""
        maps = np.empty((*alm.shape[:-1], *self.shape)) if out is None else out
        for index in np.ndindex(alm.shape[:-1]):
            self._synthesise(alm[index][None], window, maps[index][None])
        return maps

    def analyse(self, maps: Array, lmax: int) -> Array:
        """The a_ℓm of pixel values, up to ``lmax``. A repeated patch has 0 at the other m."""
        alm = np.zeros((*maps.shape[:-2], alm_size(lmax)))
        for index in np.ndindex(maps.shape[:-2]):
            self.add_analysis(alm[index][None], maps[index][None], np.ones(lmax + 1))
        return alm

    def stokes(self, e_and_b: Array) -> Array:
        """Q and U, with shape ``(2, *shape)``."""
        maps = np.empty((2, *self.shape))
        self._synthesise(e_and_b, None, maps)
        return maps

    def e_and_b(self, stokes: Array, lmax: int) -> Array:
        alm = np.zeros((2, alm_size(lmax)))
        self.add_analysis(alm, stokes, np.ones(lmax + 1))
        return alm

    def _synthesise(self, alm: Array, window: Array | None, out: Array) -> None:
        modes, lmax = ring_modes.to_rings(alm, self.colatitudes, window, self._step)
        count = modes.shape[-1]
        length, kept = self._ring(count)
        factors = self._step * self._phases(count)
        padded = np.zeros((len(alm), self._rings_at_once, length // 2 + 1), complex)
        options = {"axes": (2,), "lastsize": length, "forward": False, "nthreads": ALL_THREADS}
        with transforms.timed(lmax, self.shape[0]):
            for rings in self._blocks():
                spectra = padded[:, : rings.stop - rings.start]
                np.multiply(modes[:, rings], factors, out=spectra[..., :count])
                if length == self._columns:
                    ducc0.fft.c2r(spectra, out=out[:, rings], **options)
                else:
                    out[:, rings] = ducc0.fft.c2r(spectra, **options)[..., kept]

    def add_analysis(
        self, total: Array, maps: Array, window: Array, times: Array | None = None
    ) -> None:
        """Add the a_ℓm of one scalar, or of Q and U, times ``window`` to ``total`` in place.

        The maps are first multiplied by ``times``, a few rings at a time.
        """
        count = (len(window) - 1) // self._step + 1
        (length, kept), phases = self._ring(count), self._phases(count).conj()
        modes = np.empty((len(maps), self.shape[0], count), np.complex128)
        padded = np.zeros((len(maps), self._rings_at_once * (length > self._columns), length))
        for rings in self._blocks():
            pixels = maps[:, rings] if times is None else maps[:, rings] * times[rings]
            with transforms.timed(len(window) - 1, self.shape[0]):
                if length > self._columns:
                    padded[:, : pixels.shape[1], kept] = pixels
                    pixels = padded[:, : pixels.shape[1]]
                spectra = ducc0.fft.r2c(pixels, axes=(2,), nthreads=ALL_THREADS)
                factors = self.pixel_areas[rings, None] * phases
                np.multiply(spectra[..., :count], factors, out=modes[:, rings])
        ring_modes.add_from_rings(total, modes, self.colatitudes, window, self._step)

    def _ring(self, modes: int) -> tuple[int, slice]:
        """The length of an FFT that resolves so many modes, and the place of a row's pixels."""
        length = self._columns * self._arcs // self._step
        finer = 2 * (modes - 1) // length + 1
        return finer * length, slice(0, finer * self._columns, finer)

    def _phases(self, modes: int) -> ComplexArray | Array:
        if not self._first_longitude:
            return np.ones(1)
        return np.exp(1j * self._first_longitude * self._step * np.arange(modes))

    @cached_property
    def _rings_at_once(self) -> int:
        count = _FEWEST_RINGS * max(_PIXELS_AT_ONCE // (_FEWEST_RINGS * self._columns), 1)
        return min(count, self.shape[0])

    def _blocks(self) -> Iterator[slice]:
        for start in range(0, self.shape[0], self._rings_at_once):
            yield slice(start, min(start + self._rings_at_once, self.shape[0]))
