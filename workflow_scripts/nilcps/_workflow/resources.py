"""Memory and run time of each job, from the arrays that it holds and the transforms that it makes.

``benchmarks/workflow.py`` compares them with what the jobs report.
"""

from collections.abc import Iterable

from nilcps._config.schema import SkyName
from nilcps._defaults import NUISANCE_SKIES
from nilcps._ilc.truncation import EXACT_LMAX
from nilcps._layout import GROUPS, group_of
from nilcps._setup.design import design_without_maps
from nilcps._workflow.cost import BYTES, Cost, explicit_bytes, grid_size, in_turn, transforms
from nilcps._workflow.sizes import FITTED_COPIES, SUMMED_COPIES, Sizes

_MOST_THREADS = 16
_LMAX_PER_THREAD = 256
# The numbers that a row of a table of terms takes in pandas, with its copies.
_ROW = 60


class Costs(Sizes):
    @property
    def threads(self) -> int:
        """For jobs that spend their time in transforms. Snakemake caps it at ``--cores``."""
        return min(max(self._lmax // _LMAX_PER_THREAD, 1), _MOST_THREADS)

    @property
    def camb_threads(self) -> int:
        """For a job that calls it many times."""
        return _MOST_THREADS // 2

    def model(self, kind: str, group: str = "P") -> Cost:
        if kind != "cmb":
            return Cost(3e7, 20 + self._reach / 100)
        # CAMB's tables grow with its accuracy: as lmax² for TT, and sooner for BB and tensors.
        lmax = min(self._reach, 8500)
        tables = max(6 * lmax**2, 4.5e4 * lmax if group == "P" else 0)
        return Cost(1e7 + tables, 20 + self._reach / 100)

    def component(self, name: str, group: str, sky: SkyName) -> Cost:
        kind, rows, lmax = self._setup.config.skies[sky][name].kind, len(GROUPS[group]), self._reach
        drawn = (lmax + 1) ** 2
        field = next(f for f in self._setup.config.fields if f in GROUPS[group])
        result = rows * self._stored(name, field, sky)
        drawing = {
            "halos": Cost(1.5 * drawn + 12 * self._setup.facts.most_halos)
            + transforms(20, lmax, 2 * lmax),
            "lognormal": Cost(1.5 * self._field + grid_size(3 * lmax))
            + transforms(2, lmax, 3 * lmax),
            "pysm": Cost(2 * result + self._setup.facts.pysm_numbers, 200 * self._channels),
        }
        drawing["dust"] = drawing["synchrotron"] = Cost(
            (6 + 2 * rows) * grid_size(2 * lmax + 200)
            + rows * self._channels * (drawn - self._field)
        ) + transforms(rows * self._channels, lmax, 2 * lmax)
        own = drawing.get(kind, Cost(3 * rows * drawn))
        # A sky that goes beyond lmax stays in memory while it is masked.
        held = (
            (lmax > self._lmax)
            * rows
            * drawn
            * (self._channels if kind in ("dust", "synchrotron") else 2)
        )
        is_beamed = kind == "map" or self._setup.config.skies[sky][name].apply_beams
        copies = SUMMED_COPIES if self._only_sums(group) and not is_beamed else FITTED_COPIES
        preparing = self._pixel_work(rows, result / self._field, copies) + self._filling(group)
        # For its leakage, a polarised signal passes a second time.
        passes = 1 + (rows == 2 and kind in ("cmb", "gaussian") and self._setup.config.cuts_inputs)
        return Cost(passes * result) + in_turn([own, Cost(held) + preparing])

    def channel_maps(self) -> Cost:
        return Cost((2 * self._channels + 1) * self._field)

    def ilc_draws(self, field: str) -> int:
        """How many sets of nuisance skies the ILC's design holds."""
        recipe = self._setup.recipes[field]
        return (recipe.noise is not None) + 2 * (recipe.gnilc is not None)

    def _draws(self, sets: int) -> Cost:
        return Cost(sets * NUISANCE_SKIES * self._channels * self._field)

    def design(self, draws: int) -> Cost:
        ilc, group = self._setup.config.ilc, self._setup.config.groups[-1]
        maps = (
            ilc.covariance_mask,
            ilc.regions,
            ilc.groups,
            ilc.covariance_weight != "none",
            draws,
        )
        pixels = max(self._setup.facts.largest_map, self._mask_pixels())
        masks = Cost((8 if any(maps) else 4) * pixels)
        if not draws:
            return masks
        rows, count = len(GROUPS[group]), draws * NUISANCE_SKIES * self._channels
        drawing = Cost(2 * rows * self._channels * self._field) + self._pixel_work(rows, count)
        stages = [masks, self.model("cmb", group), drawing + self._filling(group)]
        return self._draws(draws + 1) + in_turn(stages)

    def designs(self) -> Cost:
        """Those of all fields at once, each with its mask."""
        masks = Cost(self._masks_covariances * len(self._scales) * self._mask_pixels())
        return masks + self._draws(sum(map(self.ilc_draws, self._scales)))

    def weights(self, field: str, n: int) -> Cost:
        scale, design = self._scales[field][n], self._setup.designs[field]
        noise = NUISANCE_SKIES if self._setup.config.splits == 1 else self._setup.config.splits - 1
        own = self._solving(scale, self._preserved(field), noise * bool(design.noise_debias[n]))
        if design.group_count(n):
            # The maps and their groups on the grid, and the sums and solutions of the cells.
            cells = design.exclude_centre * 3072 * design.group_count(n) * 2 * scale.channels**2
            grid = (scale.channels + 22) * grid_size(2 * scale.solver_lmax)
            weights = self._preserved(field) * 3 * scale.channels * scale.solver_lmax**2
            own = Cost(grid + cells + weights + self._channels * self._field, own.work)
        tracer = [self._gnilc_weights(design)[n]] if design.gnilc else []
        return self._draws(self.ilc_draws(field)) + in_turn([own, *tracer])

    def _separated(self, sky: SkyName) -> int:
        """How many skies' maps GNILC gives."""
        parts = len(self._setup.components_of(sky)) if sky == "model" else 0
        return parts + self._setup.config.splits + NUISANCE_SKIES

    def gnilc(self, field: str, sky: SkyName) -> Cost:
        design = design_without_maps(self._setup.foreground_recipes[field])
        scales, skies = self._gnilc_scales(design), self._separated(sky)
        weights = sum((self._channels * (one.solver_lmax + 1)) ** 2 for one in scales)
        products = [
            Cost(skies * (self._channels + 1) * grid_size(degree := 2 * one.lmax + one.weight_lmax))
            + transforms(one.channels * (2 * skies + one.channels), one.lmax, degree)
            for one in scales
        ]
        held = self._draws(3) + Cost(weights + 3 * skies * self._channels * self._field)
        return held + in_turn([*self._gnilc_weights(design), *products])

    def foreground_maps(self) -> Cost:
        return self.maps() + Cost(2 * len(self._scales) * self._channels * self._field)

    def foreground_tables(self) -> Cost:
        skies = sum(map(self._separated, self._setup.separated_skies))
        held = Cost(skies * len(self._scales) * self._channels * self._field)
        return held + self.in_memory(3, self._setup.config.main_sky)

    def read_weights(self, field: str) -> Cost:
        count, pixels = self._preserved(field) * self._channels, self._setup.facts.largest_map
        return Cost(3 * count * (pixels + 4 * self._field)) + self._pixel_work(1, count)

    def pyilc(self) -> Cost:
        c, scales = self._channels, len(self._scales["T"])
        numbers = 4e7 + 12 * self._setup.config.nside**2 * (4 * c * c + 4 * c + scales)
        return Cost(numbers, transforms(100 * scales * c * c, self._lmax, 2 * self._lmax).work)

    def legs(self, name: str, field: str, sky: SkyName = "model") -> Cost:
        fields, parts = self._size(name, field, sky)
        config = self._setup.config
        leaks = field == "B" and config.cuts_inputs and config.skies[sky][name].is_one_sky
        skies = parts + leaks
        return Cost(skies * fields * self._field) + self._products(field, fields, 1 + skies, skies)

    def data_maps(self, field: str) -> Cost:
        stored = sum(
            self._stored(n, f, "data")
            for n in self._setup.config.skies["data"]
            for f in self._setup.fields_of(n, "data")
            if group_of(f) == group_of(field)
        )
        splits = self._setup.config.splits
        stages = [Cost(stored), self._products(field, self._channels, splits, splits)]
        return Cost(splits * self._channels * self._field) + in_turn(stages)

    def _held_legs(self, names: Iterable[str]) -> list[float]:
        return sorted(
            (self._size(name, f)[0] + 3 * self._preserved(f)) * self._field
            + sum(self._weights(f, self._size(name, f)[0]))
            for name in set(names)
            for f in self._setup.fields_of(name)
        )

    def block(self, *names: str) -> Cost:
        """It holds one field of each component at a time."""
        legs = sum(self._held_legs(names)[-2:])
        scales = sum(map(len, self._scales.values()))
        loading = max(max(self._weights(f, self._channels)) for f in self._scales)
        spectra = (self._maps * self._channels) ** 2 * self._lmax
        return Cost(
            legs + max(loading, 1.5 * self._field) + spectra, scales * (self._lmax / 1000) ** 2 / 8
        )

    def sums(self) -> Cost:
        scales = max(map(len, self._scales.values()))
        return Cost(12 * (scales * self._channels * self._maps) ** 2 * (self._lmax + 1))

    def explicit(self, kind: str) -> Cost:
        lmax = max(self._lmax, self._setup.config.weights.lmax or 0)
        legs = sum(map(len, self._scales.values())) * self._channels * self._maps
        # A transform at ℓ = 1000 is about 1e9 operations, and ρ̂ takes ℓ⁶.
        work = (1 if kind == "tensors" else legs**2) * lmax**6 / 1e9
        return Cost(explicit_bytes(kind, lmax, self._maps) / BYTES, work)

    def direct(self) -> Cost:
        return Cost((self._components + 1) * self._maps * self._field, (self._lmax / 1000) ** 2)

    def band_limit(self) -> Cost:
        rest = max(
            self._preserved(f) * self._channels * s.solver_lmax**2
            for f in self._scales
            for s in self._scales[f]
        )
        # Two components overlap while they are added up.
        sky = self._setup.config.main_sky
        sizes = sorted(
            max(self._size(name, f, sky)[0] for f in self._setup.fields_of(name, sky))
            for name in self._setup.components_of(sky)
        )
        adding = (self._channels + self._maps + sum(sizes[-2:])) * self._field
        stages = [adding, (self._channels + 4) * self._field + 0.6 * rest]
        # With the grid of the scales that are propagated exactly.
        exact = 6 * grid_size(4 * min(self._lmax, EXACT_LMAX))
        return Cost(max(stages) + exact, 4 * (self._lmax / 1000) ** 3)

    def maps(self) -> Cost:
        pixels, stokes = 12 * self._setup.config.nside**2, 1 + 2 * (len(self._scales) > 1)
        return Cost(2 * stokes * pixels + self._maps * self._field) + transforms(
            self._maps, self._lmax, 4 * self._lmax
        )

    def table(self) -> Cost:
        return Cost(_ROW * (self._maps * self._components) ** 2 * (self._lmax + 1), 2)

    def figure(self) -> Cost:
        return self.table() + Cost(1e7, 10)

    def map_figure(self) -> Cost:
        panels = self._channels * max(len(self._scales), *map(len, self._scales.values()))
        return Cost(1e7 + 2.5e5 * panels, 10)

    def clean_map(self) -> Cost:
        return Cost(1.5e7 + 2 * self._maps * self._field + 1.5 * self._mask_pixels(), 10)

    def decoupler(self) -> Cost:
        lmax = min(2 * self._lmax, 3 * self._setup.config.nside)
        # With the probes of the signal's path, in Q and U if there are any.
        pixels = (16 if "P" in self._setup.observings else 8) * self._mask_pixels()
        masked = Cost(pixels + (2 + 4 * len(self._scales)) * self._field) + transforms(
            200, lmax, 4 * self._lmax
        )
        return sum(map(self._filling, self._setup.observings), masked if pixels else Cost())

    def bandpowers(self, sky: SkyName) -> Cost:
        count = (self._components if sky == "model" else 1) + self._setup.config.splits - 1
        fields = Cost((2 * count + 3) * self._maps * self._field + 3 * self._mask_pixels())
        # The covariance's Legendre polynomials.
        return (
            fields
            + Cost(2 * self._field)
            + transforms(8 * count * self._maps, self._lmax, 4 * self._lmax)
        )

    def bandpower_tables(self) -> Cost:
        """It reads the masks and the matrices of the decoupler."""
        matrices = 4 * self._maps**2 * len(self._setup.edges) * (self._lmax + 1)
        return Cost(5e6 + 3 * self._mask_pixels() + matrices, 2)

    def cross(self) -> Cost:
        blocks = in_turn(self.block(name) for name in self._setup.components)
        tracers = (
            len(self._setup.config.cross_maps) * self._channels * len(self._scales) * self._field
        )
        return blocks + self.direct() + self.direct() + Cost(2 * tracers) + self._pixel_work(1, 1)

    def coupling(self, *names: str) -> Cost:
        weights = sum(sum(self._weights(f, self._channels)) for f in self._scales)
        matrices = Cost(
            (self._maps**2 + 6) * self._field + 3 * weights,
            20 * self._maps**2 * (self._lmax / 1000) ** 3,
        )
        return self.block(*names) + matrices + Cost(sum(self._held_legs(names)[:-2]))

    def in_memory(self, skies: int = 1, sky: SkyName = "model") -> Cost:
        """A job that draws skies, solves their weights and takes their terms."""
        setup = self._setup
        pairs = [(name, f) for name in setup.config.skies[sky] for f in setup.fields_of(name, sky)]
        held = sum(
            self._stored(*pair, sky) + 4 * self._preserved(pair[1]) * self._field for pair in pairs
        )
        held += sum(
            2 * sum(self._weights(f, self._channels)) + self._channels * self._field
            for f in self._scales
        )
        stages = in_turn(
            [self.component(name, group_of(f), sky) for name, f in pairs]
            + [self.weights(f, n) for f in self._scales for n in range(len(self._scales[f]))]
            + [self.legs(*pair, sky) for pair in pairs]
            + [self.bandpowers("model")]
        )
        return (
            Cost(held + stages.numbers, skies * (stages.work + 1)) + self.table() + self.designs()
        )

    def fiducial_sky(self) -> Cost:
        """It also holds three masked pieces of each component, and of each split of the noise."""
        sides = self._components + self._setup.config.splits - 1
        return self.in_memory(3) + Cost(3 * sides * self._maps * self._field)

    def miscalibration(self, sky: SkyName) -> Cost:
        """It also holds the changed sum of the components, with its splits."""
        changed = len(self._scales) * self._setup.config.splits * self._channels * self._field
        return self.in_memory(1, sky) + Cost(changed)

    def likelihood(self) -> Cost:
        """The decoupler, and the covariance's Legendre polynomials."""
        return self.bandpower_tables() + Cost(2e7 + 4 * self._field, 10)

    def fit(self) -> Cost:
        """CAMB's tables, for about 40 universes."""
        one = self.model("cmb", self._setup.config.groups[-1])
        # Non-linear lensing keeps its sources at every time, however low lmax is.
        return Cost(5e6 + max(one.numbers, 3e7), 40 * one.work)

    def ensemble(self) -> Cost:
        legs = sum(len(self._scales[f]) * self._preserved(f) for f in self._scales) * self._channels
        fields = len(self._scales) * self._components * (self._channels + self._maps)
        moments = (legs + fields) ** 2 * (self._lmax + 1)
        work = (
            50 * (1 + legs / 10) * (self._lmax / 1000 + 0.1) + self._setup.config.realisations / 10
        )
        return Cost(6 * moments + 20 * self.table().numbers, work) + self.designs()

    def posterior(self) -> Cost:
        size = len(self._setup.layout.pairs) * len(self._setup.edges)
        skies = self._setup.config.inference.skies if self._setup.config.inference else 0
        return Cost(8 * skies * size**2 + 2e7, skies / 4)
