"""From maps in memory to the terms, without Snakemake."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from nilcps import _defaults
from nilcps._api.arrays import as_map, as_mask, as_sky
from nilcps._api.results import Decomposition
from nilcps._config.load import describe
from nilcps._config.sky import Sed
from nilcps._errors import InputError
from nilcps._files.units import DIMENSIONLESS, KELVIN
from nilcps._ilc.design import Design, check_constraints, check_modes, usable_channels
from nilcps._ilc.direct import propagate
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.needlets import checked_filters
from nilcps._ilc.weights import ScaleWeights, band_limit, fields_of_maps
from nilcps._setup.instrument import response_of
from nilcps._sky.beams import (
    Beams,
    from_observed,
    gaussian_beam,
    masked_field,
    observe_map,
    sharpest,
)
from nilcps._sky.component import SkyComponent, total_sky
from nilcps._sky.responses import Band
from nilcps._spectra import tables
from nilcps._spectra.decomposition import terms_of_sky
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import lmax_of, with_lmax
from nilcps._types import Array

SedLike = str | Mapping[str, Any] | Sequence[float] | Array


def spectral_response(sed: SedLike, frequencies_ghz: Sequence[float]) -> Array:
    """The response g in K_CMB per unit of a component's map, at each frequency.

    Parameters
    ----------
    sed
        As the config's ``sed``: a name such as ``"tsz"``, a mapping of parameters, or one number
        for each channel.
    """
    return _response("sed", _sed("sed", sed), frequencies_ghz)


def decompose(
    components: Mapping[str, ArrayLike],
    *,
    frequencies_ghz: Sequence[float],
    filters: ArrayLike,
    preserve: str | Sequence[str],
    deproject: str | Sequence[str] = (),
    responses: Mapping[str, SedLike] | None = None,
    beam_fwhm_arcmin: Sequence[float] | None = None,
    common_beam_fwhm_arcmin: float | None = None,
    mask: ArrayLike | None = None,
    weights: Mapping[str, Sequence[Sequence[ArrayLike | None]]] | None = None,
    bias_tolerance: float = _defaults.BIAS_TOLERANCE,
    weight_lmax: int | None = None,
) -> Decomposition:
    """Run a needlet ILC on the sum of ``components``, and split its spectra into the terms.

    Parameters
    ----------
    components
        HEALPix RING maps by name, in K_CMB or, for the tSZ, Compton-y. Each is one map without a
        beam, or one map for each channel as observed through its beam.
    frequencies_ghz
        One for each channel.
    filters
        Shape (scale, lmax + 1), as from `gaussian_needlets`. Their length sets ``lmax``.
    preserve, deproject
        Names of components or responses. There is one ILC map for each preserved name.
    responses
        The response of each name that is not built in, as `spectral_response` takes it.
    beam_fwhm_arcmin, common_beam_fwhm_arcmin
        Each channel's Gaussian beam, and the common one; by default none, and the sharpest.
    mask
        A HEALPix map from 0 to 1 that multiplies every component.
    weights
        Your own weights instead of an ILC: ``weights[p][scale][channel]`` is a HEALPix map, or
        None for a dropped channel. They are used as they are, whatever Σ g w is.
    bias_tolerance
        Sets the width of the kernel over which the covariance is averaged.
    weight_lmax
        The band limit of the weights; by default ``lmax``.
    """
    windows = np.asarray(filters, dtype=np.float64)
    if windows.ndim != 2 or windows.shape[1] < 3:
        raise InputError("filters: give an array of shape (scale, lmax + 1), with lmax ≥ 2.")
    windows = checked_filters(windows, _defaults.FILTER_TOLERANCE, "filters")
    lmax = windows.shape[1] - 1
    preserved, deprojected = _names(preserve), _names(deproject)
    if not components or not preserved:
        raise InputError("components and preserve each need at least one entry.")
    if not 0 < bias_tolerance < 1 or (weight_lmax or 0) < 0:
        raise InputError("bias_tolerance must be between 0 and 1, and weight_lmax not negative.")
    weight_lmax = lmax if weight_lmax is None else weight_lmax

    def sed(name: str) -> Sed:
        return _sed(f"responses[{name!r}]", (responses or {}).get(name, name))

    def response(name: str) -> Array:
        return _response(f"responses[{name!r}]", sed(name), frequencies_ghz)

    channels = len(frequencies_ghz)
    beams = _beams(beam_fwhm_arcmin, common_beam_fwhm_arcmin, channels, lmax)
    window = as_mask("mask", mask)
    skies, nside = {}, 1
    for name, values in components.items():
        pixels = as_sky(f"components[{name!r}]", values, lmax, window)
        nside = max(nside, healpix.nside_of(pixels))
        if pixels.ndim == 1:
            skies[name] = observe_map(pixels, response(name), beams, window)
        elif pixels.shape[:-1] == (channels,):
            fields = [masked_field(row, window, lmax) for row in pixels]
            skies[name] = from_observed(np.array(fields), beams)
        else:
            raise InputError(
                f"components[{name!r}] has shape {pixels.shape}. "
                f"Give one map, or one for each of the {channels} channels."
            )

    total = total_sky(skies.values())
    gains = {name: response(name) for name in preserved}
    if weights is None:
        unwanted = np.reshape([response(name) for name in deprojected], (-1, channels))
        design = Design(
            domain="needlet",
            filters=windows,
            usable=usable_channels(windows, beams, _defaults.BEAM_THRESHOLD),
            preserved=np.array(list(gains.values())),
            deprojected=(unwanted,) * len(windows),
            bias_tolerance=bias_tolerance,
            weight_lmax=weight_lmax,
            weight_tolerance=_defaults.WEIGHT_TOLERANCE,
            mask=window,
        )
        check_constraints(design, preserved)
        check_modes(design)
        scales = solve_all_scales(design, total.fields)
    elif deprojected:
        raise InputError("deproject has no effect on weights that are given. Remove one of them.")
    else:
        scales = _own_weights(weights, preserved, windows, channels, weight_lmax)

    run = {
        "preserved": preserved,
        "components": list(skies),
        "channels": [f"{index}" for index in range(channels)],
        "scales": len(scales),
        "noise": [name for name in skies if name.lower() == "noise"],
        "units": {p: DIMENSIONLESS if sed(p).type == "tsz" else KELVIN for p in preserved},
        "f_sky": None if window is None else float(np.mean(window**2)),
        "config": {"nside": nside},
    }
    return _decomposition(skies, total, gains, scales, run)


def _decomposition(
    skies: Mapping[str, SkyComponent],
    total: SkyComponent,
    gains: Mapping[str, Array],
    scales: Sequence[ScaleWeights],
    run: Mapping[str, Any],
) -> Decomposition:
    terms = terms_of_sky(skies, list(gains), scales)
    (ilc,) = propagate([total], scales)
    made = {
        "terms": terms,
        "total": tables.total_table(terms, ilc),
        "inputs": tables.input_table(skies, run["channels"], gains),
    }
    return Decomposition(
        {name: tables.with_sky_fraction(table, run["f_sky"]) for name, table in made.items()},
        run,
        lambda p: healpix.to_map(ilc[list(gains).index(p)], run["config"]["nside"]),
        scales.__getitem__,
    )


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _sed(key: str, value: SedLike) -> Sed:
    try:
        return Sed.model_validate(value.tolist() if isinstance(value, np.ndarray) else value)
    except ValidationError as error:
        raise InputError(f"{key}: {describe(error)}") from None


def _response(key: str, sed: Sed, frequencies_ghz: Sequence[float]) -> Array:
    if len(frequencies_ghz) == 0 or not np.all(np.asarray(frequencies_ghz) > 0):
        raise InputError("frequencies_ghz: give a positive frequency for each channel.")
    response = response_of(sed, [Band(float(frequency)) for frequency in frequencies_ghz])
    if len(response) != len(frequencies_ghz):
        raise InputError(f"{key}: give one value for each of the {len(frequencies_ghz)} channels.")
    return response


def _beams(widths: Sequence[float] | None, common: float | None, channels: int, lmax: int) -> Beams:
    if widths is not None and len(widths) != channels:
        raise InputError(f"beam_fwhm_arcmin: give one width for each of the {channels} channels.")
    beams = np.array(
        [gaussian_beam(w, lmax) for w in ([0] * channels if widths is None else widths)]
    )
    return Beams(beams, beams[sharpest(beams)] if common is None else gaussian_beam(common, lmax))


def _own_weights(
    weights: Mapping[str, Sequence[Sequence[ArrayLike | None]]],
    preserved: Sequence[str],
    windows: Array,
    channels: int,
    lmax: int,
) -> list[ScaleWeights]:
    for p in preserved:
        if p not in weights or [len(maps) for maps in weights[p]] != [channels] * len(windows):
            raise InputError(
                f"weights[{p!r}]: give {len(windows)} scales, each with {channels} channels."
            )

    def field(p: str, scale: int, channel: int) -> Array:
        name, values = f"weights[{p!r}][{scale}][{channel}]", weights[p][scale][channel]
        if values is None:
            return np.zeros(1)
        return fields_of_maps(as_sky(name, as_map(name, values), 0, None), lmax)

    scales = []
    for scale, window in enumerate(windows):
        rows = [[field(p, scale, channel) for channel in range(channels)] for p in preserved]
        highest = max(lmax_of(one) for row in rows for one in row)
        fields = np.array([[with_lmax(one, highest) for one in row] for row in rows])
        scales.append(band_limit(window, fields, lmax, _defaults.WEIGHT_TOLERANCE).kept)
    return scales
