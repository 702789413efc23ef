"""Transforms on Gauss–Legendre grids, where products of band-limited fields are exact."""

import math
from functools import cached_property

import ducc0
import numpy as np

from nilcps._sphere.harmonics import field_size, from_alm, lmax_of, to_alm
from nilcps._types import Array

# ducc0 reads 0 as "the whole pool", whose size OMP_NUM_THREADS or the job sets.
ALL_THREADS = 0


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
    def _rings(self) -> dict[str, np.ndarray]:
        rings, length = self.shape
        return {
            "theta": self.colatitudes,
            "nphi": np.full(rings, length, dtype=np.uint64),
            "phi0": np.zeros(rings),
            "ringstart": np.arange(rings, dtype=np.uint64) * np.uint64(length),
        }

    def directions(self) -> Array:
        """(θ, φ) of every pixel, with shape ``(*shape, 2)``."""
        longitudes = np.linspace(0, 2 * math.pi, self.shape[1], endpoint=False)
        return np.stack(np.meshgrid(self.colatitudes, longitudes, indexing="ij"), axis=-1)

    def synthesise(self, fields: Array) -> Array:
        """Pixel values, with shape ``(*fields.shape[:-1], *shape)``."""
        maps = np.empty((*fields.shape[:-1], *self.shape))
        for index in np.ndindex(fields.shape[:-1]):
            ducc0.sht.synthesis(
                alm=to_alm(fields[index])[None],
                map=maps[index].reshape(1, -1),
                lmax=lmax_of(fields),
                spin=0,
                nthreads=ALL_THREADS,
                **self._rings,
            )
        return maps

    def analyse(self, maps: Array, lmax: int) -> Array:
        """The fields of pixel values, up to ``lmax``."""
        fields = np.empty((*maps.shape[:-2], field_size(lmax)))
        for index in np.ndindex(maps.shape[:-2]):
            alm = ducc0.sht.adjoint_synthesis(
                map=maps[index].reshape(1, -1),
                ringfactor=self.pixel_areas,
                lmax=lmax,
                spin=0,
                nthreads=ALL_THREADS,
                **self._rings,
            )
            fields[index] = from_alm(alm[0])
        return fields
