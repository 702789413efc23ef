"""The memory and the run time of the jobs that all analyses share.

A small whole number before a size counts the copies of that array. The named constants were set
from the peaks that jobs log. Each analysis has the costs of its own jobs in its plan.py.
"""

import math
from collections.abc import Iterable

from nilcps._config.sky import IN_HALOS, MASKED_HALOS
from nilcps._defaults import NUISANCE_SIMULATIONS
from nilcps._figures.views import view_of
from nilcps._ilc.clusters import FINEST_CELLS
from nilcps._layout import SPINS, spin_of
from nilcps._plan.cost import (
    UNIT_LMAX,
    Cost,
    grid_size,
    grid_transforms,
    in_turn,
    megabytes,
    transforms,
)
from nilcps._plan.sizes import FITTED_COPIES, SUMMED_COPIES, Sizes
from nilcps._setup.components import stays_in_pixels
from nilcps._sky.galaxy import ENVELOPE_DEGREE
from nilcps._spectra.largest_scales import FOLLOWED
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.patch import Patch
from nilcps._types import Dataset

_MOST_THREADS = 16
# Below this, one more thread hardly speeds a transform up.
_LMAX_PER_THREAD = 256
# CAMB holds this much at any ℓ. Its tables then grow with its accuracy: as lmax² for TT, and as
# lmax for BB and tensors, up to the ℓ of its highest setting.
_CAMB_BASE, _CAMB_PER_LMAX_SQUARED, _CAMB_PER_LMAX = megabytes(80), 6, 4.5e4
_CAMB_LAST_LMAX = 8500
# colossus with the profiles of its halos, or CAMB with tensors.
_OTHER_THEORY = megabytes(240)
# Any theory takes this much work, and CAMB one unit more for each so many multipoles.
_THEORY_WORK, _LMAX_PER_THEORY_WORK = 50, 15
# A halo's position, its bin and its amplitude, with the transform's copies of them.
_PER_HALO = 10
# An object of a catalogue, with its copies.
_PER_OBJECT = 25
# Halo profiles are a sum of about so many shapes, each with a transform.
_HALO_SHAPES = 20
# The profiles of a lightcone's halos, and the density of one of its shells. And the work of all.
_LIGHTCONE, _SHELL_WORK = megabytes(200), 30
# PySM's work for each channel, at the resolution of its templates.
_PYSM_WORK = 200
# Grids beside the channels' own: the tracer, its order, each pixel's cell and cluster, and sums.
_CLUSTER_GRIDS = 22
# pyilc's own imports, and its transforms for each pair of channels and each scale.
_PYILC_BASE, _PYILC_TRANSFORMS = megabytes(320), 100
# Probes of the signal's path take about so many transforms, or this much work if that is less.
_PROBE_TRANSFORMS, _PROBE_WORK = 200, 200
# The spectra of the window and of its edges take so many.
_MASK_TRANSFORMS = 2
# Points in a patch of at most this height, in radians, are transformed on its rings alone.
_LOW_PATCH = 0.7
# So many are loaded in a unit of work.
_NUMBERS_PER_WORK = 5e6
# The weights' files, over the most that their band limit allows.
_WRITTEN_WEIGHTS = 0.9
# The numbers that a row of a table of terms takes in pandas, with its copies.
_ROW = 60
# Importing pandas, and reading or writing a table.
_TABLE_WORK = 2
# A canvas, with its fonts. Each panel of a map adds its image.
_FIGURE, _MAP_PANEL = Cost(megabytes(80), 10), megabytes(2)
# The images of the ILC maps, which are finer than the others.
_CLEAN_MAP = Cost(megabytes(120), 10)
# The weights at some thousands of points, with their products.
_SAMPLES = megabytes(60)
# The kernel of the exact covariance, with the couplings that it is made from.
_LARGEST_SCALES = Cost(megabytes(130), 10)
# colossus with the halos' profiles and their draws, and the copies of their kinds.
_HALO_THEORY, _HALO_KINDS = Cost(megabytes(200), 20), 15_000
# sacc and astropy, with the covariance.
_SACC = megabytes(40)


class Costs(Sizes):
    @property
    def threads(self) -> int:
        """For jobs that spend their time in transforms. Snakemake caps it at ``--cores``."""
        return min(max(self.lmax // _LMAX_PER_THREAD, 1), _MOST_THREADS)

    def theory(self, kind: str, spin: str = "P") -> Cost:
        if kind != "cmb":
            return Cost(
                _OTHER_THEORY + _LIGHTCONE * (kind in (*IN_HALOS, MASKED_HALOS)), _THEORY_WORK
            )
        lmax = min(self.reach, _CAMB_LAST_LMAX)
        tables = max(_CAMB_PER_LMAX_SQUARED * lmax**2, _CAMB_PER_LMAX * lmax * (spin == "P"))
        return Cost(_CAMB_BASE + tables, _THEORY_WORK + self.reach / _LMAX_PER_THEORY_WORK)

    def component(self, name: str, spin: str, dataset: Dataset) -> Cost:
        config, metadata = self.setup.config, self.setup.metadata
        component, rows, lmax = config.datasets[dataset][name], len(SPINS[spin]), self.reach
        kind, drawn = component.kind, (lmax + 1) ** 2
        field = next(f for f in config.fields if f in SPINS[spin])
        result = rows * self.stored(name, field, dataset)
        drawing = {
            "halos": self._painting(),
            MASKED_HALOS: self._painting() + self.simulated_clusters(),
            "lognormal": Cost(1.5 * self.alm + grid_size(3 * lmax))
            + grid_transforms(2, lmax, 3 * lmax),
            "pysm": Cost(2 * result + metadata.pysm_numbers, _PYSM_WORK * self.channels),
        }
        drawing |= dict.fromkeys(IN_HALOS, drawing["halos"] + self.lightcone())
        drawing["dust"] = drawing["synchrotron"] = Cost(
            (6 + 2 * rows) * grid_size(2 * lmax + ENVELOPE_DEGREE)
            + rows * self.channels * (drawn - self.alm)
        ) + transforms(rows * self.channels, lmax, 2 * lmax)
        # A sky that goes beyond lmax stays in memory while it is masked.
        maps = self.channels if kind in ("dust", "synchrotron") else 2
        held = (lmax > self.lmax) * rows * drawn * {"maps": 0, "noise": 1}.get(kind, maps)
        is_beamed = kind == "map" or component.apply_beams
        copies = SUMMED_COPIES if self.only_sums(spin) and not is_beamed else FITTED_COPIES
        count = math.prod(self.size(name, field, dataset))
        preparing = self.pixel_work(rows, count, copies) + self.filling(spin)
        if self.precision < 1 and stays_in_pixels(component, self.setup.observation_settings[spin]):
            return self._patch_maps(count)
        # For its leakage, a polarised signal passes a second time.
        passes = 1 + (rows == 2 and kind in ("cmb", "gaussian") and config.cuts_inputs)
        stages = [drawing.get(kind, Cost(2 * rows * drawn)), Cost(held) + preparing]
        # Files and noise go straight into their final precision.
        made = result if kind in ("maps", "noise") else result / self.precision
        return Cost(passes * made, written=result) + in_turn(stages)

    def _painting(self) -> Cost:
        """On a patch, only the far halos are transformed on the whole sphere, and to lmax."""
        drawn, halos = (self.reach + 1) ** 2, _PER_HALO * self.setup.metadata.most_halos
        work = transforms(_HALO_SHAPES, self.reach, 2 * self.reach, self.patch).work
        return Cost(drawn + halos + (6 * self.alm if self.patch else 3 * drawn), work)

    def _patch_maps(self, count: int) -> Cost:
        """Of so many files. Only the spectra of their mean are taken."""
        largest = self.setup.metadata.largest_map
        pixels, alm = self.precision * count * largest, self.precision * self.channels * self.alm
        held = Cost(pixels + max(alm, FITTED_COPIES * largest), written=pixels)
        return held + transforms(self.channels, self.lmax, 4 * self.lmax, self.patch)

    def lightcone(self) -> Cost:
        """Its theory, and a draw of its halos."""
        return Cost(_LIGHTCONE + _PER_HALO * self.setup.metadata.most_halos, _SHELL_WORK)

    def simulated_clusters(self) -> Cost:
        """A job that needs the holes around them draws the observed sky's halos again."""
        clusters = self.setup.clusters
        return (
            self.theory("halos") + self.lightcone() if clusters and clusters.simulated else Cost()
        )

    def objects(self) -> Cost:
        return Cost(_PER_OBJECT * self.setup.metadata.most_objects)

    def at_points(self, count: int, patch: Patch | None = None) -> Cost:
        """Transforms at scattered points. Each holds a grid that is several times a map's size."""
        if patch and patch.south - patch.north < _LOW_PATCH:
            return Cost(2 * self.alm) + transforms(count, self.lmax, 6 * self.lmax, patch)
        return Cost(10 * self.alm) + transforms(3 * count, self.lmax, 2 * self.lmax)

    def channel_maps(self) -> Cost:
        return Cost((2 * self.channels + 1) * self.alm)

    def ilc_draws(self, field: str) -> int:
        """How many sets of nuisance simulations the ILC's design holds."""
        settings = self.setup.ilc_settings[field]
        return (settings.noise is not None) + 2 * (settings.gnilc is not None)

    def draws(self, sets: int) -> Cost:
        return Cost(sets * NUISANCE_SIMULATIONS * self.channels * self.alm)

    def design(self, draws: int) -> Cost:
        ilc, spin = self.setup.config.ilc, self.setup.config.spins[-1]
        has_maps = any((ilc.weights_covariances, ilc.regions, ilc.groups, draws))
        pixels = max(self.setup.metadata.largest_map, self.read_mask_pixels())
        masks = Cost((8 if has_maps else 4) * pixels + 2 * self.footprint_numbers())
        if not draws:
            return masks
        rows, count = len(SPINS[spin]), draws * NUISANCE_SIMULATIONS * self.channels
        drawing = Cost(2 * rows * self.channels * self.alm) + self.pixel_work(rows, count)
        stages = [masks, self.theory("cmb", spin), drawing + self.filling(spin)]
        return self.draws(draws + 1) + in_turn(stages)

    def designs(self) -> Cost:
        """Those of all fields at once, each with its mask."""
        masks = Cost(self.masks_covariances * len(self.scales) * self.mask_pixels())
        masks += Cost(len(self.scales) * self.footprint_numbers() / 2)
        return masks + self.draws(sum(map(self.ilc_draws, self.scales)))

    def weights(self, field: str, n: int, dataset: Dataset) -> Cost:
        scale, design, splits = (
            self.scales[field][n],
            self.setup.designs[field],
            self.setup.config.splits,
        )
        noise = NUISANCE_SIMULATIONS if splits == 1 else splits - 1
        read = self.summed(self.setup.weight_components(dataset)[0], field)
        solving = self.solving(
            scale, self.preserved(field), noise * bool(design.noise_debias[n]), read
        )
        if clusters := design.cluster_count(n):
            cells = (
                design.exclude_centre
                * Healpix(FINEST_CELLS).size
                * clusters
                * 2
                * scale.channels**2
            )
            grids = (scale.channels + _CLUSTER_GRIDS) * grid_size(2 * scale.solver_lmax)
            weights = self.preserved(field) * 3 * scale.channels * scale.solver_lmax**2
            solving = Cost(grids + cells + weights + self.channels * self.alm, solving.work)
        tracer = [self.gnilc_weights(design)[n]] if design.gnilc else []
        written = Cost(written=self.weight_sizes(field, self.channels)[n] * _WRITTEN_WEIGHTS)
        return self.draws(self.ilc_draws(field)) + in_turn([solving, *tracer]) + written

    def read_weights(self, field: str) -> Cost:
        count, pixels = self.preserved(field) * self.channels, self.setup.metadata.largest_map
        return Cost(3 * count * (pixels + 4 * self.alm)) + self.pixel_work(1, count)

    def pyilc(self) -> Cost:
        """It holds the covariances, their inverses and their products as whole maps."""
        pairs, scales = self.channels**2, len(self.scales["T"])
        maps = 4 * pairs + 4 * self.channels + scales
        work = transforms(_PYILC_TRANSFORMS * scales * pairs, self.lmax, 2 * self.lmax).work
        return Cost(_PYILC_BASE + self.pixels * maps, work)

    def legs(self, name: str, field: str, dataset: Dataset = "model") -> Cost:
        maps, splits = self.size(name, field, dataset)
        config = self.setup.config
        leaks = field == "B" and config.cuts_inputs and config.datasets[dataset][name].is_one_sky
        cases = splits + leaks
        written = (1 + cases) * self.preserved(field) * self.alm
        held = Cost(self.precision * cases * maps * self.alm, written=written)
        layout = self.setup.layout
        signals = (maps == 1) * [*map(layout.signal_of, layout.preserved[field])].count(name)
        return held + self.products(
            field, maps, 1 + cases, cases, signals * (not config.has_errors)
        )

    def leg(self, name: str, field: str, n: int) -> Cost:
        """Of one channel and one scale."""
        scale, p = self.scales[field][n], self.preserved(field)
        degree = 2 * scale.lmax + scale.weight_lmax
        work = transforms(1 + 2 * p, scale.lmax, degree, scale.of_products).work
        numbers = self.legs(name, field).numbers
        return Cost(numbers, work + self.reading(numbers), p * (scale.lmax + 1) ** 2)

    def data_maps(self, field: str) -> Cost:
        stored = sum(
            self.stored(name, f, "data")
            for name in self.setup.config.datasets["data"]
            for f in self.setup.fields_of(name, "data")
            if spin_of(f) == spin_of(field)
        )
        splits = self.setup.config.splits
        channels = splits * min(self.summed("data", field), self.channels) * self.alm
        written = self.precision * splits * self.preserved(field) * self.alm
        # A lone sky in one field is not copied.
        is_lone = stored == channels
        stages = [Cost(stored * (not is_lone)), self.products(field, self.channels, splits, splits)]
        return Cost(channels, written=written) + in_turn(stages)

    def held_legs(self, names: Iterable[str]) -> list[float]:
        """Of each field of these components, the smallest first."""
        return sorted(
            (self.precision * self.size(name, f)[0] + self.preserved(f)) * self.alm
            + sum(self.weight_sizes(f, self.size(name, f)[0]))
            for name in set(names)
            for f in self.setup.fields_of(name)
        )

    def block(self, *names: str) -> Cost:
        """It holds one field of each component at a time, and takes only spectra."""
        legs = sum(self.held_legs(names)[-2:])
        loading = max(max(self.weight_sizes(f, self.channels)) for f in self.scales)
        spectra = (self.map_count * self.channels) ** 2 * self.lmax
        return Cost(legs + max(loading, self.alm) + spectra, 2 * self.reading(legs))

    def pieces(self) -> Cost:
        """The `Legs.pieces` of one component."""
        return Cost(3 * self.map_count * self.alm)

    def reading(self, numbers: float) -> float:
        """The work of loading them."""
        return numbers / _NUMBERS_PER_WORK

    def correlations(self) -> Cost:
        setup = self.setup
        pairs = [(y, f) for y in setup.correlated_partners for f in setup.fields_of(y)]
        held = sum(self.stored(*pair) for pair in pairs)
        held += (len(setup.correlated) + 3) * self.map_count * self.alm + 3 * self.mask_pixels()
        # Without footprints, the weights' means are constants, and need no pixels.
        has_sets = bool(setup.metadata.partial_channels)
        means = sum(sum(self.weight_sizes(f, self.channels)) for f in self.scales)
        stages = [self.products(f, self.size(y, f)[0], 1, 1) for y, f in pairs if has_sets]
        # The means are as large as the weights, and each scale's are made from a copy.
        return Cost(held + has_sets * 2 * means) + self.designs() + in_turn([self.table(), *stages])

    def direct(self) -> Cost:
        numbers = (self.component_count + 1) * self.map_count * self.alm
        return Cost(numbers, self.reading(numbers), self.map_count * self.alm)

    def maps(self, files: int = 1) -> Cost:
        """So many of each ILC map, one at a time."""
        stokes, given = 3 if len(self.scales) > 1 else 1, self.setup.metadata.output_pixels
        # An image also needs the order of its pixels, and a copy.
        numbers = 2 * stokes * (2.5 * given or self.pixels) + (self.map_count + 1) * self.alm
        # Several fields are joined in a copy.
        numbers = max(numbers, 2 * (stokes > 1) * self.map_count * self.alm)
        count, patch = files * self.map_count, self.patch if 0 < given < self.alm else None
        held = Cost(numbers, written=count * (given or self.pixels))
        return held + transforms(count, self.lmax, 4 * self.lmax, patch)

    def mask_map(self) -> Cost:
        pixels = self.setup.metadata.output_pixels or self.pixels
        return Cost(4 * max(pixels, self.read_mask_pixels()), written=pixels)

    def table(self, spectra: int | None = None) -> Cost:
        """Of so many ``spectra``, or of those between all components in all maps."""
        spectra = spectra or (self.map_count * self.component_count) ** 2
        return Cost(_ROW * spectra * (self.lmax + 1), _TABLE_WORK)

    def input_table(self) -> Cost:
        return self.table(len(self.scales) * self.component_count * self.channels)

    def figure(self) -> Cost:
        return self.table() + _FIGURE

    def spectra_figure(self) -> Cost:
        return self.input_table() + _FIGURE + self.designs()

    def map_figure(self) -> Cost:
        panels = self.channels * max(len(self.scales), *map(len, self.scales.values()))
        held = self.channels * (2 + len(self.scales)) * self._shown_lmax**2
        return _FIGURE + Cost(_MAP_PANEL * panels + held)

    def weights_figure(self) -> Cost:
        """It loads the weights of all maps."""
        sizes = (
            self.preserved(field) * self.channels * min(scale.weight_lmax, self._shown_lmax) ** 2
            for field, scales in self.scales.items()
            for scale in scales
        )
        window = Cost(1.5 * self.mask_pixels() * bool(self.setup.metadata.partial_channels))
        return window + in_turn([self.map_figure(), _FIGURE + Cost(sum(sizes))])

    def channel_sets_figure(self) -> Cost:
        return _FIGURE + self.designs() + Cost(2 * self.footprint_numbers())

    @property
    def _shown_lmax(self) -> int:
        """Of a figure of a patch. The whole sky's shows too little to count."""
        patch = self.setup.metadata.patch
        return min(self.lmax, view_of(patch).lmax) if patch else 0

    def clean_map(self) -> Cost:
        return _CLEAN_MAP + Cost(2 * self.map_count * self.alm + 1.5 * self.mask_pixels())

    def workspace(self) -> Cost:
        lmax, spins = min(2 * self.lmax, 3 * self.setup.config.nside), self.setup.config.spins
        # With the probes of the signal's path, in Q and U if there are any.
        pixels = max((16 if "P" in spins else 8) * self.mask_pixels(), 5 * self.read_mask_pixels())
        held = Cost(pixels + (2 + 4 * len(self.scales)) * self.alm)
        probes = min(_PROBE_TRANSFORMS, _PROBE_WORK * (UNIT_LMAX / lmax) ** 3)
        masked = held + transforms(_MASK_TRANSFORMS + probes, lmax, 4 * self.lmax, self.patch)
        masked += Cost(written=self.mask_pixels()) + self.simulated_clusters()
        return sum(map(self.filling, spins), masked if pixels else Cost())

    def sampling_weights(self) -> Cost:
        """It holds one scale at a time, and a window."""
        weights = max(max(self.weight_sizes(f, self.channels)) for f in self.scales)
        responses = 3 * self.map_count * (self.channels + self.map_count) * self.lmax
        return Cost(2 * weights + 3 * self.mask_pixels() + responses + _SAMPLES, _TABLE_WORK)

    def bandpowers(self, dataset: Dataset) -> Cost:
        count = (self.component_count if dataset == "model" else 1) + self.setup.config.splits - 1
        is_masked = self.setup.config.bandpower_options.has_mask
        copies = count + max(is_masked * count, dataset == "model")
        # The model's maps are summed, and several fields are joined in a copy.
        spare = 3 * (self.map_count if dataset == "model" or len(self.scales) > 1 else is_masked)
        maps = Cost((copies * self.map_count + spare) * self.alm + 3 * self.mask_pixels())
        masked = 2 * (is_masked * count + 1) * self.map_count
        return maps + self._covariance() + transforms(masked, self.lmax, 4 * self.lmax, self.patch)

    def bandpowers_and_corrections(self, dataset: Dataset) -> Cost:
        return self.bandpowers(dataset) + self.largest_scales() + self.jackknife(dataset)

    def _covariance(self) -> Cost:
        """Legendre polynomials, and their sums for three parts of each spectrum in each window."""
        # With one window, the null tests have the most: those between twice as many maps.
        windows = max(0 if self.setup.config.channels_share_the_signal else self.map_count, 4)
        sums = 3 * windows * self.map_count**2 * len(self.setup.edges)
        return Cost(2 * self.alm + sums * 2 * self.lmax)

    def largest_scales(self) -> Cost:
        is_masked = self.setup.config.mask or self.setup.config.bandpower_options.has_mask
        is_needed = is_masked and min(self.setup.edges, default=math.inf) <= FOLLOWED
        return _LARGEST_SCALES if is_needed else Cost()

    def jackknife(self, dataset: Dataset) -> Cost:
        """Each bin of each map and split goes into pixels twice, on a grid that suits that bin."""
        if not (maps := len(self.setup.jackknifed(dataset))):
            return Cost()
        count = maps * self.setup.config.splits * len(self.setup.edges) / 2
        held = Cost((maps + 5) * self.kept_pixels(self.window_nside) + maps * self.alm)
        copies = self.patch.copies if self.patch else 1
        return held + grid_transforms(count / copies, self.lmax, 2 * self.lmax, self.patch)

    def trispectrum(self) -> Cost:
        """With what each kind of halo adds to each bandpower."""
        size = len(self.setup.layout.pairs) * len(self.setup.edges)
        return _HALO_THEORY + Cost(_HALO_KINDS * len(self.setup.halos) * size)

    def bandpower_tables(self) -> Cost:
        """It reads a workspace: the window in two frames, any analysis mask, and the matrices."""
        masks = 2 + self.setup.config.bandpower_options.has_mask
        return Cost(_SACC + masks * self.mask_pixels(), _TABLE_WORK) + self._matrices()

    def windows(self) -> Cost:
        analysis_mask = self.setup.config.bandpower_options.has_mask * self.mask_pixels()
        return self.sampling_weights() + Cost(analysis_mask) + self._matrices()

    def _matrices(self) -> Cost:
        return Cost(4 * self.map_count**2 * len(self.setup.edges) * (self.lmax + 1))

    def whole_ilc(self, count: int = 1, dataset: Dataset = "model") -> Cost:
        """A job that draws ``count`` realisations, solves their weights and takes their terms."""
        setup = self.setup
        names = setup.config.datasets[dataset]
        pairs = [(name, f) for name in names for f in setup.fields_of(name, dataset)]
        held = sum(self.stored(y, f, dataset) + 4 * self.preserved(f) * self.alm for y, f in pairs)
        held += sum(
            2 * sum(self.weight_sizes(f, self.channels)) + self.channels * self.alm
            for f in self.scales
        )
        stages = in_turn(
            [self.component(name, spin_of(f), dataset) for name, f in pairs]
            + [self.weights(f, n, dataset) for f in self.scales for n in range(len(self.scales[f]))]
            + [self.legs(*pair, dataset) for pair in pairs]
            + [self.bandpowers("model")]
        )
        return (
            Cost(held + stages.numbers, count * (stages.work + 1)) + self.table() + self.designs()
        )
