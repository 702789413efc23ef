"""How a run's weights are defined: the part of its set-up that the ILC and GNILC need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nilcps._config.measurement import TENSOR_RATIO
from nilcps._config.schema import Config, SkyName
from nilcps._config.sky import Halos, Sed
from nilcps._config.views import (
    Constraints,
    CovarianceWeighting,
    Nuisance,
    Observing,
    Recipe,
    Separating,
    Source,
    Theory,
)
from nilcps._defaults import FIRST_SKY
from nilcps._ilc.design import Design
from nilcps._layout import group_of
from nilcps._setup.design import design_without_maps
from nilcps._sky.cosmology import SHALLOW_TENSORS
from nilcps._workflow.facts import Facts


@dataclass(frozen=True)
class Recipes:
    config: Config
    facts: Facts

    @cached_property
    def observings(self) -> dict[str, Observing]:
        pixelisations = self.facts.pixelisations.items()
        return {group: Observing.of(self.config, group, own) for group, own in pixelisations}

    def recipes_for(self, domain: Any) -> dict[str, Recipe]:
        config = self.config
        recipes: dict[str, Recipe] = {}
        for f in config.fields:
            recipe = Recipe.of(config, domain, f, self.facts.reach[group_of(f)])
            draws_noise = any(recipe.noise_debias) and config.splits == 1
            has_ratio = recipe.groups is not None and recipe.groups.ratio is not None
            draws = {
                "noise": self._nuisance(["noise"], f) if draws_noise else None,
                # Akaike's criterion drops the faint mode that tells the index.
                "gnilc": self._separating(f, "sampling") if has_ratio else None,
            }
            recipes[f] = recipe.model_copy(update=draws)
        return recipes

    def recipes_deprojecting(self, option: int, sky: SkyName = "model") -> dict[str, Recipe]:
        """One entry of ``compare_deprojections``, at every scale of every map but its own."""
        left = self.config.compare_deprojections[option]
        seds = self.config.seds_of(list(left))

        def constraints(name: str) -> Constraints:
            return Constraints.of([{y: sed for y, sed in seds.items() if y != name}], left)

        def changes(field: str, recipe: Recipe) -> dict[str, Any]:
            draws_noise = sky == "data" and self.config.splits == 1
            noise = self._nuisance(["noise"], field) if draws_noise else recipe.noise
            return {"constraints": {p: constraints(p) for p in recipe.preserved}, "noise": noise}

        return {f: one.model_copy(update=changes(f, one)) for f, one in self.recipes.items()}

    @cached_property
    def foreground_recipes(self) -> dict[str, Recipe]:
        """GNILC's, without what only the ILC's weights depend on."""
        plain = {
            "preserved": {"cmb": Sed(type="cmb")},
            "constraints": {"cmb": Constraints(deprojected=[{}])},
            "groups": None,
            "noise_debias": [0],
            "noise": None,
            "gain_sigmas": [],
        }
        config, options, ilc = self.config, self.config.foregrounds, self.config.ilc
        if options is None:
            return {}
        # Noisy edges would hide the modes that the deep sky shows.
        by_depth = ilc.covariance_weight == "none" and ilc.domain != "harmonic"
        choice = options.covariance_weight or ("depth" if by_depth else ilc.covariance_weight)

        def own(field: str) -> dict[str, Any]:
            weight = CovarianceWeighting.of(config, field, choice)
            return plain | {"gnilc": self._separating(field), "covariance_weight": weight}

        return {f: one.model_copy(update=own(f)) for f, one in self.recipes.items()}

    def _separating(self, field: str, criterion: str | None = None) -> Separating:
        options, own = self.config.gnilc, self.config.options_of(field)
        assert options is not None, "only asked where the config needs it"
        return Separating(
            nuisance=self._nuisance(options.nuisance, field),
            deprojected=self.config.seds_of(options.deproject),
            extra_modes=options.extra_modes,
            criterion=criterion or options.criterion,
            bias_tolerance=options.bias_tolerance or own.bias_tolerance or 0,
        )

    def _nuisance(self, names: list[str], field: str) -> Nuisance:
        """As the ILC assumes them: without the channels' errors, and with the run's cosmology."""
        config, group, sources = self.config, group_of(field), []
        for one in map(config.nuisance, names):
            has_field = group in self.facts.groups.get(("model", one.name), group)
            if has_field and (config.knows_noise(group) or not one.is_noise):
                own = {"number": FIRST_SKY["nuisance"] * one.is_random, "splits": 1}
                source = Source.of_component(config, one, group, "model")
                sources.append(source.model_copy(update=own | {"fields": [field]}))
        modelled = (one.component for one in sources if one.component.kind in ("cmb", "halos"))
        return Nuisance(
            observing=self.observings[group].with_only(noise=True, errors=False),
            field=field,
            sources=sources,
            theories={y.name: Theory(**self.theory_of(y.kind, group, y.halos)) for y in modelled},
            tensor=Theory(**self.theory_of("tensor")) if any(one.r for one in sources) else None,
        )

    @cached_property
    def recipes(self) -> dict[str, Recipe]:
        return self.recipes_for(self.config.ilc.domain)

    @cached_property
    def designs(self) -> dict[str, Design]:
        """Without their masks."""
        return {field: design_without_maps(recipe) for field, recipe in self.recipes.items()}

    def theory_of(
        self, kind: str, group: str = "P", halos: Halos | None = None, sky: SkyName = "model"
    ) -> dict[str, Any]:
        """The arguments of ``make_model``. r only scales one of the models, so it reruns none."""
        groups = list(self.observings) if kind == "tensor" else [group]
        lmax = max(self.observings[one].reach for one in groups)
        if kind == "tensor" and lmax > SHALLOW_TENSORS and not self.needs_tensors(sky):
            kind = "tensor_template"
        return {
            "kind": kind,
            "group": group,
            "cosmology": self.config.cosmology_of(sky).model_copy(update={"r": 0}),
            "halos": halos,
            "lmax": lmax,
        }

    def needs_tensors(self, sky: SkyName = "model") -> bool:
        """Whether any of its skies is drawn with them."""
        return self.config.cosmology_of(sky).r > 0 or TENSOR_RATIO in self.config.priors
