"""What the data cannot tell, and what else makes a fit doubtful."""

import math
from collections.abc import Mapping
from dataclasses import replace

from nilcps._analyses.likelihood.fisher import Fisher, range_of
from nilcps._analyses.likelihood.parameters import FITTED, WHOLE_RANGES, Priors, Ranges, ends_of
from nilcps._errors import InputError
from nilcps._types import Array
from nilcps._warnings import warn

# A free template that widens an error this many times is a copy of the signal to 94%.
_MOST_WIDENING = 3
# A parameter whose σ is this share of its whole range is not measured.
_UNCONSTRAINED = 0.3
# So is an amplitude with this σ. The prior still lets the data differ widely from the model.
_UNMEASURED_AMPLITUDE, _WIDE_PRIOR = 5, (1.0, 3.0)
# A widening of an error that is worth a change of the config.
_NOTICEABLE = 1.05
# Fewer simulations give their own scatter too roughly.
_FEWEST_SKIES = 10
_UNLIKELY = 1e-3
# In standard errors of the simulations' scatter.
_CHANCE = 3


def _cosmological(fisher: Fisher) -> list[str]:
    return [name for name in fisher.names if name in FITTED]


def templates_like_the_signal(fisher: Fisher) -> list[str]:
    """The amplitudes that need a prior: without them, the others widen no error by much."""
    names = _cosmological(fisher)
    free = [name for name in fisher.names if name not in names and name not in fisher.priors]
    known, lines = fisher.holding(free), list[str]()

    def widening(held: list[str]) -> float:
        return fisher.holding(held).widening(known, names)[0]

    def blame(name: str) -> float:
        """Two templates can each mimic the signal alone, or only together."""
        return widening([amplitude for amplitude in free if amplitude != name]) / widening(
            [*lines, name]
        )

    while widening(lines) > _MOST_WIDENING:
        lines.append(max((name for name in free if name not in lines), key=blame))
    return lines


def priors_for_faint_templates(fisher: Fisher) -> Priors:
    """For the amplitudes that the data leave free to take values that no sky has."""
    free = (name for name in fisher.names if name not in [*FITTED, *fisher.priors])
    return {name: _WIDE_PRIOR for name in free if fisher.sigmas[name] > _UNMEASURED_AMPLITUDE}


def _as_typed(priors: Priors) -> str:
    return ", ".join(f"{name}: [{mean:g}, {sigma:g}]" for name, (mean, sigma) in priors.items())


def _needs_a_prior(fisher: Fisher, amplitudes: list[str]) -> str:
    factor, name = fisher.widening(fisher.holding(amplitudes), _cosmological(fisher))
    example = _as_typed(dict.fromkeys(amplitudes, (1, 0.5)))
    return (
        f"The data cannot tell the template of {', '.join(amplitudes)} from the signal, so the "
        f"error of {name} is {factor:.3g} times wider. It needs a prior, as in "
        f"likelihood.priors: {{{example}}}."
    )


def advice_for(fisher: Fisher) -> str:
    if amplitudes := templates_like_the_signal(fisher):
        return _needs_a_prior(fisher, amplitudes)
    return (
        "Fit fewer parameters, or give them priors. If χ² is far too large, check the units, the "
        "beams and the model first."
    )


def _unconstrained(fisher: Fisher) -> list[str]:
    sigmas = fisher.sigmas
    names = (name for name in _cosmological(fisher) if name not in fisher.priors)
    return [name for name in names if sigmas[name] > _UNCONSTRAINED * range_of(name)]


def refuse_unconstrained(fisher: Fisher) -> None:
    if not (names := _unconstrained(fisher)):
        return
    if not _unconstrained(fisher.holding(amplitudes := templates_like_the_signal(fisher))):
        raise InputError(f"likelihood.priors: {_needs_a_prior(fisher, amplitudes)}")
    raise InputError(
        f"likelihood.parameters: these bandpowers do not measure {', '.join(names)} beside the "
        "other parameters. Give priors in likelihood.priors, or fit fewer parameters."
    )


def warn_of_degeneracies(
    fisher: Fisher, best: Mapping[str, float], ranges: Ranges = WHOLE_RANGES
) -> None:
    if amplitudes := templates_like_the_signal(fisher):
        warn("%s", _needs_a_prior(fisher, amplitudes))
    elif priors := priors_for_faint_templates(fisher):
        narrower = replace(fisher, priors={**fisher.priors, **priors})
        factor, name = fisher.widening(narrower, _cosmological(fisher))
        if factor > _NOTICEABLE:
            warn(
                "The data do not measure %s, and leaving that free widens the error of %s by "
                "%.0f%%. If the model is right to a factor of a few, add likelihood.priors: {%s}.",
                *(", ".join(priors), name, 100 * (factor - 1), _as_typed(priors)),
            )
    for name in _cosmological(fisher):
        low, high = ends_of(name, ranges)
        if min(best[name] - low, high - best[name]) < fisher.sigmas[name]:
            warn(
                "The best fit of %s is within 1σ of an end of its range, %g to %g, so the Fisher "
                "errors do not describe it. Give it a prior, or run a chain.",
                *(name, low, high),
            )


def warn_of_few_skies(fisher: Fisher, simulations: int) -> None:
    likelihood = fisher.likelihood
    exact = replace(likelihood, mean_covariance=0 * likelihood.mean_covariance)
    factor, name = fisher.widening(replace(fisher, likelihood=exact), _cosmological(fisher))
    if simulations < _FEWEST_SKIES or factor > _NOTICEABLE:
        needed = simulations * (factor**2 - 1) / (_NOTICEABLE**2 - 1)
        warn(
            "%d simulations are too few for the templates: the scatter of their means widens the "
            "error of %s by about %.0f%%. Raise likelihood.skies to %d.",
            *(simulations, name, 100 * (factor - 1), max(math.ceil(needed), _FEWEST_SKIES)),
        )


def warn_of_wild_skies(fisher: Fisher, excess: Array) -> None:
    """The covariance is Gaussian, and for given weights. Simulations show if it is too small."""
    names, simulations = _cosmological(fisher), len(excess)
    scatter = fisher.shifts(excess).std(axis=0, ddof=1)
    ratio, name = max((scatter[at] / fisher.sigmas[name], name) for at, name in enumerate(names))
    if ratio > 1 + _CHANCE / math.sqrt(2 * (simulations - 1)):
        warn(
            "From sky to sky, the model's residuals alone scatter %s by %.1f times its error, so "
            "that error is too small. Mask or deproject more, or leave bins out with "
            "likelihood.lmin and lmax.",
            *(name, ratio),
        )


def warn_of_a_bad_fit(chi2: float, dof: float, pte: float) -> None:
    if pte < _UNLIKELY:
        warn(
            "The best fit does not describe the bandpowers (χ² = %.0f for %.0f degrees of "
            "freedom), so its parameters may be biased. Mend the model, or leave bins out with "
            "likelihood.lmin and lmax.",
            *(chi2, dof),
        )
