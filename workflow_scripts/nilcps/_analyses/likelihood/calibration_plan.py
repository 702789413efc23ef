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
    tried = [(dataset, "none", "all") for dataset in dict.fromkeys([observed, of_beams])]
    for at, name in enumerate(config.channel_names):
        optics = [
            instrument.channels[at]
            for instrument in instruments.values()
            if name not in instrument.unused
        ]
        tried += [(observed, "gain", name)] * bool(optics)
        tried += [(of_beams, "beam", name)] * any(o.beam_fwhm_arcmin or o.beam_file for o in optics)
    tried += [(of_beams, "pixel_window", "all")] * any(map(any, unstated.values()))
    cases = (
        Miscalibration(
            dataset=dataset,
            term=term,
            channel=channel,
            instruments=instruments,
            pixelisations=unstated if term == "pixel_window" else {},
            noise=[
                name for name, component in config.datasets[dataset].items() if component.is_noise
            ],
        )
        for dataset, term, channel in tried
    )
    return {case.name: case for case in cases}


def freezes_weights(setup: Setup, dataset: Dataset) -> bool:
    """Whether the sky's weights come from elsewhere, and so cannot respond to its errors."""
    config = setup.config
    is_set_by_others = dataset == "model" and config.weight_components != config.component_names
    return config.weights.are_saved or is_set_by_others


def assumptions(setup: Setup) -> Assumptions:
    config = setup.config
    is_read = setup.metadata.reads_the_observed_sky
    # A simulated sky has the calibration that the model has, unless no template holds its errors.
    is_uncertain = is_read or (config.has_errors and not template_realisations(config))
    return Assumptions(
        channels=config.channel_names,
        tried=[(case.dataset, case.term, case.channel) for case in miscalibrations(setup).values()],
        unknown_gains=[c.name for c in config.channels if is_uncertain and c.gain_sigma is None],
        unknown_beams=is_uncertain,
        unknown_noise=_rests_on_the_models_noise(setup),
    )


def _rests_on_the_models_noise(setup: Setup) -> bool:
    config = setup.config
    is_read = any(component.maps for component in config.datasets.get("data", {}).values())
    return is_read and config.splits == 1 and bool(template_realisations(config) and setup.noise)
