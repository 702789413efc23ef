"""Which errors of calibration a run tries, and what its fit takes on trust."""

from nilcps._analyses.likelihood.config import template_realisations
from nilcps._analyses.likelihood.settings import Assumptions, Miscalibration
from nilcps._setup.setup import Setup
from nilcps._types import Dataset


def miscalibrations(setup: Setup) -> dict[str, Miscalibration]:
    """By name, with a ``none`` for each sky to compare them with."""
    config = setup.config
    if config.likelihood is None:
        return {}
    # A beam leaves the noise alone. Where the data's noise stays in their bandpowers and cannot be
    # told from their sky, the model's sky stands in.
    observed = config.observed_dataset
    of_beams: Dataset = "model" if _rests_on_the_models_noise(setup) else observed
    instruments, unstated = setup.instruments, setup.metadata.unstated_pixels
    tried = [(sky, "none", "all") for sky in dict.fromkeys([observed, of_beams])]
    for at, name in enumerate(config.channel_names):
        optics = [one.channels[at] for one in instruments.values() if name not in one.unused]
        tried += [(observed, "gain", name)] * bool(optics)
        tried += [(of_beams, "beam", name)] * any(o.beam_fwhm_arcmin or o.beam_file for o in optics)
    tried += [(of_beams, "pixel_window", "all")] * any(map(any, unstated.values()))
    found = (
        Miscalibration(
            sky=sky,
            term=term,
            channel=channel,
            instruments=instruments,
            pixelisations=unstated if term == "pixel_window" else {},
            noise=[name for name, one in config.datasets[sky].items() if one.is_noise],
        )
        for sky, term, channel in tried
    )
    return {one.name: one for one in found}


def freezes_weights(setup: Setup, sky: Dataset) -> bool:
    """Whether the sky's weights come from elsewhere, and so cannot respond to its errors."""
    config = setup.config
    is_set_by_others = sky == "model" and config.weight_components != config.component_names
    return config.weights.are_saved or is_set_by_others


def assumptions(setup: Setup) -> Assumptions:
    config = setup.config
    is_read = setup.metadata.reads_the_observed_sky
    # A simulated sky has the calibration that the model has, unless no template holds its errors.
    is_uncertain = is_read or (config.has_errors and not template_realisations(config))
    return Assumptions(
        channels=config.channel_names,
        tried=[(one.sky, one.term, one.channel) for one in miscalibrations(setup).values()],
        unknown_gains=[c.name for c in config.channels if is_uncertain and c.gain_sigma is None],
        unknown_beams=is_uncertain,
        unknown_noise=_rests_on_the_models_noise(setup),
    )


def _rests_on_the_models_noise(setup: Setup) -> bool:
    config = setup.config
    is_read = any(one.maps for one in config.datasets.get("data", {}).values())
    return is_read and config.splits == 1 and bool(template_realisations(config) and setup.noise)
