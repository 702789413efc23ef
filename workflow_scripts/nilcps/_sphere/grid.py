"""Transforms on Gauss–Legendre grids, where products of band-limited fields are exact."""

import math
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere import transforms
from nilcps._sphere.harmonics import alm_size
from nilcps._types import Array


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

    def synthesise(self, alm: Array, out: Array | None = None) -> Array:
        """Pixel values, with shape ``(*alm.shape[:-1], *shape)``."""
        maps = np.empty((*alm.shape[:-1], *self.shape)) if out is None else out
        for index in np.ndindex(alm.shape[:-1]):
            transforms.synthesis(alm[index][None], self.rings, maps[index].reshape(1, -1))
        return maps

    def analyse(self, maps: Array, lmax: int) -> Array:
        """The a_ℓm of pixel values, up to ``lmax``."""
        if maps.ndim == 2 and 4 * lmax < self.shape[0]:
            return transforms.smooth_part(maps, self.colatitudes, self.pixel_areas, lmax)
        if maps.ndim == 2:
            return transforms.quadrature(maps.reshape(1, -1), self.rings, self.pixel_areas, lmax)[0]
        alm = np.empty((*maps.shape[:-2], alm_size(lmax)))
        for index in np.ndindex(maps.shape[:-2]):
            alm[index] = self.analyse(maps[index], lmax)
        return alm

    def stokes(self, e_and_b: Array) -> Array:
        """Q and U, with shape ``(2, *shape)``."""
        return transforms.synthesis(e_and_b, self.rings).reshape(2, *self.shape)

    def e_and_b(self, stokes: Array, lmax: int) -> Array:
        return transforms.quadrature(stokes.reshape(2, -1), self.rings, self.pixel_areas, lmax)
