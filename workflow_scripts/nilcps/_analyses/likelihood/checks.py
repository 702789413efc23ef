"""What would make a likelihood fail or mislead, as far as it shows before any job."""

from nilcps._analyses.likelihood.config import (
    gaussian_priors,
    has_data_template,
    template_realisations,
)
from nilcps._analyses.likelihood.parameters import OF_HALOS, parameter
from nilcps._analyses.likelihood.settings import LikelihoodSettings
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._config.settings import TheorySettings
from nilcps._config.sky import Halos, LightconeOptions
from nilcps._errors import InputError
from nilcps._setup.halos import halo_spectrum_of
from nilcps._setup.masks import Footprint
from nilcps._setup.metadata import CheckResult
from nilcps._setup.setup import Setup
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import camb_values
from nilcps._warnings import warn

# The rest would move σ₈ by over 1%.
_ENOUGH_HALOS = 0.92


def check_likelihood(setup: Setup, settings: LikelihoodSettings, inspection: Inspection) -> None:
    config, has_simulations = setup.config, bool(template_realisations(setup.config))
    _warn_of_ranges_as_priors(config)
    if not settings.bins:
        raise InputError(
            f"likelihood: no bin lies whole within ℓ = {settings.lmin} to {settings.lmax}. The "
            f"edges are {', '.join(map(str, setup.edges))}. Change lmin or lmax."
        )
    if settings.halos is not None and config.has_observed_maps:
        inspection.check(
            _warn_of_missing_halos, settings.halos.theory, settings.edges[settings.bins[-1] + 1] - 1
        )
    if (
        has_simulations
        and settings.halos is None
        and setup.fields_of(settings.signal) != config.fields
    ):
        raise InputError(
            f"likelihood: the model's {settings.signal} lacks some of "
            f"{', '.join(config.fields)}, so it cannot give their ILC bias. Use simulate: cmb."
        )
    if config.ilc.removes_noise:
        warn(
            "Where noise matters, cross_split weights and noise_debias leave a bias that differs "
            "between realisations. No template follows it, and it can move the likelihood's fit by "
            "several σ. Remove that key, or use inference."
        )
    if config.splits == 1 and not (has_simulations and setup.noise):
        warn(
            "The bandpowers hold their noise, and the likelihood takes it for signal. Give splits, "
            "or templates of a model with noise, or leave out noisy bins with likelihood.lmax."
        )
    elif not (has_simulations or has_data_template(config)):
        warn(
            "The likelihood has no templates, so it takes any residual foreground and the ILC bias "
            "for signal. Give a model in components, with likelihood.templates: model."
        )
    elif has_simulations and not setup.noise and config.data is not None:
        warn(
            "The model has no noise, so its weights clean better than the data's, and the "
            "likelihood's templates have the wrong shape. Add a component with simulate: noise."
        )


def _warn_of_missing_halos(theory: TheorySettings, ell: int, footprint: Footprint) -> CheckResult:
    """The real sky has all of them, and the fit would make up for the others with σ₈."""
    fitted = theory.lightcone or theory.halos or Halos()
    keys = fitted.model_dump(include={"profile", "cut_radius", "mass_min"})
    whole = theory.model_copy(update={"lightcone": LightconeOptions(**keys), "halos": None})
    share = halo_spectrum_of(theory).spectrum[ell] / halo_spectrum_of(whole).spectrum[ell]
    if share < _ENOUGH_HALOS:
        warn(
            "The model's halos give only %.0f%% of the tSZ's power at ℓ = %d, so a fit to the real "
            "sky is biased. Use simulate: halo_tsz, whose lightcone has all masses and their "
            "clustering, with its default redshifts.",
            *(100 * share, ell),
        )
    return {}


def _warn_of_ranges_as_priors(config: Config) -> None:
    """In Cobaya and under `inference`, two numbers are the ends of a flat prior."""
    cosmology = cosmology_of(config.cosmology)
    values = camb_values(cosmology) | {name: getattr(cosmology, name) for name in OF_HALOS}
    values["r"] = config.cosmology.r
    for name, (mean, sigma) in gaussian_priors(config).items():
        definition = parameter(name)
        expected = values.get(name, definition.start or 0)
        if mean < expected < sigma or (definition.low > 0 and sigma > mean):
            warn(
                "likelihood.priors.%s is a Gaussian of %g ± %g, and not a range. Give [mean, σ], "
                "or remove it for a flat prior from %g to %g.",
                *(name, mean, sigma, definition.low, definition.high),
            )
