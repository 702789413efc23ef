"""What each figure shows."""

_CAPTIONS = {
    "clean_map": (
        "At the common beam. Sky that the bandpowers leave out is pale, and does not set the "
        "colour scale."
    ),
    "bandpowers": (
        "Decoupled bandpowers with their 1σ errors. The theory is that of the config's cosmology, "
        "not a fit, and has no noise or foregrounds. Compare with its value in each bin."
    ),
    "bandpower_budget": "Each part of the model's bandpowers besides the signal, over the error.",
    "null_test": (
        "The half-difference of the first two splits, which should be the noise alone. The "
        "strips give the map times each split less those before it, which should be zero."
    ),
    "equivalent_r": (
        "The r that each part of the B bandpowers would be taken for, in a fit to all bins. σ(r) "
        "is that of the same fit, with the foregrounds known."
    ),
    "deprojections": (
        "The terms that carry each component into the map, as more responses are deprojected: "
        "residuals fall, and the noise rises."
    ),
    "deprojection_choice": (
        "The error of a fit to all bins. The model's bias is its foregrounds' residual. The data's "
        "is what another choice shows it to hold at least, and is not drawn where none does."
    ),
    "foreground_maps": "GNILC's map of each channel's foregrounds, at the common beam.",
    "modes": "How many combinations of the channels stand above the nuisance, at each scale.",
    "foreground_template": (
        "The part of each ILC map's residual that GNILC finds, without the noise. It misses the "
        "modes that are as faint as the noise: the strip gives the share that it holds on a model."
    ),
    "foreground_budget": (
        "The foregrounds that GNILC's map loses and the nuisance that it lets in, for three "
        "channels. The table has all."
    ),
    "posterior": "68% and 95% contours. Dashed lines mark the truth, where it is known.",
    "left_out": "The posterior against the truth on each sky, from a fit that has not seen it.",
    "shifts": (
        "What an analysis would add to each parameter if its model lacked one term of one "
        "component. The last cell is the cost of the usual treatment, MASTER alone."
    ),
    "best_fit": (
        "The bandpowers with their 1σ errors, and the best fit. Each strip gives their difference, "
        "and all that the fit holds besides the theory: the residuals and the ILC bias."
    ),
    "parameter_shifts": (
        "What each parameter would gain, on the model's sky, if the likelihood lacked a component "
        "or a term. The templates that are left are fitted again. Grey numbers are within twice "
        "their Monte Carlo error of zero. The last rows give what it would gain if one channel's "
        "gain were 0.1% higher, or its beam 1% wider, than stated."
    ),
    "propagation": (
        "How the auto-spectrum of each component reaches each ILC map: every "
        "term, their sum, and direct propagation. On a logarithmic axis, open markers are "
        "negative. Each strip gives |analytic − direct| over the map's power."
    ),
    "budget": (
        "What each ILC map's spectrum is made of. Open markers are negative. The strip gives the "
        "error of keeping the MASTER term alone."
    ),
    "input_maps": (
        "The components that have one map, at the common beam, and the total sky as each channel "
        "sees it. Maps beyond ℓ = 384 are smoothed for display."
    ),
    "spectra": (
        "The spectrum of each component in each channel at the common beam, and the filters."
    ),
    "weights": "The weight of each channel at each scale, in the ILC that preserves {name}.",
    "cross": (
        "The cross-spectrum of each ILC map (columns) with each other map (rows), summed over "
        "components, and its three terms."
    ),
    "ensemble": "The terms of the ensemble form. The band is the Monte Carlo error of their sum.",
    "ensemble_budget": "The error budget of the ensemble mean, with Monte Carlo errors.",
    "domains": (
        "The power of everything but the signal that the needlet, harmonic and pixel ILCs leave "
        "on this sky, and its ratio to the needlet ILC's."
    ),
    "scan": (
        "The variance that a component leaves in each ILC map as its map is multiplied by a "
        "factor. With frozen weights it is quadratic. Recomputed weights turn against it."
    ),
    "binned": "The change in each component's spectrum when the bispectra are binned.",
    "as_printed": "How far the equation as the paper prints it is from direct propagation.",
}


def caption(figure: str) -> str:
    if figure.startswith("weights_"):
        return _CAPTIONS["weights"].format(name=figure.removeprefix("weights_"))
    return _CAPTIONS[figure]
