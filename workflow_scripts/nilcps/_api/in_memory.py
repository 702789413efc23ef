"""The pipeline's stages in one process, in the order that the workflow's rules give them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nilcps._api.results import Decomposition
from nilcps._api.stores import InMemoryStore
from nilcps._config.miscalibration import Miscalibration
from nilcps._config.schema import Config, SkyName
from nilcps._config.views import Fitting, Measuring, Recipe
from nilcps._defaults import FIDUCIAL_SKIES
from nilcps._errors import InputError
from nilcps._ilc.separation import separate
from nilcps._ilc.truncation import lost_power
from nilcps._ilc.weights import Solution, discarded_fields
from nilcps._inference.summary import concatenated, summarise
from nilcps._layout import Layout
from nilcps._pipeline import (
    coupling,
    cross,
    deprojections,
    ensemble,
    explicit,
    fitting,
    foregrounds,
    ilc,
    likelihood,
    measurement,
    tables,
)
from nilcps._pipeline.ensemble_sky import ensemble_sky
from nilcps._pipeline.inference import Simulator, template_spectra
from nilcps._pipeline.miscalibration import miscalibrated_bandpowers
from nilcps._pipeline.skies import SkyFactory
from nilcps._pipeline.variations import Variation
from nilcps._progress import progress
from nilcps._setup.bandpowers import decoupler_of
from nilcps._setup.components import Model
from nilcps._setup.design import design_of
from nilcps._setup.earlier_run import EarlierRun
from nilcps._setup.models import make_model
from nilcps._sky.component import Sky, channels_of, only
from nilcps._spectra.band_limit import band_limit_table
from nilcps._spectra.budget import error_budget
from nilcps._spectra.choice import Candidate
from nilcps._spectra.decomposition import Decomposed, decompose_sky
from nilcps._spectra.foreground_tables import Template
from nilcps._spectra.forms import form_table
from nilcps._spectra.master import Decoupler
from nilcps._spectra.measurement import Estimate, Measurement, summed
from nilcps._spectra.parts import SkyParts
from nilcps._spectra.tables import total_table, with_sky_fraction
from nilcps._sphere.harmonics import cross_spectra, power
from nilcps._terms.contracted import contracted_terms
from nilcps._terms.explicit import explicit_terms
from nilcps._terms.legs import single_leg
from nilcps._types import Array
from nilcps._warnings import logged, warn
from nilcps._workflow.checks import prepare
from nilcps._workflow.miscalibrations import assumptions, freezes_weights, miscalibrations
from nilcps._workflow.requests import Requests
from nilcps._workflow.setup import Setup

Solutions = Mapping[str, list[Solution]]


def run_in_memory(
    config: Config,
    given_weights: Callable[[Setup], Solutions] | None = None,
    nside: int | None = None,
) -> Decomposition:
    if config.weights.are_pyilcs:
        raise InputError(
            "weights.backend: this needs the workflow. Use `nilcps run` and open_results, or "
            "remove it."
        )
    with logged() as warnings:
        setup = prepare(config, solves_weights=given_weights is None)
        if setup.earlier_run is not None:
            given_weights = given_weights or partial(_earlier_weights, setup.earlier_run)
        run = _Run(setup, nside or config.nside, given_weights and given_weights(setup))
        run.all_stages()
    return Decomposition(run.store, run.record | {"warnings": warnings.lines()})


def _earlier_weights(earlier: EarlierRun, setup: Setup) -> Solutions:
    return {
        f: [
            earlier.solution(setup.recipes[f], design, f, n, setup.facts.frame)
            for n in range(len(design.filters))
        ]
        for f, design in setup.designs.items()
    }


def _model(setup: Setup, *theory: Any) -> Model:
    return make_model(**setup.theory_of(*theory))


def _theory_tables(
    scalar: Mapping[str, Any],
    measuring: Measuring,
    tensor: Array | None,
    bins: Decoupler,
    layout: Layout,
) -> dict[str, pd.DataFrame]:
    """``scalar`` has the arguments of `make_model`. Unlike a closure, this can be pickled."""
    return measurement.theory(measuring, make_model(**scalar)["spectra"], tensor, bins, layout)


def factory_of(setup: Setup, sky: SkyName = "model") -> SkyFactory:
    sources = setup.sources(sky)
    models = {
        (one.group, one.component.name): _model(
            setup, one.component.kind, one.group, one.component.halos, sky
        )
        for one in sources
        if one.component.kind in ("cmb", "halos")
    }
    tensor = _model(setup, "tensor", "P", None, sky) if setup.needs_tensors(sky) else None
    return SkyFactory(setup.observings, sources, models, tensor, diagnostics=sky == "model")


class _Run:
    def __init__(self, setup: Setup, nside: int, given: Solutions | None) -> None:
        self.setup, self.config, self.layout = setup, setup.config, setup.layout
        self.store = InMemoryStore(self.layout, nside)
        self.record = setup.description
        self.record["config"]["nside"] = nside
        self._requests, self._weights = Requests(setup), self.store.scales
        self._designs = {field: design_of(recipe) for field, recipe in setup.recipes.items()}
        self._skies = {name: factory_of(setup, name).sky() for name in self.config.skies}
        self._solutions = dict.fromkeys(self.config.skies, given) if given else {}
        self._has_given_weights = bool(given)
        self._own_skies: dict[int, dict[str, Array]] = {}
        """The bandpowers of each sky of an ensemble that has its own weights."""
        self._fiducial_terms: list[Array] = []
        self._template: Template | None = None

    def all_stages(self) -> None:
        config, layout, maps, found, bins = self.config, self.layout, None, None, None
        for sky in config.skies:
            self._weights[sky] = ilc.kept(self._solve(sky))
        if config.data is not None:
            maps = ilc.maps_of(self._skies["data"], self._weights["data"], layout)
            self.store.fields["data"] = maps.fields
        if config.has_bandpowers:
            bins = decoupler_of(self.setup.binning, np.array(self.setup.edges))
        if config.components:
            found = self._take_terms()
            self._other_forms(found)
            self._other_analyses(found, bins)
        if bins is not None and config.compare_deprojections:
            self._compare_deprojections(bins)
        if bins is not None and config.foregrounds is not None:
            self._separate(bins)
        self._describe_inputs()
        model = data = None
        if bins is not None and found is not None:
            model = measurement.measure_model(
                found.parts,
                self._weights["model"],
                bins,
                layout,
                self.setup.noise,
                self.setup.unvarying,
                only(self._skies["model"], self.setup.whole_signals),
            )
        if bins is not None and maps is not None:
            data = measurement.measure_data(maps, self._weights["data"], bins, layout)
        if config.realisations > 1:
            self._ensemble(bins, model)
        if found is not None:
            self._compare()
        if bins is not None:
            observed = self._conclude(bins, model, data)
            if config.inference is not None:
                self._infer(bins, observed, config.inference.skies)
            if config.likelihood is not None:
                self._fit(bins, data or (model.measurement if model else {}))

    def _add(self, **made: pd.DataFrame) -> None:
        """Tables of pseudo-C_ℓ."""
        for name, table in made.items():
            self.store.tables[name] = with_sky_fraction(table, self.setup.facts.f_sky)

    def _propagated(self, sky: SkyName = "model") -> Sky:
        return only(self._skies[sky], self.setup.components_of(sky))

    def _solve(self, sky: SkyName) -> Solutions:
        own, names = self.setup.weight_sky(sky)
        if own not in self._solutions:
            designs = {f: one.for_sky(own == "data") for f, one in self._designs.items()}
            self._solutions[own] = ilc.solutions_of(designs, only(self._skies[own], names))
        return self._solutions[own]

    def _take_terms(self) -> Decomposed:
        found = decompose_sky(self._propagated(), self._weights["model"], self.layout)
        fields = self.store.fields["model"] = summed(found.parts.values()).fields
        is_explicit = self.config.terms.estimator == "explicit"
        terms = found.table(explicit_terms if is_explicit else contracted_terms)
        self._add(
            terms=terms,
            total=total_table(terms, cross_spectra(fields, fields)),
            budget=error_budget(
                terms, self.layout.signals, self.setup.noise, self.config.budget.bin_width
            ),
        )
        return found

    def _describe_inputs(self) -> None:
        name, layout = self.config.main_sky, self.layout
        sky, spectra, lost = self._propagated(name), {}, []
        for f, solutions in self._solve(name).items():
            own = ((y, fields[f]) for y, fields in sky.items() if f in fields)
            spectra[f] = {y: (one.mixing, cross_spectra(one.fields, one.fields)) for y, one in own}
            rest = (
                (one.kept.window, discarded_fields(one.discarded, one.kept.fields.shape[-1]))
                for one in solutions
            )
            lost.append(lost_power(channels_of(sky, f).fields, rest))
        self._add(inputs=tables.inputs(spectra, self._designs, layout, self.config.channel_names))
        separated = self.store.separation.values()
        self.store.tables["band_limit"] = band_limit_table(
            layout.labels,
            np.vstack([power(self.store.fields[name]), *(power(one.maps) for one in separated)]),
            np.vstack([*lost, *(one.beyond_the_limit for one in separated)]),
            self.config.weights.warn_above,
            self.setup.foreground_labels,
        )

    def _other_forms(self, found: Decomposed) -> None:
        width, layout = self.config.terms.bispectrum_bin_width, self.layout
        for name in self.config.terms.forms:
            pairs = product(found.legs.values(), repeat=2)
            values = [explicit.form(name, y, z, layout, width) for y, z in pairs]
            self.store.tables[name] = form_table(name, values, self.store.tables["terms"])
        for term in self._requests.saved_tensors:
            parts = term.replace("/", "-").split("-")
            first, second = (
                {
                    f: single_leg(
                        one, self.config.channel_names.index(i), self._weights["model"][f][int(n)]
                    )
                    for f, one in self._skies["model"][y].items()
                }
                for y, i, n in (parts[::2], parts[1::2])
            )
            self.store.files[f"tensors/{term}"] = explicit.tensors(first, second, layout, width)

    def _other_analyses(self, found: Decomposed, bins: Decoupler | None) -> None:
        setup, config, layout = self.setup, self.config, self.layout
        sky, weights, budget = (
            self._propagated(),
            self._weights["model"],
            (setup.noise, config.budget.bin_width),
        )

        def variation(recipes: Mapping[str, Recipe], is_scan: bool = False) -> Variation:
            own, names = setup.weight_sky("model", is_scan)
            return Variation(recipes, sky, only(self._skies[own], names), own == "data", layout)

        gather = partial(pd.concat, ignore_index=True)
        if config.cross_maps:
            observing = setup.observings[config.groups[0]]
            tracers = dict(cross.tracer_fields(config.cross_maps, observing, sky, layout))
            self._add(cross=cross.table(tracers, found.legs.__getitem__, found.parts, layout))
        if config.compare_domains:
            recipes = map(setup.recipes_for, config.domains)
            self._add(domains=gather(variation(one).domain(*budget) for one in recipes))
        if points := self._requests.scan_points:
            scan = variation(setup.recipes, is_scan=True)
            self._add(scan=gather(scan.scan_point(*point, weights, *budget) for point in points))
        for y, z in self._requests.coupling_pairs:
            self.store.files[f"coupling/{y}-{z}"] = coupling.matrices(
                sky[y], sky[z], weights, setup.instruments, bins, layout
            )

    def _compare_deprojections(self, bins: Decoupler) -> None:
        setup, config, terms = self.setup, self.config, []
        candidates: dict[str, dict[str, Candidate]] = {sky: {} for sky in setup.compared_skies}
        for sky, (n, label) in product(setup.compared_skies, enumerate(config.deprojection_labels)):
            own, names = setup.weight_sky(sky)
            skies = self._propagated(sky), only(self._skies[own], names)
            found = deprojections.Deprojection(
                setup.recipes_deprojecting(n, sky), *skies, own == "data", bins, self.layout
            )
            noise = setup.noise_with_fields if sky == "model" else None
            candidates[sky][label] = found.candidate(noise)
            terms += [found.terms(label)] if sky == config.main_sky else []
        tensor = _model(setup, "tensor")["spectra"] if self._requests.chooses_by_r else None
        self.store.tables["deprojections"] = pd.concat(terms, ignore_index=True)
        self.store.tables["deprojection_choice"], self.record["deprojections"] = (
            deprojections.choice(candidates, tensor, config.cmb_responses, bins, self.layout)
        )

    def _separate(self, bins: Decoupler) -> None:
        setup, config = self.setup, self.config
        designs = {field: design_of(recipe) for field, recipe in setup.foreground_recipes.items()}
        separations: dict[str, foregrounds.Separation] = {}
        for name in setup.separated_skies:
            sky = self._propagated(name)
            self.store.separation = {
                f: separate(designs[f], sky, f, name == "model") for f in designs
            }
            separations[name] = foregrounds.Separation(self.store.separation, self._weights[name])
        found = foregrounds.findings(
            separations,
            self._propagated() if setup.foregrounds else {},
            setup.foregrounds,
            config.channel_names,
            config.has_data_template,
            bins,
            self.layout,
        )
        self.store.tables |= found.tables
        self.record["foregrounds"] = found.record
        self._template = found.template if config.has_data_template else None

    def _simulations(self, diagnostics: bool) -> SkyFactory:
        return replace(
            factory_of(self.setup),
            sources=self.setup.simulation.sources,
            fixed=only(self._skies["model"], self.setup.unvarying),
            diagnostics=diagnostics,
        )

    def _ensemble(self, bins: Decoupler | None, first: measurement.ModelBandpowers | None) -> None:
        setup, config, layout = self.setup, self.config, self.layout
        frozen = None if config.weights_are_random else self._weights["model"]
        skies = map(self._simulations(bins is not None).sky, range(config.realisations))
        found = [
            ensemble_sky(sky, setup.simulation, self._designs, frozen, bins, layout)
            for sky in skies
        ]
        if frozen is None:
            self._own_skies = {number: one for number, (_, one) in enumerate(found)}
        mixings = {
            f: {y: fields[f].mixing for y, fields in self._propagated().items() if f in fields}
            for f in layout.fields
        }
        names = setup.components, setup.noise, config.budget.bin_width
        self._add(
            **ensemble.average(
                lambda n: found[n][0], len(found), mixings, self._designs, layout, *names
            )
        )
        if first is not None:
            made, arrays = ensemble.bandpowers(
                [one for _, one in found], first.budget, setup.edges, layout
            )
            self.store.tables |= made
            self.store.files["spectra/ensemble_covariance"] = arrays

    def _compare(self) -> None:
        made, options = self.store.tables, self.config.closure
        checked = {name: made[name] for name in ["terms", *self._requests.checked_tables]}
        try:
            self.record["closure"] = tables.closure_record(checked, options.tolerance)
        except InputError as error:
            # No cached file can be at fault here, so only a tolerance that was asked for stops it.
            if "tolerance" in options.model_fields_set:
                raise
            warn("%s", error)

    def _conclude(
        self, bins: Decoupler, model: measurement.ModelBandpowers | None, data: Measurement | None
    ) -> Estimate:
        setup, layout, wanted = self.setup, self.layout, self._requests.bandpower_tables
        tensor = _model(setup, "tensor")["spectra"] if self._requests.needs_tensor_spectra else None
        skies = self.store.files.get("spectra/ensemble_covariance")
        found = measurement.findings(model, data, bins, layout, setup.measuring, tensor, skies)
        self.store.tables |= found.tables
        self.store.matrices = found.best.covariance, bins.windows[*np.transpose(layout.pairs)]
        self.record["bandpowers"] = found.record
        # CAMB takes longer than a small run, so it waits until someone asks.
        scalar = setup.theory_of("cmb", setup.config.groups[-1])
        theory = partial(_theory_tables, scalar, setup.measuring, tensor, bins, layout)
        self.store.later = {name: theory for name in wanted if name.startswith("theory")}
        return found.best

    def _infer(self, bins: Decoupler, observed: Estimate, skies: int) -> None:
        from nilcps._inference.fit import infer  # scikit-learn is slow to load.

        config, layout, components = self.config, self.layout, self.setup.components
        factory = self._simulations(diagnostics=False)
        spectra = template_spectra(factory, layout, list(config.priors))
        simulator = Simulator(factory, self._designs, bins, layout, spectra)
        fiducial = [simulator.fiducial(n, components) for n in range(FIDUCIAL_SKIES)]
        self._fiducial_terms = [terms for terms, _ in fiducial]
        found = infer(
            config.priors,
            *simulator.from_the_prior(config.priors, config.seed, range(skies)),
            summarise(observed, self._weights[config.observed_sky], spectra, bins, layout),
            len(bins.edges) - 1,
            concatenated([summary for _, summary in fiducial if summary is not None]),
            np.array(self._fiducial_terms),
            components,
            self.setup.tensors,
        )
        self.store.tables |= found.tables()
        self.record["inference"] = found.record()

    def _likelihood_skies(self, bins: Decoupler) -> tuple[list[SkyParts], list[Array]]:
        """Those that the ensemble and the inference have not drawn already."""
        setup, layout, numbers = self.setup, self.layout, self.config.template_skies
        if not numbers:
            return [], []
        factory, parts = self._simulations(diagnostics=True), []
        for n in progress(numbers, "skies"):
            arrays = self._own_skies.get(n)
            if arrays is None:
                simulation, designs = setup.simulation, self._designs
                _, arrays = ensemble_sky(factory.sky(n), simulation, designs, None, bins, layout)
            parts.append(SkyParts.among(arrays))
        simulator = Simulator(self._simulations(False), self._designs, bins, layout, None)
        count = self._requests.term_skies
        terms = self._fiducial_terms[:count]
        return parts, terms or [simulator.fiducial(n, setup.components)[0] for n in range(count)]

    def _miscalibrated(self, error: Miscalibration, bins: Decoupler) -> Array:
        is_frozen = self._has_given_weights or freezes_weights(self.setup, error.sky)
        sky, frozen = self._propagated(error.sky), self._weights[error.sky] if is_frozen else None
        return miscalibrated_bandpowers(sky, error, self._designs, frozen, bins, self.layout)

    def _fit(self, bins: Decoupler, observed: Measurement) -> None:
        config, setup = self.config, self.setup
        selection = likelihood.Selection(setup.modelling, self.layout)
        parts, terms = self._likelihood_skies(bins)
        skies = selection.skies(parts, self._template)
        scalar = _model(setup, "cmb", config.groups[-1])["spectra"]
        tensor = _model(setup, "tensor")["spectra"] if config.cosmology.r else None
        expectation = likelihood.Expectation(selection, skies, bins, scalar, tensor)
        made = expectation.likelihood(observed, self._weights[config.observed_sky])
        errors = progress(miscalibrations(setup).values(), "miscalibrations")
        miscalibrated = [self._miscalibrated(error, bins) for error in errors]
        options, assumed = Fitting.of(config), assumptions(setup)
        found = fitting.fitted(
            made, options, selection, skies, terms, assumed, miscalibrated, self._template
        )
        made_tables = found.tables | {"templates": likelihood.template_table(selection, skies)}
        self.store.tables |= {f"likelihood/{name}": one for name, one in made_tables.items()}
        self.record["likelihood"] = found.record
