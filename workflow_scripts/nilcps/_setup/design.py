"""The ILC design that a recipe describes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nilcps._config.instrument import Depth
from nilcps._config.views import AnalysisMask, CovarianceWeighting, Recipe
from nilcps._errors import InputError
from nilcps._files import curves
from nilcps._ilc import needlets
from nilcps._ilc.design import Design, usable_channels
from nilcps._setup.depths import noise_pattern
from nilcps._setup.instrument import bands_of, beams_of, channel_responses
from nilcps._setup.masks import Footprint, analysis_mask_of, product_of, read_mask, regions_of
from nilcps._sphere import healpix
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from nilcps._types import Array

# Under a covariance mask the weights are used, so they must turn smoothly into the whole sky's.
_BLEND_UNDER_COVARIANCE_MASK = 1e-2
# Under the input mask they multiply nothing, and need only stay finite.
_BLEND_UNDER_MASK = 1e-6


def filters_of(recipe: Recipe) -> Array:
    lmax, section = recipe.instrument.lmax, recipe.needlets
    if recipe.bin_width is not None:
        return needlets.harmonic_bins(recipe.bin_width, lmax, recipe.pyilc_bins)
    if section is None:
        return np.ones((1, lmax + 1))
    if section.file is not None:
        filters = curves.read_filters(section.file, lmax)
        return needlets.checked_filters(filters, section.tolerance, f"needlets.file {section.file}")
    try:
        if section.peaks is not None:
            filters = needlets.cosine_needlets(section.peaks, lmax)
        else:
            filters = needlets.gaussian_needlets(section.fwhm_arcmin or [], lmax)
    except InputError as error:
        raise InputError(f"needlets.{error}") from None
    return needlets.checked_filters(filters, section.tolerance, "needlets")


def design_without_maps(recipe: Recipe) -> Design:
    """All but the mask and the regions, which are slow to read."""
    filters = filters_of(recipe)
    if len(recipe.deprojected) not in (1, len(filters)):
        raise InputError(
            f"ilc.deproject: {len(recipe.deprojected)} lists for {len(filters)} scales. "
            "Give one list for each scale, or one for all."
        )
    bands = bands_of(recipe.instrument.channels)
    deprojected = [
        np.reshape([channel_responses(sed, bands) for sed in seds.values()], (-1, len(bands)))
        for seds in recipe.deprojected
    ]
    return Design(
        domain=recipe.domain,
        filters=filters,
        usable=usable_channels(
            filters, beams_of(recipe.instrument), recipe.beam_threshold, recipe.reach
        ),
        preserved=np.array([channel_responses(sed, bands) for sed in recipe.preserved.values()]),
        deprojected=tuple(deprojected * (len(filters) // len(deprojected))),
        bias_tolerance=recipe.bias_tolerance,
        weight_lmax=recipe.weight_lmax,
        weight_tolerance=recipe.weight_tolerance,
        lmin=recipe.instrument.lmin,
        exclude_centre=recipe.exclude_centre,
        cross_split=recipe.cross_split,
        tolerate_singular=recipe.tolerate_singular,
    )


def design_of(recipe: Recipe) -> Design:
    footprint = Footprint(recipe.instrument)
    own = [
        read_mask("ilc.covariance_mask", recipe.covariance_mask, recipe.instrument),
        covariance_weight(recipe.covariance_weight, footprint),
    ]
    mask = product_of(recipe.instrument.lmax, footprint.mask, *own)
    if mask is not None and not mask.any():
        raise InputError("ilc.covariance_mask: it is empty within mask. Give masks that overlap.")
    blend = _BLEND_UNDER_COVARIANCE_MASK if any(own) else _BLEND_UNDER_MASK
    return replace(
        design_without_maps(recipe),
        mask=mask,
        blend=0 if mask is None else blend,
        regions=regions_of(recipe.regions, footprint),
    )


def covariance_weight(section: CovarianceWeighting | None, footprint: Footprint) -> Map | None:
    """The square of the analysis mask, or of the channels' mean depth. It peaks at 1."""
    if section is None:
        return None
    if section.analysis is not None:
        weight = analysis_mask_of(section.analysis, footprint.instrument)
        assert weight is not None, "the config requires an analysis mask"
    else:
        variance = mean_variance(section.depths, footprint)
        weight = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
    return Map((weight / weight.max()) ** 2, Healpix(healpix.nside_of(weight)))


def discarded_noise(recipe: Recipe, depths: Sequence[Depth], analysis: AnalysisMask) -> float:
    """The mean noise variance in the covariances, over that under the squared analysis mask."""
    variance = mean_variance(depths, Footprint(recipe.instrument))
    nside = healpix.nside_of(variance)
    mask, kept = design_of(recipe).mask, analysis_mask_of(analysis, recipe.instrument, nside)
    assert kept is not None, "only asked with an analysis mask"
    seen = np.ones_like(variance) if mask is None else healpix.regrid(mask, nside)
    if not (seen * kept).any():
        return 1
    return float(np.average(variance, weights=seen) / np.average(variance, weights=seen * kept**2))


def mean_variance(depths: Sequence[Depth], footprint: Footprint) -> Array:
    """Over uneven channels, each relative to its own median, in HEALPix. It is 0 where unseen."""
    patterns = (noise_pattern(one, footprint) for one in dict.fromkeys(d.pattern for d in depths))
    maps = [one.map.in_healpix(footprint.instrument.lmax) for one in patterns if one]
    nside = max(map(healpix.nside_of, maps))
    relative = np.array([healpix.regrid(one / np.median(one[one > 0]), nside) for one in maps])
    return relative.mean(axis=0) * relative.all(axis=0)
