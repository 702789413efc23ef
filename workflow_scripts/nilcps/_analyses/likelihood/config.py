"""The section ``likelihood``."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nilcps._analyses.foregrounds.config import foreground_names
from nilcps._analyses.likelihood.parameters import (
    DATA_TEMPLATE,
    FITTED,
    LCDM,
    OF_HALOS,
    amplitude_of,
    correlation_of,
    parameter,
)
from nilcps._config.base import (
    ANY_CASE,
    ONE_OR_MORE,
    Index,
    Name,
    Number,
    Section,
    SimulationCount,
    Text,
    shown,
    suggestion,
)
from nilcps._config.cosmology import check_one_model, pointer
from nilcps._config.requirements import (
    refuse_repeats,
    require_model,
    require_native_weights,
    require_weights_per_realisation,
)
from nilcps._defaults import TERM_SIMULATIONS
from nilcps._sky.camb_parameters import COSMOLOGICAL, STANDARD_NNU
from nilcps._sky.cosmology import DERIVED_FROM

if TYPE_CHECKING:
    from nilcps._config.schema import Config

# The square of its inverse must be finite.
_NARROWEST_PRIOR = 1e-100
_SIGNALS = ("cmb", "tsz")


def _fitted_name(name: str) -> str:
    if (known := next((n for n in FITTED if n.lower() == name.strip().lower()), None)) is None:
        raise ValueError(
            f"{name} is none of the parameters that can be fitted. {pointer(name, FITTED)}"
        )
    return known


def _two_numbers(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"a prior is a Gaussian. Give [mean, σ], not {shown(value)}.")
    return value


def _with_width(prior: tuple[float, float]) -> tuple[float, float]:
    if prior[1] < _NARROWEST_PRIOR:
        raise ValueError(
            f"a prior needs a width, but its σ is {prior[1]:g}. Give a larger one. To fix a "
            "parameter, take it out of parameters and set it in cosmology."
        )
    return prior


FittedName = Annotated[Text, AfterValidator(_fitted_name)]
Gaussian = Annotated[
    tuple[Number, Number], BeforeValidator(_two_numbers), AfterValidator(_with_width)
]


class LikelihoodOptions(Section):
    parameters: Annotated[list[FittedName], ONE_OR_MORE, Field(min_length=1)] = Field(
        default=[*LCDM]
    )
    map: Name | None = None
    priors: dict[Text, Gaussian] = Field(default={})
    templates: Annotated[Literal["model", "data", "none"], ANY_CASE] | None = None
    skies: Annotated[SimulationCount, Field(ge=2)] = 20
    lmin: Index | None = None
    lmax: Index | None = None

    @model_validator(mode="after")
    def _independent(self) -> Self:
        taken: dict[str, str] = {}
        for name in self.parameters:
            if (origin := DERIVED_FROM.get(name, name)) in taken:
                raise ValueError(
                    f"parameters has {taken[origin]} and {name}, which are one. Keep one."
                )
            taken[origin] = name
        of_halos = [name for name in self.parameters if name in OF_HALOS]
        if of_halos and (of_cmb := [name for name in self.parameters if name not in OF_HALOS]):
            raise ValueError(
                f"parameters has {of_cmb[0]}, which is fitted to the CMB, and {of_halos[0]}, which "
                f"is fitted to a y map. Keep one kind. {_for_the_cmb(of_halos[0])}"
            )
        return self

    @property
    def fits_halos(self) -> bool:
        return self.parameters[0] in OF_HALOS


def _for_the_cmb(name: str) -> str:
    return f"For the CMB: {pointer(name, COSMOLOGICAL)}" * (name != "mass_bias")


def options_of(config: "Config") -> LikelihoodOptions:
    return config.likelihood or LikelihoodOptions()


def template_realisations(config: "Config") -> range:
    """Those that give the templates. A forecast observes realisation 0, so they skip it."""
    options, first = config.likelihood, int(config.data is None)
    if options is None or options.templates == "none" or not config.components:
        return range(0)
    return range(first, first + options.skies)


def term_simulations(config: "Config") -> int:
    """How many of the inference's fiducial simulations split the templates into their terms."""
    return min(len(template_realisations(config)), TERM_SIMULATIONS)


def has_data_template(config: "Config") -> bool:
    return options_of(config).templates == "data"


def replaced_by_the_data(config: "Config") -> list[str]:
    """The components whose templates come from GNILC."""
    return foreground_names(config) if has_data_template(config) else []


def _candidates(config: "Config") -> list[str]:
    """The names of the maps that the parameters could be fitted to."""
    if options_of(config).fits_halos:
        return [n for n, sed in config.preserved.items() if sed.is_compton and "T" in config.fields]
    return config.cmb_responses


def fitted_map(config: "Config") -> str | None:
    """Its name. By default it is no variant, and preserves a simulated signal if any does."""
    if (options := config.likelihood) is None:
        return None
    names = _candidates(config)
    if options.map is not None:
        return next((name for name in names if name.lower() == options.map.lower()), None)
    simulated = [y.name for y in config.components if y.kind == "cmb" or y.is_tsz_of_halos]
    return min(
        names,
        key=lambda n: (n in config.ilc.variants, n not in simulated, n.lower() not in _SIGNALS),
        default=None,
    )


def fitted_signal(config: "Config") -> str | None:
    """The name of what that map preserves."""
    name = fitted_map(config)
    return name and config.layout.signal_of(name)


def correlated_with_the_signal(config: "Config") -> list[str]:
    """The components that may live in the halos of a fitted y map."""
    if not (options_of(config).fits_halos and template_realisations(config)):
        return []
    signal = config.all_components.get(str(fitted_signal(config)))
    return [y.name for y in config.components if signal and y.may_trace(signal)]


def free_templates(config: "Config") -> list[str]:
    """The components whose residual has an amplitude. Splits leave no noise to measure."""
    signal = str(fitted_signal(config))
    of_the_model = [
        y.name
        for y in (config.components if template_realisations(config) else [])
        if y.name not in (signal, *replaced_by_the_data(config))
        and not (y.is_noise and config.splits > 1)
    ]
    crossed = [correlation_of(signal, name) for name in correlated_with_the_signal(config)]
    return [DATA_TEMPLATE] * has_data_template(config) + of_the_model + crossed


def gaussian_priors(config: "Config") -> dict[str, tuple[float, float]]:
    """By each parameter's own spelling."""
    options = options_of(config)
    names = [*options.parameters, *map(amplitude_of, free_templates(config))]
    known = {name.lower(): name for name in names}
    for name in options.priors:
        if name.lower() not in known:
            raise ValueError(
                f"likelihood.priors: {name} is not fitted. Add it to likelihood.parameters, "
                f"or use one of: {', '.join(names)}."
            )
    return {known[name.lower()]: prior for name, prior in options.priors.items()}


def check(config: "Config") -> None:
    if config.likelihood is None:
        return
    if config.likelihood.templates == "model":
        require_model(config, "likelihood.templates")
    if has_data_template(config):
        _check_data_template(config)
    if (signal := fitted_signal(config)) is None:
        raise ValueError(_without_a_map(config, config.likelihood))
    _check_parameters(config, config.likelihood)
    if template_realisations(config):
        _check_model(config, signal)


def _without_a_map(config: "Config", options: LikelihoodOptions) -> str:
    if names := _candidates(config):
        return (
            f"likelihood.map: {options.map} is no map of the signal that these parameters are "
            f"fitted to. {suggestion(str(options.map), names)}"
        )
    if not options.fits_halos:
        return "likelihood: no ILC map preserves the CMB. Add cmb to ilc.preserve."
    return (
        f"likelihood.parameters: {options.parameters[0]} is fitted to a y map, and no ILC map of T "
        f"preserves the tSZ. Add tsz to ilc.preserve. {_for_the_cmb(options.parameters[0])}"
    )


def _check_data_template(config: "Config") -> None:
    if options_of(config).fits_halos:
        raise ValueError(
            "likelihood.templates: GNILC's maps would hold the tSZ's own clusters. Use model."
        )
    if (gnilc := config.foregrounds) is None:
        raise ValueError(
            "likelihood.templates: data takes GNILC's maps. Add foregrounds: {} to the config."
        )
    kept_out = {name.lower() for name in [*gnilc.nuisance, *gnilc.deproject]}
    if kept_out.isdisjoint({"cmb", str(fitted_signal(config)).lower()}):
        raise ValueError(
            "likelihood.templates: GNILC's maps would hold the CMB. Add cmb to "
            "foregrounds.nuisance or foregrounds.deproject."
        )
    if DATA_TEMPLATE in free_templates(config)[1:]:
        raise ValueError(
            f"components: {DATA_TEMPLATE} is the name of the data's template. Rename it."
        )


def _check_parameters(config: "Config", options: LikelihoodOptions) -> None:
    refuse_repeats("likelihood.priors", options.priors)
    fitted, held = options.parameters, config.cosmology.camb
    if "meffsterile" in fitted and "nnu" not in fitted and held.get("nnu", 0) <= STANDARD_NNU:
        raise ValueError(
            "likelihood.parameters: meffsterile is only cold dark matter unless nnu is above "
            f"{STANDARD_NNU}. Fit nnu too, or set cosmology.nnu."
        )
    try:
        check_one_model([*fitted, *held])
    except ValueError as error:
        raise ValueError(f"likelihood.parameters: {error}") from None
    for name, (mean, _) in gaussian_priors(config).items():
        if not (limits := parameter(name)).low <= mean <= limits.high:
            raise ValueError(
                f"likelihood.priors.{name}: its mean must lie from {limits.low:g} to "
                f"{limits.high:g}, not at {mean:g}. Give [mean, σ]"
                + (" in CAMB's units." if name in COSMOLOGICAL else ".")
            )


def _check_model(config: "Config", signal: str) -> None:
    require_native_weights(config, "likelihood.templates")
    require_weights_per_realisation(config, "likelihood")
    is_y = options_of(config).fits_halos
    others = [y for y in config.components if y.kind == "cmb" and y.name != signal and not is_y]
    if signal not in config.component_names or others:
        what, kind = ("tSZ", "halo_tsz") if is_y else ("CMB", "cmb")
        raise ValueError(
            f"likelihood: the templates need the model's one {what} to be called {signal}, as in "
            f"ilc.preserve. Give components one {{name: {signal}, simulate: {kind}}}."
        )
    for component in config.components:
        if (component.name == signal or component.is_noise) and not component.varies:
            raise ValueError(
                "likelihood: the templates are means over simulations, but every one has the same "
                f"{component.name}. Simulate it, or put {{realisation}} into its path."
            )
