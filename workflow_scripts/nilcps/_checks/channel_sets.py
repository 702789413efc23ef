"""Can the channels of each region meet the constraints, and do they serve where they were seen?"""

import math

import ducc0
import numpy as np

from nilcps._config.settings import IlcSettings
from nilcps._errors import InputError
from nilcps._figures.labels import listed
from nilcps._ilc import channel_sets
from nilcps._ilc.design import Design, unmet_constraints
from nilcps._setup.design import design_without_draws
from nilcps._setup.masks import Footprint
from nilcps._setup.metadata import CheckResult
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from nilcps._types import BoolArray
from nilcps._warnings import warn

# A fraction of the signal's power.
_LARGE_BIAS = 0.05
# A channel should serve this share of the kept sky that it has, at its finest scale.
_LEAST_SERVED = 0.5
_SQUARE_DEGREES = 4 * math.pi * math.degrees(1) ** 2


def check_channel_sets(settings: IlcSettings) -> CheckResult:
    design = design_without_draws(settings)
    if design.footprints is None:
        return {}
    names, kept = np.array(settings.instrument.channel_names), design.footprints.kept > 0
    served, biases = np.zeros(len(names)), {}
    for scale in range(len(design.filters)):
        areas = np.zeros(len(names))
        for each in channel_sets.sets_at(design, scale):
            of_set = channel_sets.design_of_set(design, scale, each)
            _require_solvable(settings, of_set, scale, each.region & kept)
            areas += each.channels * np.mean(each.region & kept)
            if not each.seen.all() and not of_set.exclude_centre:
                bias = 2 * of_set.dof(scale).max() / of_set.kept_modes(scale)
                biases[scale, listed(names[each.channels].tolist())] = bias
        served = np.maximum(served, areas)
    _warn_of_lost_sky(settings, design, served.tolist())
    if biases and max(biases.values()) > max(_LARGE_BIAS, 2 * design.bias_tolerance):
        scale, channels = max(biases, key=biases.__getitem__)
        warn(
            "At scale %d, the sky that %s share has so few modes that the ILC bias there can reach "
            "%.0f%% of the signal's power. Set ilc.exclude_centre, or raise those channels' lmin.",
            *(scale, channels, 100 * biases[scale, channels]),
        )
    return {}


def _require_solvable(settings: IlcSettings, design: Design, scale: int, region: BoolArray) -> None:
    """``design`` is that of the set which serves in the ``region``."""
    channels = design.usable[scale]
    names = np.array(settings.instrument.channel_names)[channels].tolist()
    where = f"at scale {scale}, on {_described(region)},"
    remedy = "Set the run's mask to sky that more channels see"
    if not names:
        raise InputError(f"channels: {where} no channel serves. {remedy}, or lower lmax.")
    for p in unmet_constraints(design, scale, channels):
        count = 1 + len(design.deprojected(scale)[p])
        raise InputError(
            f"channels: {where} only {listed(names)} can serve, which cannot meet the {count} "
            f"constraints of {list(settings.preserved)[p]}. {remedy}, or deproject less at that "
            "scale."
        )
    if not channel_sets.has_modes(design, scale):
        raise InputError(
            f"channels: {where} {listed(names)} have too few modes for a covariance. Widen that "
            "scale's filter, or leave that sky out with mask."
        )


def _described(region: BoolArray) -> str:
    """Its area, and its pixel that is nearest to its middle."""
    directions = Healpix(math.isqrt(len(region) // 12)).directions(np.flatnonzero(region))
    vectors = ducc0.healpix.ang2vec(directions)
    colatitude, longitude = np.degrees(directions[np.argmax(vectors @ vectors.mean(axis=0))])
    return (
        f"{float(f'{_SQUARE_DEGREES * region.mean():.2g}'):g} deg² of the kept sky that include "
        f"longitude {longitude:.0f}° and latitude {90 - colatitude:.0f}°"
    )


def _warn_of_lost_sky(settings: IlcSettings, design: Design, served: list[float]) -> None:
    assert design.footprints is not None
    footprint, pixels = Footprint(settings.instrument), Healpix(channel_sets.depth_nside(design))
    for at in np.flatnonzero(design.footprints.of_channels >= 0):
        channel = settings.instrument.channels[at]
        window = footprint.of_channel(channel.mask, channel.apodise_deg).mask
        assert window is not None
        observed = Map(window.values, window.pixelisation).on(pixels) * design.footprints.kept
        if served[at] <= _LEAST_SERVED * np.mean(observed > 0):
            warn(
                "Channel %s serves only %.0f%% of the kept sky that its mask has, because it stays "
                "clear of every edge and of values below 1. Fill point sources with inpaint, and "
                "leave them out of that mask, or lower its apodise_deg.",
                *(channel.name, 100 * served[at] / (np.mean(observed > 0) or 1)),
            )
