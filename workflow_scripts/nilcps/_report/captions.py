"""What each figure shows."""

_CAPTIONS = {
    "propagation": (
        "How the auto-spectrum of each component (rows) reaches each ILC map (columns): every "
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
