"""Transforms on Gauss–Legendre grids, where products of band-limited fields are exact."""

import math
from collections.abc import Iterator
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere import ring_modes, transforms
from nilcps._sphere.harmonics import alm_size
from nilcps._sphere.transforms import ALL_THREADS
from nilcps._types import Array

_RINGS_AT_ONCE = 64


class Grid:
    """A grid that integrates every field up to ℓ = ``degree`` exactly.

    A product of fields with band limits L₁ and L₂ is analysed up to L without aliasing on
    ``Grid(L₁ + L₂ + L)``.
    """

    def __init__(self, degree: int) -> None:
        self.shape = (degree // 2 + 1, ducc0.fft.good_size(degree + 1, True))

    @cached_property
    def colatitudes(self) -> Array:
        return ducc0.misc.GL_thetas(self.shape[0])

    @cached_property
    def pixel_areas(self) -> Array:
        """The quadrature weight of one pixel of each ring, in steradians."""
        return ducc0.misc.GL_weights(*self.shape)

    @cached_property
    def rings(self) -> transforms.Rings:
        return transforms.even_rings(self.colatitudes, self.shape[1])

    def directions(self) -> Array:
        """(θ, φ) of every pixel, with shape ``(*shape, 2)``."""
        longitudes = np.linspace(0, 2 * math.pi, self.shape[1], endpoint=False)
        return np.stack(np.meshgrid(self.colatitudes, longitudes, indexing="ij"), axis=-1)

    def synthesise(
        self, alm: Array, window: Array | None = None, out: Array | None = None
    ) -> Array:
        """Pixels of the a_ℓm times any ``window``, with shape ``(*alm.shape[:-1], *shape)``."""
        maps = np.empty((*alm.shape[:-1], *self.shape)) if out is None else out
        for index in np.ndindex(alm.shape[:-1]):
            self._synthesise(alm[index][None], window, maps[index][None])
        return maps

    def analyse(self, maps: Array, lmax: int) -> Array:
        """The a_ℓm of pixel values, up to ``lmax``."""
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
        modes = ring_modes.to_rings(alm, self.colatitudes, window)
        count = modes.shape[-1]
        # A field that the rings do not resolve is sampled from finer ones.
        finer = 2 * (count - 1) // self.shape[1] + 1
        length = finer * self.shape[1]
        padded = np.zeros((len(alm), min(_RINGS_AT_ONCE, self.shape[0]), length // 2 + 1), complex)
        with transforms.timed(count - 1, self.shape[0]):
            for rings in self._blocks():
                spectra = padded[:, : rings.stop - rings.start]
                spectra[..., :count] = modes[:, rings]
                options = {"axes": (2,), "lastsize": length, "forward": False}
                if finer == 1:
                    ducc0.fft.c2r(spectra, out=out[:, rings], nthreads=ALL_THREADS, **options)
                else:
                    out[:, rings] = ducc0.fft.c2r(spectra, **options)[..., ::finer]

    def add_analysis(self, total: Array, maps: Array, window: Array) -> None:
        """Add the a_ℓm of one scalar, or of Q and U, times ``window`` to ``total`` in place."""
        count, columns = len(window), self.shape[1]
        finer = 2 * (count - 1) // columns + 1
        modes = np.empty((len(maps), self.shape[0], count), np.complex128)
        with transforms.timed(count - 1, self.shape[0]):
            for rings in self._blocks():
                pixels = maps[:, rings]
                if finer > 1:
                    pixels = np.zeros((*pixels.shape[:2], finer * columns))
                    pixels[..., ::finer] = maps[:, rings]
                spectra = ducc0.fft.r2c(pixels, axes=(2,), nthreads=ALL_THREADS)
                np.multiply(
                    spectra[..., :count], self.pixel_areas[rings, None], out=modes[:, rings]
                )
        ring_modes.add_from_rings(total, modes, self.colatitudes, window)

    def _blocks(self) -> Iterator[slice]:
        """FFTs are twice as fast on many rings at once."""
        for start in range(0, self.shape[0], _RINGS_AT_ONCE):
            yield slice(start, min(start + _RINGS_AT_ONCE, self.shape[0]))
