"""The ILC design that a recipe describes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from nilcps._config.analysis import Needlets
from nilcps._config.instrument import Depth
from nilcps._config.sky import Sed
from nilcps._config.views import AnalysisMask, CovarianceWeighting, Recipe
from nilcps._errors import InputError
from nilcps._files import curves
from nilcps._ilc import needlets
from nilcps._ilc.design import Design, Gnilc, Groups, usable_channels
from nilcps._setup.depths import noise_pattern
from nilcps._setup.instrument import bands_of, beams_of, channel_responses
from nilcps._setup.masks import (
    Footprint,
    analysis_mask_of,
    product_of,
    read_mask,
    read_values,
    regions_of,
)
from nilcps._setup.nuisance import nuisance_draws
from nilcps._sphere import healpix
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from nilcps._types import Array, BoolArray

T = TypeVar("T")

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
    source = "needlets" if section.file is None else f"needlets.file {section.file}"
    filters = _bands(section, lmax)
    if section.merge is not None:
        filters = needlets.merged(filters, section.merge)
    return needlets.checked_filters(filters, section.tolerance, source)


def _bands(section: Needlets, lmax: int) -> Array:
    if section.file is not None:
        return curves.read_filters(section.file, lmax)
    if section.width is not None:
        is_standard = section.type == "standard"
        family = needlets.standard_needlets if is_standard else needlets.mexican_needlets
        return family(section.width, lmax)
    try:
        if section.peaks is not None:
            return needlets.cosine_needlets(section.peaks, lmax)
        return needlets.gaussian_needlets(section.fwhm_arcmin or [], lmax)
    except InputError as error:
        raise InputError(f"needlets.{error}") from None


def _for_each_scale(key: str, entries: list[T], scales: int, noun: str = "value") -> list[T]:
    if len(entries) not in (1, scales):
        raise InputError(
            f"{key}: {len(entries)} {noun}s for {scales} scales. "
            f"Give one {noun} for each scale, or one for all."
        )
    return entries * (scales // len(entries))


def responses_of(seds: Mapping[str, Sed], recipe: Recipe) -> Array:
    """Shape (component, channel)."""
    bands = bands_of(recipe.instrument.channels)
    return np.reshape([channel_responses(sed, bands) for sed in seds.values()], (-1, len(bands)))


def _constraints(recipe: Recipe, preserved: Array, scales: int) -> tuple[Array, BoolArray]:
    """`Design.unwanted` and `Design.removed`."""
    by_map = recipe.constraints.values()
    seds = {name: sed for one in by_map for own in one.deprojected for name, sed in own.items()}
    left = np.array([[one.left.get(name.lower(), 0) for name in seds] for one in by_map])
    lists = [_for_each_scale("ilc.deproject", one.deprojected, scales, "list") for one in by_map]
    removed = np.array([[[name in own for name in seds] for own in one] for one in lists], bool)
    return responses_of(seds, recipe) - left[..., None] * preserved[:, None], removed.swapaxes(0, 1)


def _groups(recipe: Recipe, scales: int) -> Groups | None:
    if (section := recipe.groups) is None:
        return None
    counts = np.array(_for_each_scale("ilc.groups.count", section.count, scales))
    ratio = [recipe.instrument.channel_names.index(name) for name in section.ratio or ()]
    return Groups(counts, np.array(ratio) if ratio else None)


def design_without_maps(recipe: Recipe) -> Design:
    """All but the maps and the draws, which are slow to make."""
    filters, preserved = filters_of(recipe), responses_of(recipe.preserved, recipe)
    unwanted, removed = _constraints(recipe, preserved, len(filters))
    gnilc = (
        None
        if recipe.gnilc is None
        else Gnilc(
            noise=None,
            others=None,
            deprojected=responses_of(recipe.gnilc.deprojected, recipe),
            extra_modes=recipe.gnilc.extra_modes,
            criterion=recipe.gnilc.criterion,
            bias_tolerance=recipe.gnilc.bias_tolerance,
        )
    )
    return Design(
        domain=recipe.domain,
        filters=filters,
        usable=usable_channels(
            filters, beams_of(recipe.instrument), recipe.beam_threshold, recipe.reach
        ),
        preserved=preserved,
        unwanted=unwanted,
        removed=removed,
        noise_debias=np.array(
            _for_each_scale("ilc.noise_debias", recipe.noise_debias, len(filters))
        ),
        bias_tolerance=recipe.bias_tolerance,
        weight_lmax=recipe.weight_lmax,
        weight_tolerance=recipe.weight_tolerance,
        lmin=recipe.instrument.lmin,
        exclude_centre=recipe.exclude_centre,
        ignores_dipole=recipe.ignores_dipole,
        groups=_groups(recipe, len(filters)),
        gnilc=gnilc,
        gain_sigmas=np.array(recipe.gain_sigmas) if recipe.gain_sigmas else None,
        tolerate_singular=recipe.tolerate_singular,
    )


def design_of(recipe: Recipe) -> Design:
    design = design_without_draws(recipe)
    if recipe.noise is not None:
        design = replace(design, noise=nuisance_draws(recipe.noise)[0])
    if recipe.gnilc is not None and design.gnilc is not None:
        noise, others = nuisance_draws(recipe.gnilc.nuisance)
        design = replace(design, gnilc=replace(design.gnilc, noise=noise, others=others))
    return design


def design_without_draws(recipe: Recipe) -> Design:
    footprint, design = Footprint(recipe.instrument), design_without_maps(recipe)
    if design.groups is not None and recipe.groups and recipe.groups.tracer is not None:
        tracer = read_values("ilc.groups.tracer", recipe.groups.tracer, footprint)
        design = replace(design, groups=replace(design.groups, tracer=tracer))
    own = [
        read_mask("ilc.covariance_mask", recipe.covariance_mask, recipe.instrument),
        covariance_weight(recipe.covariance_weight, footprint),
    ]
    mask = product_of(recipe.instrument.lmax, footprint.mask, *own)
    if mask is not None and not mask.any():
        raise InputError("ilc.covariance_mask: it is empty within mask. Give masks that overlap.")
    blend = _BLEND_UNDER_COVARIANCE_MASK if any(own) else _BLEND_UNDER_MASK
    return replace(
        design,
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
    mask, kept = (
        design_without_draws(recipe).mask,
        analysis_mask_of(analysis, recipe.instrument, nside),
    )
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
