"""Fill the holes around point sources from their rims, as Planck's diffusive inpainting does.

Each pixel of a hole becomes the mean of its neighbours, which is Laplace's equation with the rim
as its boundary. It is solved directly, so the fill is linear in the sky to rounding.
"""

from dataclasses import dataclass, field
from typing import Any

import ducc0
import numpy as np

from nilcps._sphere.harmonics import lmax_of
from nilcps._sphere.sampled import Grid, Map, Pixelisation, grid_and_rotation
from nilcps._types import Array, BoolArray, ComplexArray, IntArray

# In pixels. Those of a CAR row at a pole coincide.
_LEAST_DISTANCE = 1e-2
# Pulls a hole that has no rim to zero, and changes no other.
_ANCHOR = 1e-13
# A mask below the first dips by more than a smoothing's ripples. No taper reaches the second in
# one pixel.
_DIP, _STEEP = 0.99, 0.5


@dataclass(frozen=True)
class _Laplace:
    """matrix · holes = coupling · rim. Polarisation is the complex Q + iU."""

    holes: IntArray
    rim: IntArray
    factors: Any
    coupling: Any

    def fill(self, pixels: Array) -> Array:
        result = pixels.copy()
        values = self.factors.solve(self.coupling @ _joined(pixels[:, self.rim]))
        result[:, self.holes] = _in_rows(values)
        return result

    def transposed(self, pixels: Array) -> Array:
        result = pixels.copy()
        values = self.coupling.T.conj() @ self.factors.solve(_joined(pixels[:, self.holes]))
        result[:, self.holes] = 0
        result[:, self.rim] += _in_rows(values)
        return result


def _joined(rows: Array) -> Array | ComplexArray:
    return rows[0] if len(rows) == 1 else rows[0] + 1j * rows[1]


def _in_rows(values: Array | ComplexArray) -> Array:
    return np.array([values.real, values.imag] if np.iscomplexobj(values) else [values])


@dataclass(frozen=True)
class Inpainting:
    holes: Map
    """1 where the maps are filled, and else 0."""
    mask: Map | None
    """What it removes is neither filled nor part of a rim."""
    _holes: dict[Pixelisation, IntArray] = field(default_factory=dict)
    _solvers: dict[tuple[Pixelisation, int], _Laplace | None] = field(default_factory=dict)

    def holes_in(self, pixelisation: Pixelisation) -> IntArray:
        """Also the pixels that are larger than a hole, and hold one."""
        if pixelisation not in self._holes:
            of_holes = self.holes.pixelisation
            # A copy of the map, so that the resampled one is not kept.
            covered = np.flatnonzero(Map(self.holes.values, of_holes).on(pixelisation))
            if pixelisation != of_holes:
                holding = pixelisation.indices(
                    of_holes.directions(np.flatnonzero(self.holes.values))
                )
                covered = np.union1d(covered, holding[holding >= 0])
            self._holes[pixelisation] = covered
        return self._holes[pixelisation]

    def of_map(self, sky: Map) -> Map:
        pixels = np.atleast_2d(sky.values)
        solver = self._solver(sky.pixelisation, len(pixels))
        return sky if solver is None else Map(solver.fill(pixels), sky.pixelisation)

    def of_alm(self, alm: Array, pixelisation: Pixelisation, transposed: bool) -> Array:
        """Filled in these pixels. The change is analysed by a plain sum, which has a transpose."""
        solver = self._solver(pixelisation, len(alm))
        if solver is None:
            return alm
        pixels = pixelisation.synthesise(alm)
        if transposed:
            areas = pixelisation.areas()
            filled = solver.transposed(areas * pixels) / areas
        else:
            filled = solver.fill(pixels)
        return alm + pixelisation.integrate(filled - pixels, lmax_of(alm))

    def _solver(self, pixelisation: Pixelisation, rows: int) -> _Laplace | None:
        if (pixelisation, rows) not in self._solvers:
            kept = seen_in(pixelisation, self.mask)
            holes = self.holes_in(pixelisation)
            holes, (grid, _) = holes[kept[holes]], grid_and_rotation(pixelisation)
            solver = _laplace(grid, holes, kept, rows == 2) if len(holes) else None
            self._solvers[pixelisation, rows] = solver
        return self._solvers[pixelisation, rows]


def holes_of(mask: Map) -> BoolArray:
    """The pixels to fill, for a mask that is 0 at the sources and 1 far from them.

    Degrading or smoothing leaves dips that no longer reach 0, and those are filled whole. A taper
    that rises gently from zeros lies outside its source, so there the zeros alone are filled.
    """
    from scipy import sparse

    holes, dips = mask.values == 0, np.flatnonzero(mask.values < _DIP)
    if len(dips) == np.count_nonzero(holes):
        return holes
    around = grid_and_rotation(mask.pixelisation)[0].neighbours(dips)
    beside = np.where(around >= 0, mask.values[around], np.nan)
    rows, slots = np.nonzero(beside < _DIP)
    links = np.ones(len(rows), bool), (rows, np.searchsorted(dips, around[rows, slots]))
    _, labels = sparse.csgraph.connected_components(sparse.coo_array(links, (len(dips),) * 2))
    is_zero = holes[dips]
    is_steep = is_zero & np.any(beside > _STEEP, axis=1)
    is_tapered = (np.bincount(labels, is_zero) > 0) & (np.bincount(labels, is_steep) == 0)
    holes[dips[~is_tapered[labels]]] = True
    return holes


def seen_in(
    pixelisation: Pixelisation, mask: Map | None, inpainting: Inpainting | None = None
) -> BoolArray:
    """The pixels whose values matter."""
    seen = np.ones(pixelisation.size, dtype=bool) if mask is None else mask.on(pixelisation) > 0
    if inpainting is not None:
        seen[inpainting.holes_in(pixelisation)] = False
    return seen


def _laplace(grid: Grid, holes: IntArray, kept: BoolArray, polarised: bool) -> _Laplace:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    around = grid.neighbours(holes)
    rows, slots = np.nonzero((around >= 0) & kept[around])
    others = around[rows, slots]
    here, there = grid.directions(holes)[rows], grid.directions(others)
    distances = ducc0.healpix.v_angle(*map(ducc0.healpix.ang2vec, (here, there))) / grid.spacing
    weights = np.maximum(distances, _LEAST_DISTANCE) ** -2
    diagonal = np.bincount(rows, weights, len(holes)) + _ANCHOR
    if polarised:
        weights = weights * np.exp(2j * _turn_of_north(here, there))
    in_hole = np.isin(others, holes)
    rim, on_rim = np.unique(others[~in_hole], return_inverse=True)
    inner = weights[in_hole], (rows[in_hole], np.searchsorted(holes, others[in_hole]))
    matrix = sparse.diags_array(diagonal) - sparse.coo_array(inner, (len(holes),) * 2)
    coupling = sparse.csr_array(
        (weights[~in_hole], (rows[~in_hole], on_rim)), (len(holes), len(rim))
    )
    # The matrix is Hermitian and positive, so it needs no pivoting.
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return _Laplace(holes, rim, factors, coupling)


def _turn_of_north(here: Array, there: Array) -> Array:
    """What parallel transport from ``there`` adds to an angle from the meridian."""
    mean, half = (here + there) / 2, (there - here) / 2
    return 2 * np.arctan(np.tan(half[:, 1]) * np.cos(mean[:, 0]) / np.cos(half[:, 0]))
