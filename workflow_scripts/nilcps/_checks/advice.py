"""Warnings of configs that run, but whose results may mislead."""

from functools import partial

import numpy as np

from nilcps._config.instrument import Depth
from nilcps._config.settings import AnalysisMask, CovarianceWeighting, IlcSettings
from nilcps._layout import spin_of
from nilcps._setup.design import discarded_noise
from nilcps._setup.instrument import beams_of
from nilcps._setup.metadata import CheckResult, Remember
from nilcps._setup.setup import Setup
from nilcps._warnings import warn

# The covariances may hold this many times the noise of the sky that the bandpowers keep.
_MOST_DISCARDED_NOISE = 2
# And this many times its variance in any channel.
_MOST_DISCARDED_VARIANCE = 10


def warn_of_weak_spots(setup: Setup) -> None:
    config = setup.config
    depths = [
        depth for settings in setup.observation_settings.values() for depth in settings.depths
    ]
    unknown = any(depth.is_uneven and not depth.is_noisy for depth in depths)
    if unknown and config.data is not None and config.splits == 1:
        warn(
            "A channel has hits but no noise level, so the data's errors are too small where its "
            "noise dominates. Give noise_uk_arcmin, or splits."
        )
    if config.channel_masks and config.has_bandpowers and not all(d.is_noisy for d in depths):
        warn(
            "The bandpowers' errors need each channel's noise to know where the map is noisy, as "
            "the channels have different footprints. Give each noise_uk_arcmin or a variance_map."
        )
    for component in config.components if config.has_chromatic_beams else ():
        if component.meets_the_optics and (component.sed is None or component.sed.values):
            warn(
                "%s has no spectrum across a band, so it is seen through the CMB's beams, and not "
                "through chromatic ones of its own.",
                component.name,
            )
    if config.ilc.domain == "pixel" and config.has_bandpowers:
        warn(
            "A pixel ILC's weights suit the brightest multipoles alone, so at the others their "
            "scatter moves the noise and the residuals, which the bandpowers' errors omit. Use "
            "another ilc.domain, or take the errors from realisations."
        )
    beams = (beams_of(instrument).channels for instrument in setup.instruments.values())
    unequal = any(np.ptp(beam, axis=0).any() for beam in beams)
    lacks_model = config.has_bandpowers and not all(map(setup.knows_signal, config.fields))
    if unequal and (config.mask or config.inpaint) and lacks_model:
        warn(
            "With unequal beams, %s changes the signal near its edges, and only a model shows by "
            "how much. Add a simulated signal and noise to components%s.",
            *(("mask", ", or use bandpowers.mask") if config.mask else ("inpaint", "")),
        )
    if config.inpaint is not None and "B" in config.fields and not setup.knows_signal("E"):
        warn(
            "inpaint turns some E into B, which stays in the bandpowers, and only a model shows "
            "how much. Add a simulated CMB and noise to components."
        )
    if config.gnilc is not None:
        nuisance = [config.nuisance(name) for name in config.gnilc.nuisance]
        for noise in (
            component
            for component in config.components
            if component.is_noise and component not in nuisance
        ):
            warn(
                "GNILC takes the noise %s for a foreground. Add it to foregrounds.nuisance.",
                noise.name,
            )
    if (
        config.cosmology.r
        and not config.gnilc
        and all(
            component.kind != "cmb"
            for components in config.datasets.values()
            for component in components.values()
        )
    ):
        warn("cosmology.r has no effect, because no component has simulate: cmb.")


def warn_of_a_bright_galaxy(setup: Setup) -> None:
    config, ratio = setup.config, setup.metadata.discarded_variance
    can_mask = config.ilc.domain != "harmonic" and not config.ilc.weights_covariances
    if can_mask and ratio > _MOST_DISCARDED_VARIANCE:
        warn(
            "The sky outside bandpowers.mask has %.0f times the variance of that inside, so it "
            "steers the weights on large scales. An ilc.covariance_mask without the Galactic "
            "plane would give a cleaner map.",
            ratio,
        )


def warn_of_uneven_depth(setup: Setup, remember: Remember) -> None:
    config = setup.config
    options = config.bandpower_options
    if config.ilc.covariance_weight != "none" or not (options.mask or options.apodise_deg):
        return
    if config.weights.backend != "native" or config.ilc.domain == "harmonic":
        return
    analysis, ratios = setup.workspace_settings.analysis_mask, [0.0]
    for field, settings in {
        spin_of(f): (f, settings) for f, settings in setup.ilc_settings.items()
    }.values():
        if (uneven := CovarianceWeighting.from_config(config, field, "depth")) is not None:
            question = settings, uneven.depths, analysis
            ratios.append(remember(question, partial(_discarded_noise, *question))["ratio"])
    if max(ratios) > _MOST_DISCARDED_NOISE:
        warn(
            "The covariances hold %.1f times the noise of the sky that the bandpowers keep, so the "
            "weights fight noise that is discarded, and leave foregrounds. Set "
            "ilc.covariance_weight: analysis.",
            max(ratios),
        )


def _discarded_noise(
    settings: IlcSettings, depths: list[Depth], analysis: AnalysisMask
) -> CheckResult:
    return {"ratio": discarded_noise(settings, depths, analysis)}
