"""What would make a likelihood fail or mislead, as far as it shows before any job."""

from nilcps._analyses.likelihood.config import (
    gaussian_priors,
    has_data_template,
    template_realisations,
)
from nilcps._analyses.likelihood.parameters import parameter
from nilcps._analyses.likelihood.settings import LikelihoodSettings
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._setup.setup import Setup
from nilcps._setup.theory import cosmology_of
from nilcps._sky.cosmology import camb_values
from nilcps._warnings import warn


def check_likelihood(setup: Setup, settings: LikelihoodSettings) -> None:
    config, has_simulations = setup.config, bool(template_realisations(setup.config))
    _warn_of_ranges_as_priors(config)
    if not settings.bins:
        raise InputError(
            f"likelihood: no bin lies whole within ℓ = {settings.lmin} to {settings.lmax}. The "
            f"edges are {', '.join(map(str, setup.edges))}. Change lmin or lmax."
        )
    if has_simulations and setup.fields_of(settings.signal) != config.fields:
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


def _warn_of_ranges_as_priors(config: Config) -> None:
    """In Cobaya and under `inference`, two numbers are the ends of a flat prior."""
    values = camb_values(cosmology_of(config.cosmology)) | {"r": config.cosmology.r}
    for name, (mean, sigma) in gaussian_priors(config).items():
        definition = parameter(name)
        expected = values.get(name, definition.start or 0)
        if mean < expected < sigma or (definition.low > 0 and sigma > mean):
            warn(
                "likelihood.priors.%s is a Gaussian of %g ± %g, and not a range. Give [mean, σ], "
                "or remove it for a flat prior from %g to %g.",
                *(name, mean, sigma, definition.low, definition.high),
            )
