"""The sizes of a run's arrays, and the pieces of work that several jobs share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nilcps._defaults import NUISANCE_SIMULATIONS
from nilcps._ilc import gnilc
from nilcps._ilc.clusters import grid_lmax
from nilcps._ilc.design import Design, kernel_lmax
from nilcps._layout import spin_of
from nilcps._plan.cost import Cost, grid_size, in_turn, transforms
from nilcps._setup.instrument import beams_of
from nilcps._setup.setup import Setup
from nilcps._sphere.cut import suits_a_sum
from nilcps._sphere.harmonics import support
from nilcps._sphere.healpix import lowest_nside
from nilcps._sphere.sampled import grid_and_rotation
from nilcps._types import Dataset

# Over the kernel's band limit: the weights' own, and that of the grid that resolves them.
_WEIGHT_REACH, _SOLVER_REACH = 1.5, 2.25
# The same at the edge of a mask, for each decade of weights.tolerance.
_MASKED_WEIGHT_REACH, _MASKED_SOLVER_REACH = 0.7, 1.0
# The copies of a map that least squares holds, and a sum.
FITTED_COPIES, SUMMED_COPIES = 6, 3.5
# The numbers that a filled pixel takes while its matrix is factorised. Q + iU is complex.
_FILLED = {"T": 170, "P": 230}
# So many filled pixels take as long as one unit of work.
_FILLED_PER_WORK = 1e5
# A least-squares fit to a map's pixels takes about so many transforms.
_FIT_TRANSFORMS = 20
# GNILC finds the eigenvectors of this many pixels at once, with their workspace.
_EIGEN_PIXELS = 6e4
# And so many pixels take it one unit of work.
_EIGEN_PIXELS_PER_WORK = 1e4


@dataclass(frozen=True)
class Scale:
    lmax: int
    channels: int
    kernel_lmax: int
    weight_lmax: int
    solver_lmax: int


class Sizes:
    def __init__(self, setup: Setup) -> None:
        self.setup, config = setup, setup.config
        self.lmax, self.channels = config.lmax, len(config.channels)
        self.alm = (config.lmax + 1) ** 2
        """The coefficients of one map."""
        self.pixels = 12 * config.nside**2
        self.window_pixels = 12 * lowest_nside(3 * config.lmax // 2) ** 2
        """Those in which the masks of other surveys meet the run's."""
        self.map_count, self.component_count = len(setup.layout.maps), max(len(setup.components), 1)
        self.reach = max(settings.reach for settings in setup.observation_settings.values())
        self.scales: dict[str, list[Scale]] = {
            field: list(self._scales_of(design)) for field, design in setup.designs.items()
        }
        self.size = cache(self._fields_and_parts)

    @property
    def masks_covariances(self) -> bool:
        config = self.setup.config
        return bool(config.mask or config.channel_masks) or config.ilc.weights_covariances

    def _scales_of(self, design: Design) -> Iterable[Scale]:
        reaches = _WEIGHT_REACH, _SOLVER_REACH
        if self.masks_covariances:
            decades = max(-math.log10(max(design.weight_tolerance, 1e-16)), 3)
            reaches = decades * _MASKED_WEIGHT_REACH, decades * _MASKED_SOLVER_REACH
        for n, window in enumerate(design.filters):
            lmax, kernel = len(support(window)) - 1, 0
            if design.regions is not None or self.setup.config.weights.backend != "native":
                kernel = design.weight_lmax
            if design.domain == "needlet" and design.mode_count(n):
                narrowest = design.of_maps(np.argmin(design.dof(n), keepdims=True))
                width = narrowest.centre_width(n) or narrowest.kernel_width(n)
                kernel = min(kernel_lmax(width), 2 * lmax)
            highest = min(design.weight_lmax, 2 * lmax)
            solver = max(min(reaches[1] * kernel, 2 * lmax, 2 * design.weight_lmax), kernel)
            weight = min(reaches[0] * kernel, highest)
            if design.cluster_count(n):
                kernel, weight, solver = 0, highest, grid_lmax(design, n)
            yield Scale(lmax, int(design.usable[n].sum()), kernel, round(weight), round(solver))

    def _fields_and_parts(
        self, name: str, field: str, dataset: Dataset = "model"
    ) -> tuple[int, int]:
        """How many fields a component has, and how many copies its splits make of them."""
        config = self.setup.config
        component = config.datasets[dataset][name]
        splits = config.splits if component.kind == "noise" or component.has_splits else 1
        if not component.is_one_sky:
            return self.channels, splits
        if config.has_errors or not config.channels_share_the_signal:
            return self.channels, splits
        settings = self.setup.observation_settings[spin_of(field)]
        beams = map(bytes, beams_of(settings.instrument).channels)
        kinds = set(zip(beams, settings.pixelisations, settings.averaged, strict=True))
        return (len(kinds) if config.cuts_inputs else 1), splits

    def stored(self, name: str, field: str, dataset: Dataset = "model") -> float:
        return math.prod(self.size(name, field, dataset)) * self.alm

    def preserved(self, field: str) -> int:
        return len(self.setup.layout.preserved[field])

    def weight_sizes(self, field: str, fields: int) -> list[float]:
        return [
            self.preserved(field) * fields * (s.weight_lmax + 1) ** 2 for s in self.scales[field]
        ]

    def pixel_work(self, rows: int, count: float, copies: float = FITTED_COPIES) -> Cost:
        """Reading or masking maps."""
        metadata = self.setup.metadata
        pixels = max(metadata.largest_map, metadata.largest_mask)
        work = transforms(_FIT_TRANSFORMS * count * rows, self.lmax, 4 * self.lmax)
        return Cost(copies * rows * pixels + 4 * rows * self.alm) + work if pixels else Cost()

    def only_sums(self, spin: str) -> bool:
        """Whether the preparation of a channel's map is a mask and a sum."""
        config, pixelisations = self.setup.config, self.setup.metadata.pixelisations[spin]
        grids = [
            pixelisation and grid_and_rotation(pixelisation)[0] for pixelisation in pixelisations
        ]
        fits_dipole = self.setup.observation_settings[spin].remove_dipole
        is_plain = config.mask is not None and config.inpaint is None and not fits_dipole
        return is_plain and all(grid and suits_a_sum(grid, self.lmax) for grid in grids)

    def filling(self, spin: str) -> Cost:
        """The holes as a map, and a solver for each kind of pixels."""
        metadata = self.setup.metadata
        if not metadata.filled_share:
            return Cost()
        pixels = sum(grid.size for grid in set(metadata.pixelisations[spin]) if grid is not None)
        filled = metadata.filled_share * max(pixels, metadata.largest_map)
        return Cost(2 * metadata.largest_mask + _FILLED[spin] * filled, filled / _FILLED_PER_WORK)

    def solving(self, scale: Scale, maps: int, others: int) -> Cost:
        """Of weights from the covariances of one sky, and of so many ``others``."""
        parts, kinds = 1 + others, 1 + bool(others)
        used, pairs = scale.channels, scale.channels * (scale.channels + 1) / 2
        size, degree = (scale.lmax + 1) ** 2, 2 * scale.lmax + scale.kernel_lmax
        held = Cost(
            parts * used * size
            + kinds * pairs * scale.kernel_lmax**2
            + self.setup.metadata.largest_mask
        )
        reading = Cost(2 * parts * self.channels * size)
        products = Cost((used + 1 + 3 * self.masks_covariances) * grid_size(degree)) + transforms(
            parts * (used + pairs / 3), scale.lmax, degree
        )
        fine, fields = scale.solver_lmax, kinds * pairs + maps * used
        solving = Cost(fields * grid_size(2 * fine)) + transforms(2 * fields, fine, 2 * fine)
        return in_turn([reading, held + products, held + solving])

    def gnilc_scales(self, design: Design) -> list[Scale]:
        scales = []
        for n, scale in enumerate(self._scales_of(gnilc.gnilc_domain(design))):
            weight, solver = gnilc.band_limits(design, n)
            weight, solver = min(weight, 2 * scale.kernel_lmax), max(solver, scale.kernel_lmax)
            scales.append(replace(scale, weight_lmax=weight, solver_lmax=solver))
        return scales

    def gnilc_weights(self, design: Design) -> list[Cost]:
        """Of each scale, with its eigenvectors and the copies of its weights."""
        return [
            self.solving(scale, scale.channels, NUISANCE_SIMULATIONS)
            + Cost(
                scale.channels**2 * (scale.solver_lmax**2 + _EIGEN_PIXELS),
                grid_size(2 * scale.solver_lmax) / _EIGEN_PIXELS_PER_WORK,
            )
            for scale in self.gnilc_scales(design)
        ]

    def products(self, field: str, fields: int, cases: int, components: int) -> Cost:
        """The pass over the scales of ``products.multiply``, with its results.

        Its ``cases`` have so many different ``components``.
        """
        p, stages = self.preserved(field), []
        for scale, weights in zip(
            self.scales[field], self.weight_sizes(field, self.channels + 1), strict=True
        ):
            degree = 2 * scale.lmax + scale.weight_lmax
            count = min(fields, scale.channels) * (components + p / 3) + cases * p
            stages.append(
                Cost((cases * p + components + 1) * grid_size(degree) + weights)
                + transforms(count, scale.lmax, degree)
            )
        return Cost(cases * p * self.alm) + in_turn(stages)

    def mask_pixels(self) -> float:
        metadata, config = self.setup.metadata, self.setup.config
        seen = metadata.largest_map if config.cuts_inputs else 0
        return metadata.largest_mask and max(metadata.largest_mask, seen, self.pixels)
