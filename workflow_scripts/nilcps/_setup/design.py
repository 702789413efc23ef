"""The ILC design that its settings describe."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from nilcps._config.ilc import Needlets
from nilcps._config.instrument import Depth
from nilcps._config.settings import AnalysisMask, CovarianceWeighting, IlcSettings
from nilcps._config.sky import Sed
from nilcps._defaults import FITTED_RESPONSES
from nilcps._errors import InputError
from nilcps._files import curves
from nilcps._ilc import channel_sets, needlets
from nilcps._ilc.design import Clusters, Design, Footprints, GnilcDesign, usable_channels
from nilcps._setup.depths import noise_pattern
from nilcps._setup.instrument import bands_of, beams_of, channel_responses, responses_by_ell
from nilcps._setup.masks import (
    Footprint,
    analysis_mask_of,
    joint_mask,
    read_mask,
    read_values,
    regions_of,
)
from nilcps._setup.nuisance import nuisance_draws
from nilcps._sky.footprints import NARROWEST_TAPER, TaperedFootprint, roll_offs
from nilcps._sphere.harmonics import modes
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap, healpix_around, in_healpix
from nilcps._sphere.sampled import Map
from nilcps._types import Array, BoolArray

T = TypeVar("T")

# Under a covariance mask the weights are used, so they must turn smoothly into the whole sky's.
_BLEND_UNDER_COVARIANCE_MASK = 1e-2
# Under the input mask they multiply nothing, and need only stay finite.
_BLEND_UNDER_MASK = 1e-6
# A deprojection bears a roll-off that takes this much of a multipole from a scale. Doing without
# those channels would cost far more in noise than it saves in residuals.
_LACKING_SHARE = 0.2
# A scale that has less of the dipole than this can bear channels that differ in it.
_DIPOLE_SHARE = 0.01


def filters_of(settings: IlcSettings) -> Array:
    lmax, section = settings.instrument.lmax, settings.needlets
    if settings.bin_width is not None:
        return needlets.harmonic_bins(settings.bin_width, lmax, settings.pyilc_bins)
    if section is None:
        return np.ones((1, lmax + 1))
    source = "needlets" if section.file is None else f"needlets.file {section.file}"
    filters = _bands(section, lmax)
    if section.merge is not None:
        filters = needlets.merge_needlets(filters, section.merge)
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


def responses_of(seds: Mapping[str, Sed], settings: IlcSettings) -> Array:
    """Shape (component, channel)."""
    bands = bands_of(settings.instrument.channels)
    return np.reshape([channel_responses(sed, bands) for sed in seds.values()], (-1, len(bands)))


def _responses_by_scale(seds: Mapping[str, Sed], settings: IlcSettings, filters: Array) -> Array:
    """Averaged over each scale's modes, with shape (scale, component, channel)."""
    instrument = settings.instrument
    by_ell = [responses_by_ell(sed, instrument) for sed in seds.values()]
    shares = filters**2 * modes(instrument.lmax)
    shape = len(seds), len(instrument.channels), instrument.lmax + 1
    return np.einsum(
        "cil,nl->nci", np.reshape(by_ell, shape), shares / shares.sum(-1, keepdims=True)
    )


def _constraints(
    settings: IlcSettings, responses: Callable[[Mapping[str, Sed]], Array], scales: int
) -> tuple[Array, Array, BoolArray]:
    """`Design.preserved`, ``unwanted`` and ``removed``, after any first axes of ``responses``."""
    by_map = settings.constraints.values()
    seds = {
        name: sed
        for constraints in by_map
        for at_scale in constraints.deprojected
        for name, sed in at_scale.items()
    }
    left = np.array(
        [[constraints.left.get(name.lower(), 0) for name in seds] for constraints in by_map]
    )
    lists = [
        _for_each_scale("ilc.deproject", constraints.deprojected, scales, "list")
        for constraints in by_map
    ]
    removed = np.array(
        [[[name in at_scale for name in seds] for at_scale in by_scale] for by_scale in lists], bool
    )
    preserved = responses(settings.preserved)
    unwanted = responses(seds)[..., None, :, :] - left[..., None] * preserved[..., None, :]
    return preserved, unwanted, removed.swapaxes(0, 1)


def _clusters(settings: IlcSettings, scales: int) -> Clusters | None:
    if (section := settings.groups) is None:
        return None
    counts = np.array(_for_each_scale("ilc.groups.count", section.count, scales))
    ratio = [settings.instrument.channel_names.index(name) for name in section.ratio or ()]
    return Clusters(counts, np.array(ratio) if ratio else None)


def design_without_maps(settings: IlcSettings) -> Design:
    """All but the maps and the draws, which are slow to make."""
    filters = filters_of(settings)
    plain = partial(responses_of, settings=settings)
    preserved, unwanted, removed = _constraints(settings, plain, len(filters))
    by_scale: Sequence[Array | None] = None, None
    if any(channel.beam_chromaticity for channel in settings.instrument.channels):
        averaged = partial(_responses_by_scale, settings=settings, filters=filters)
        by_scale = _constraints(settings, averaged, len(filters))[:2]
    gnilc = (
        None
        if settings.gnilc is None
        else GnilcDesign(
            noise=None,
            others=None,
            deprojected=responses_of(settings.gnilc.deprojected, settings),
            extra_modes=settings.gnilc.extra_modes,
            criterion=settings.gnilc.criterion,
            bias_tolerance=settings.gnilc.bias_tolerance,
        )
    )
    ranges = settings.lowest, settings.reach
    usable = usable_channels(
        filters, beams_of(settings.instrument), settings.beam_threshold, *ranges
    )
    holds_dipole = np.any(filters[:, :2] ** 2 > _DIPOLE_SHARE, axis=1)
    tapers = (channel.apodise_deg or math.inf for channel in settings.instrument.channels)
    return Design(
        domain=settings.domain,
        filters=filters,
        usable=usable & ~np.outer(holds_dipole, settings.other_dipoles),
        preserved=preserved,
        unwanted=unwanted,
        removed=removed,
        noise_debias=np.array(
            _for_each_scale("ilc.noise_debias", settings.noise_debias, len(filters))
        ),
        bias_tolerance=settings.bias_tolerance,
        weight_lmax=settings.weight_lmax,
        weight_tolerance=settings.weight_tolerance,
        lmin=settings.instrument.lmin,
        exclude_centre=settings.exclude_centre,
        ignores_dipole=settings.ignores_dipole,
        clusters=_clusters(settings, len(filters)),
        gnilc=gnilc,
        gain_sigmas=np.array(settings.gain_sigmas) if settings.gain_sigmas else None,
        tolerate_singular=settings.tolerate_singular,
        least_margin=min(NARROWEST_TAPER, *map(math.radians, tapers)),
        preserved_by_scale=by_scale[0],
        unwanted_by_scale=by_scale[1],
    )


def with_fitted_index(design: Design, settings: IlcSettings, beta: Array | None) -> Design:
    """Each scale deprojects the `FITTED_RESPONSES` with its mean of this β(ℓ)."""
    if beta is None:
        return design
    shares = design.filters**2 * modes(len(beta) - 1)

    def responses(seds: Mapping[str, Sed]) -> Array:
        rows = []
        for window, index in zip(design.filters, shares @ beta / shares.sum(axis=1), strict=True):
            fitted = {
                y: seds[y].model_copy(update={"beta": index}) for y in FITTED_RESPONSES if y in seds
            }
            rows.append(_responses_by_scale({**seds, **fitted}, settings, window[None])[0])
        return np.array(rows)

    preserved, unwanted, _ = _constraints(settings, responses, len(design.filters))
    return replace(design, preserved_by_scale=preserved, unwanted_by_scale=unwanted)


def design_of(settings: IlcSettings, fitted_index: Array | None = None) -> Design:
    design = with_fitted_index(design_without_draws(settings), settings, fitted_index)
    if settings.noise is not None:
        design = replace(design, noise=nuisance_draws(settings.noise)[0])
    if settings.gnilc is not None and design.gnilc is not None:
        noise, others = nuisance_draws(settings.gnilc.nuisance)
        design = replace(design, gnilc=replace(design.gnilc, noise=noise, others=others))
    return design


def design_without_draws(settings: IlcSettings) -> Design:
    footprint, design = Footprint(settings.instrument), design_without_maps(settings)
    if design.clusters is not None and settings.groups and settings.groups.tracer is not None:
        tracer = read_values("ilc.groups.tracer", settings.groups.tracer, footprint)
        design = replace(design, clusters=replace(design.clusters, tracer=tracer))
    factors = [
        read_mask("ilc.covariance_mask", settings.covariance_mask, settings.instrument),
        covariance_weight(settings.covariance_weight, footprint),
    ]
    mask = joint_mask(settings.instrument.lmax, footprint.mask, *factors)
    if mask is not None and not mask.values.any():
        raise InputError("ilc.covariance_mask: it is empty within mask. Give masks that overlap.")
    blend = _BLEND_UNDER_COVARIANCE_MASK if any(factors) else _BLEND_UNDER_MASK
    return replace(
        design,
        mask=mask,
        patch=footprint.mask.patch if footprint.mask and not settings.whole_sphere else None,
        mask_is_the_maps=not any(factors),
        blend=0 if mask is None else blend,
        regions=regions_of(settings.regions, footprint),
        footprints=footprints_of(design, footprint),
    )


def footprints_of(design: Design, footprint: Footprint) -> Footprints | None:
    """None if every channel sees all of the kept sky."""
    instrument, seen = footprint.instrument, list[Map | None]()
    for at, channel in enumerate(instrument.channels):
        mask = channel.mask if at in instrument.used else None
        seen.append(footprint.of_channel(mask, channel.apodise_deg).mask)
    footprints = {id(mask): mask for mask in seen if isinstance(mask, TaperedFootprint)}
    if not footprints:
        return None
    pixels = Healpix(channel_sets.depth_nside(design))
    limit = max(channel_sets.margin(design, n) for n in range(len(design.filters)))
    rows = [list(footprints).index(id(mask)) if id(mask) in footprints else -1 for mask in seen]
    partial_channels = [at for at, row in enumerate(rows) if row >= 0]
    lacking = 1 - roll_offs(beams_of(instrument), instrument.used, partial_channels)
    return Footprints(
        of_channels=np.array(rows),
        # In single precision, they take half the disk.
        depths=np.array([mask.depths(pixels, limit) for mask in footprints.values()], np.float32),
        kept=np.ones(pixels.size) if footprint.mask is None else footprint.mask.on(pixels),
        rolled_off=(design.filters[:, None] ** 2 * lacking).max(axis=-1) > _LACKING_SHARE,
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
        seen = variance.values > 0
        weight = variance.with_values(np.divide(1, variance.values, out=0.0 * seen, where=seen))
    return weight.with_values((weight.values / weight.values.max()) ** 2)


def discarded_noise(
    settings: IlcSettings, depths: Sequence[Depth], analysis: AnalysisMask
) -> float:
    """The mean noise variance in the covariances, over that under the squared analysis mask."""
    variance = mean_variance(depths, Footprint(settings.instrument))
    mask, nside = design_without_draws(settings).mask, variance.nside
    kept = analysis_mask_of(analysis, settings.instrument, nside)
    assert kept is not None, "only asked with an analysis mask"
    seen = HealpixMap.of(np.ones(12 * nside**2)) if mask is None else mask.regridded(nside)
    if not (both := seen * kept**2).values.any():
        return 1
    return (variance * seen).mean() / seen.mean() / ((variance * both).mean() / both.mean())


def mean_variance(depths: Sequence[Depth], footprint: Footprint) -> HealpixMap:
    """Over uneven channels, each relative to its own median. It is 0 where unseen.

    A channel with a mask of its own counts as its median outside that.
    """
    distinct, lmax = (
        list(dict.fromkeys(depth.pattern for depth in depths)),
        footprint.instrument.lmax,
    )
    patterns = (noise_pattern(pattern, footprint) for pattern in distinct)
    maps = [in_healpix(pattern.map, lmax) for pattern in patterns if pattern]
    pixels = healpix_around(
        footprint.mask.patch if footprint.mask else None, max(m.nside for m in maps)
    )
    relative = np.array([m.on(pixels) / np.median(m.values[m.values > 0]) for m in maps])
    has_mask = np.array([depth.mask is not None for depth in distinct])
    relative[has_mask[:, None] & (relative == 0)] = 1
    return HealpixMap(relative.mean(axis=0) * relative.all(axis=0), pixels)
