"""The sizes of a run's arrays, and the pieces of work that several jobs share."""

import math
from dataclasses import replace
from functools import cache

from nilcps._defaults import NUISANCE_SIMULATIONS
from nilcps._ilc import gnilc
from nilcps._ilc.channel_sets import depth_nside
from nilcps._ilc.design import Design
from nilcps._layout import spin_of
from nilcps._plan.cost import Cost, grid_size, grid_transforms, in_turn, transforms
from nilcps._plan.scales import Scale, masks_covariances, scales_of
from nilcps._setup.components import is_single
from nilcps._setup.instrument import beams_of
from nilcps._setup.setup import Setup
from nilcps._sphere.cut import suits_a_sum
from nilcps._sphere.healpix import lowest_nside
from nilcps._sphere.healpix_map import healpix_around
from nilcps._sphere.sampled import grid_and_rotation
from nilcps._types import Dataset

# The copies of a map that least squares holds, and a sum.
FITTED_COPIES, SUMMED_COPIES = 6, 3.5
# The numbers that a filled pixel takes while its matrix is factorised. Q + iU is complex.
_FILLED = {"T": 170, "P": 230}
# So many filled pixels take as long as one unit of work.
_FILLED_PER_WORK = 1e5
# A least-squares fit to a map's pixels takes about so many transforms, and a masked sum.
_FIT_TRANSFORMS, _SUM_TRANSFORMS = 4, 2
# GNILC finds the eigenvectors of this many pixels at once, with their workspace.
_EIGEN_PIXELS = 6e4
# And so many pixels take it one unit of work.
_EIGEN_PIXELS_PER_WORK = 1e4


class Sizes:
    def __init__(self, setup: Setup) -> None:
        self.setup, config = setup, setup.config
        self.lmax, self.channels = config.lmax, len(config.channels)
        self.alm = (config.lmax + 1) ** 2
        """The coefficients of one map."""
        self.pixels = 12 * config.nside**2
        self.patch = setup.metadata.mask_patch
        self.window_nside = lowest_nside(3 * config.lmax // 2)
        """That at which the masks of other surveys meet the run's."""
        self.precision = 0.5 if is_single(config.mask is not None, config.lmax) else 1
        """The size of a prepared sky's numbers, over float64's."""
        self.map_count, self.component_count = len(setup.layout.maps), max(len(setup.components), 1)
        self.reach = max(settings.reach for settings in setup.observation_settings.values())
        self.scales: dict[str, list[Scale]] = {
            field: scales_of(setup, design) for field, design in setup.designs.items()
        }
        self.masks_covariances = masks_covariances(config)
        self.size = cache(self._fields_and_parts)

    def kept_pixels(self, nside: int) -> int:
        """Of HEALPix, those that a map under the run's mask holds."""
        return healpix_around(self.patch, nside).size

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
        return self.precision * math.prod(self.size(name, field, dataset)) * self.alm

    def summed(self, dataset: Dataset, field: str) -> float:
        """For each coefficient, the numbers in the sum of these skies and in the next to add."""
        names = [
            y
            for y in self.setup.config.datasets[dataset]
            if field in self.setup.fields_of(y, dataset)
        ]
        maps = [self.size(name, field, dataset)[0] for name in names]
        if len(names) == 1 and not self.setup.config.datasets[dataset][names[0]].is_one_sky:
            return self.precision * self.channels
        return self.channels + self.precision * sum(sorted(maps)[-2:])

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
        each = _SUM_TRANSFORMS if self.patch or copies == SUMMED_COPIES else _FIT_TRANSFORMS
        work = transforms(each * count * rows, self.lmax, 4 * self.lmax, self.patch)
        alm = (2 if self.patch and pixels < self.alm else 4) * rows * self.alm
        return Cost(copies * rows * pixels + alm) + work if pixels else Cost()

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

    def solving(self, scale: Scale, maps: int, others: int, read: float | None = None) -> Cost:
        """Of weights from the covariances of one sky, and of so many ``others``.

        ``read`` is what `summed` gives for the sky.
        """
        parts, kinds, patch = 1 + others, 1 + bool(others), scale.around_maps
        used, pairs = scale.channels, scale.channels * (scale.channels + 1) / 2
        size, degree = (scale.lmax + 1) ** 2, 2 * scale.lmax + scale.kernel_lmax
        read = 2 * self.channels if read is None else read
        held = Cost(
            parts * min(self.channels, read) * size
            + kinds * pairs * scale.kernel_lmax**2
            + self.mask_pixels()
            + self.footprint_numbers()
        )
        sets, copies = 1 + bool(scale.blend_lmax), patch.copies if patch else 1
        products = Cost((used + 1 + 3 * self.masks_covariances) * grid_size(degree, patch))
        products += transforms(parts * (used + pairs / 3) / copies, scale.lmax, degree, patch)
        fine, fields = scale.solver_lmax, kinds * pairs + maps * used
        solving = Cost(
            fields * grid_size(2 * fine, patch) + bool(patch) * 2 * maps * used * fine**2
        )
        solving += transforms(sets * fields / 2, fine, 2 * fine, patch)
        # The sets' weights and their sum, which is copied if some channels are unused.
        blending = Cost(maps * (used * fine**2 + 2 * self.channels * scale.blend_lmax**2))
        blending += transforms(2 * maps * used, scale.blend_lmax, 2 * scale.blend_lmax, patch)
        stages = [products, solving, *[blending] * (sets - 1)]
        return in_turn([Cost(parts * read * size), held + in_turn(stages)])

    def gnilc_scales(self, design: Design) -> list[Scale]:
        scales = []
        for n, scale in enumerate(scales_of(self.setup, gnilc.gnilc_domain(design))):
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

    def products(
        self, field: str, fields: int, cases: int, components: int, signals: int = 0
    ) -> Cost:
        """The pass over the scales of `add_products`, with its results.

        Its ``cases`` have so many different ``components``. In so many ``signals``, the weight on
        them is a constant.
        """
        p, stages = self.preserved(field), []
        for scale, weights in zip(
            self.scales[field], self.weight_sizes(field, self.channels + fields), strict=True
        ):
            degree = 2 * scale.lmax + scale.weight_lmax
            copies = scale.of_products.copies if scale.of_products else 1
            count = min(fields, scale.channels) * (components + p / 3) / copies + cases * p
            grids = (cases * (p - signals) + components + 1) * grid_size(degree, scale.of_products)
            stages.append(
                Cost(grids + weights)
                + grid_transforms(count, scale.lmax, degree, scale.of_products)
            )
        return Cost(cases * p * self.alm) + in_turn(stages)

    def mask_pixels(self) -> float:
        """Those of a mask in a design or a workspace."""
        metadata, config = self.setup.metadata, self.setup.config
        seen = metadata.largest_map if config.cuts_inputs else 0
        if self.patch is None:
            return metadata.largest_mask and max(metadata.largest_mask, seen, self.pixels)
        kept = self.kept_pixels(config.nside)
        return max(metadata.largest_held_mask, seen * self.patch.sky_fraction, kept)

    def read_mask_pixels(self) -> float:
        """Those of a mask while a job reads its file."""
        return max(self.mask_pixels(), self.setup.metadata.largest_mask)

    def footprint_numbers(self) -> float:
        """The channels' footprints in a design, and the sets that a scale makes of them."""
        if not self.setup.metadata.partial_channels:
            return 0
        return 4 * 12 * max(map(depth_nside, self.setup.designs.values())) ** 2
