"""From maps in memory to the terms, without Snakemake."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nilcps import _defaults
from nilcps._api.in_memory import run_in_memory
from nilcps._api.results import Decomposition
from nilcps._errors import InputError
from nilcps._ilc.weights import Solution, alm_of_maps, band_limit
from nilcps._pipeline.notebook.arguments import (
    IlcArguments,
    check_frequencies,
    checked_sed,
    config_of,
)
from nilcps._pipeline.notebook.arrays import as_healpix
from nilcps._setup.instrument import channel_responses
from nilcps._setup.setup import Setup
from nilcps._sky.responses import Band
from nilcps._sphere.harmonics import lmax_of, with_lmax
from nilcps._types import Array, SedLike, TableLike

GivenWeights = Mapping[str, Sequence[Sequence[ArrayLike | None]]]


def spectral_response(sed: SedLike, frequencies_ghz: Sequence[float]) -> Array:
    """The response of a component at each frequency: its SED, in K_CMB per unit of its map.

    Parameters
    ----------
    sed : str, dict or sequence of float
        As the config's ``sed``: a name such as ``"tsz"``, a mapping of parameters, or one number
        for each channel.
    frequencies_ghz : sequence of float
        One for each channel, in GHz.

    Returns
    -------
    array
        One value for each channel. The tSZ's is in K_CMB per Compton-y.

    Examples
    --------
    >>> import nilcps
    >>> nilcps.spectral_response("tsz", [100, 150, 353]).round(1)
    array([-4.1, -2.6,  6.1])
    """
    check_frequencies(frequencies_ghz)
    response = channel_responses(
        checked_sed("sed", sed), [Band(float(ghz)) for ghz in frequencies_ghz]
    )
    if len(response) != len(frequencies_ghz):
        raise InputError(f"sed: give one value for each of the {len(frequencies_ghz)} channels.")
    return response


def decompose(
    components: Mapping[str, ArrayLike],
    *,
    frequencies_ghz: Sequence[float],
    filters: ArrayLike | None = None,
    preserve: str | Sequence[str],
    deproject: str | Sequence[str] = (),
    responses: Mapping[str, SedLike] | None = None,
    beam_fwhm_arcmin: Sequence[float] | None = None,
    common_beam_fwhm_arcmin: float | None = None,
    mask: ArrayLike | None = None,
    weights: GivenWeights | None = None,
    bias_tolerance: float = _defaults.BIAS_TOLERANCE,
    weight_lmax: int | None = None,
    channel_names: Sequence[str] | None = None,
    beam_files: Sequence[TableLike] | None = None,
    bandpass_files: Sequence[TableLike] | None = None,
    pixel_window: bool | None = None,
    data: ArrayLike | None = None,
    **sections: Any,
) -> Decomposition:
    """Run a needlet ILC on the sum of ``components``, and split its spectra into the terms.

    Parameters
    ----------
    components : dict of array_like
        HEALPix RING or pixell maps by name, in K_CMB or, for the tSZ, Compton-y. Each is one map
        without a beam, or one map for each channel as observed through its beam, or one for each
        channel and split. With polarised ``fields``, a map has the rows I, Q and U. With ``data``,
        there need be none.
    frequencies_ghz : sequence of float
        One for each channel.
    filters : array_like, optional
        Shape (scale, lmax + 1), as from `cosine_needlets`. Their length sets ``lmax``. Without
        them, give the config's ``needlets`` and ``lmax``.
    preserve, deproject : str or sequence of str
        Names of components or responses. There is one ILC map for each preserved name.
    responses : dict, optional
        The response of each name that is not built in, as `spectral_response` takes it.
    beam_fwhm_arcmin : sequence of float, optional
        Each channel's Gaussian beam. By default there is none.
    common_beam_fwhm_arcmin : float, optional
        The beam of the ILC maps. By default it is the sharpest channel's.
    mask : array_like, optional
        A map from 0 to 1 that multiplies every component.
    weights : dict, optional
        Your own weights in place of an ILC's: ``weights[p][scale][channel]`` is a HEALPix map, or
        None for a dropped channel. They are used as they are, even if they do not preserve p.
    bias_tolerance : float
        The ILC bias to allow, as a fraction of the signal's power. It sets the width of the
        kernel over which the covariance is averaged.
    weight_lmax : int, optional
        The band limit of the weights. By default it is ``lmax``.
    channel_names : sequence of str, optional
        By default, their numbers.
    beam_files, bandpass_files : sequence, optional
        For each channel: a path, a table with shape (row, column), or None.
    pixel_window : bool, optional
        Whether the maps are averages over their pixels. By default they are not.
    data : array_like, optional
        The observed maps in K_CMB: one for each channel, or for each channel and split.
    **sections
        Any other keys of a config, such as ``fields``, ``splits``, ``ilc`` and ``bandpowers``.
        One that contradicts an argument is refused.

    Returns
    -------
    Decomposition

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> rng = np.random.default_rng(0)
    >>> sky = {"cmb": 1e-4 * rng.normal(size=3072), "noise": 1e-5 * rng.normal(size=(2, 3072))}
    >>> filters = nilcps.cosine_needlets([0, 41], lmax=40)
    >>> result = nilcps.decompose(sky, frequencies_ghz=[90, 150], filters=filters, preserve="cmb")
    >>> result.budget()["part"].unique().tolist()
    ['signal', 'noise', 'ilc_bias', 'total']
    """
    if weights is not None and len(deproject):
        raise InputError("deproject has no effect on weights that are given. Remove one of them.")
    arguments = IlcArguments(
        frequencies_ghz=frequencies_ghz,
        filters=filters,
        preserve=preserve,
        deproject=deproject,
        responses=responses,
        beam_fwhm_arcmin=beam_fwhm_arcmin,
        common_beam_fwhm_arcmin=common_beam_fwhm_arcmin,
        mask=mask,
        bias_tolerance=bias_tolerance,
        weight_lmax=weight_lmax,
        channel_names=channel_names,
        beam_files=beam_files,
        bandpass_files=bandpass_files,
        pixel_window=pixel_window,
    )
    config, nside = config_of(arguments, components, data, sections)
    given = None if weights is None else partial(_given_weights, weights)
    return run_in_memory(config, given, nside)


def _given_weights(weights: GivenWeights, setup: Setup) -> dict[str, list[Solution]]:
    channels, solutions = len(setup.config.channels), {}
    for name, design in setup.designs.items():
        labels, lmax = setup.layout.labels[setup.layout.rows(name)], design.weight_lmax
        for p in labels:
            if p not in weights or [len(maps) for maps in weights[p]] != [channels] * len(
                design.filters
            ):
                raise InputError(
                    f"weights[{p!r}]: give {len(design.filters)} scales, "
                    f"each with {channels} channels."
                )
        scales = []
        for n, window in enumerate(design.filters):
            rows = [
                [
                    np.zeros(1)
                    if pixels is None
                    else alm_of_maps(as_healpix(f"weights[{p!r}][{n}][{i}]", pixels).values, lmax)
                    for i, pixels in enumerate(weights[p][n])
                ]
                for p in labels
            ]
            highest = max(lmax_of(alm) for row in rows for alm in row)
            weight_alm = np.array([[with_lmax(alm, highest) for alm in row] for row in rows])
            scales.append(band_limit(window, weight_alm, lmax, design.weight_tolerance))
        solutions[name] = scales
    return solutions
