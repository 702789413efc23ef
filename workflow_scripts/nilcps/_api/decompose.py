"""From maps in memory to the terms, without Snakemake."""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from nilcps import _defaults
from nilcps._api.analyse import with_arrays
from nilcps._api.arrays import as_healpix
from nilcps._api.in_memory import run_in_memory
from nilcps._api.results import Decomposition
from nilcps._config.base import AnyName, shown
from nilcps._config.load import describe, validate
from nilcps._config.schema import Config
from nilcps._config.settings import IlcSettings
from nilcps._config.sky import Sed
from nilcps._errors import InputError
from nilcps._files.memory import InMemory
from nilcps._ilc.weights import Solution, alm_of_maps, band_limit
from nilcps._setup.design import filters_of
from nilcps._setup.instrument import channel_responses
from nilcps._setup.setup import Setup
from nilcps._sky.responses import Band
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import lmax_of, with_lmax
from nilcps._types import Array

OwnWeights = Mapping[str, Sequence[Sequence[ArrayLike | None]]]
TableLike = str | PathLike[str] | ArrayLike | None
SedLike = str | Mapping[str, Any] | Sequence[float] | Array

_SAME_FILTER = 1e-6


def spectral_response(sed: SedLike, frequencies_ghz: Sequence[float]) -> Array:
    """The response g in K_CMB per unit of a component's map, at each frequency.

    Parameters
    ----------
    sed
        As the config's ``sed``: a name such as ``"tsz"``, a mapping of parameters, or one number
        for each channel.
    """
    _check_frequencies(frequencies_ghz)
    response = channel_responses(_sed("sed", sed), [Band(float(ghz)) for ghz in frequencies_ghz])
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
    weights: OwnWeights | None = None,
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
    components
        HEALPix RING maps by name, in K_CMB or, for the tSZ, Compton-y. Each is one map without a
        beam, or one map for each channel as observed through its beam, or one for each
        channel and split. With polarised ``fields``, a map has the rows I, Q and U. With ``data``,
        there need be none.
    frequencies_ghz
        One for each channel.
    filters
        Shape (scale, lmax + 1), as from `gaussian_needlets`. Their length sets ``lmax``.
        Without them, give the config's ``needlets`` and ``lmax``.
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
    channel_names
        By default, their numbers.
    beam_files, bandpass_files
        For each channel, a path, a table with shape (row, column), or None.
    pixel_window
        Whether the maps are averages over their pixels. By default, they are not.
    data
        The observed sky, with one map for each channel, or for each channel and split.
    sections
        Any other keys of a config, such as ``fields``, ``splits``, ``ilc`` and ``bandpowers``.
        One that contradicts an argument is refused.
    """
    windows = None if filters is None else np.asarray(filters, dtype=np.float64)
    if windows is None and "lmax" not in sections:
        raise InputError("filters: give them, or else needlets and lmax.")
    if windows is not None and (windows.ndim != 2 or windows.shape[1] < 3):
        raise InputError("filters: give an array of shape (scale, lmax + 1), with lmax ≥ 2.")
    preserved, deprojected = _names(preserve), _names(deproject)
    if not (components or data is not None) or not preserved:
        raise InputError("components and preserve each need at least one entry.")
    if weights is not None and deprojected:
        raise InputError("deproject has no effect on weights that are given. Remove one of them.")
    _check_frequencies(frequencies_ghz)
    channels = _channels(
        frequency_ghz=("frequencies_ghz", frequencies_ghz),
        name=("channel_names", channel_names),
        beam_fwhm_arcmin=("beam_fwhm_arcmin", beam_fwhm_arcmin),
        beam_file=("beam_files", beam_files),
        bandpass_file=("bandpass_files", bandpass_files),
    )
    channels = _with_channel_section(channels, sections.pop("channels", None))
    names = [str(channel["name"]) for channel in channels]
    rows = 1 + any(field.upper() != "T" for field in sections.get("fields", "T"))

    def sed(name: str) -> Sed:
        return _sed(f"responses[{name!r}]", (responses or {}).get(name, name))

    # The sections can name responses too, as in ilc.per_map.
    entries, named = [], preserved + deprojected + _names(list(responses or {}))
    for name, values in components.items():
        entry = _sky(f"components[{name!r}]", values, names, rows) | {"pixel_window": pixel_window}
        if "map" in entry or name in named:
            entry["sed"] = sed(name)
        entries.append({"name": AnyName(name), **entry})
    others = [name for name in dict.fromkeys(named) if name not in components]
    lmax = sections["lmax"] if windows is None else windows.shape[1] - 1
    is_default = bias_tolerance == _defaults.BIAS_TOLERANCE
    ilc = {
        "preserve": preserved,
        "deproject": deprojected or None,
        "bias_tolerance": None if is_default else bias_tolerance,
        "beam_fwhm_arcmin": common_beam_fwhm_arcmin,
    }
    raw = {
        "lmax": lmax,
        "channels": channels,
        "components": entries,
        "responses": [{"name": name, "sed": sed(name)} for name in others],
        "mask": None if mask is None else InMemory("the array", mask),
        "ilc": _with_section(ilc, sections.pop("ilc", {}), "ilc"),
        "weights": {"lmax": weight_lmax},
    }
    if windows is not None:
        raw["needlets"] = {"type": "file", "file": InMemory("filters", windows.T)}
    observed = None if data is None else _sky("data", data, names, rows)
    raw["data"] = observed and observed | {"pixel_window": pixel_window}
    nside = max(
        _nside(file) for entry in entries or [observed or {}] for file in _arrays(entry)
    ) or healpix.lowest_nside(lmax)
    raw["nside"] = max(1 << (nside - 1).bit_length(), healpix.lowest_nside(lmax))
    config = validate(with_arrays(raw | sections))
    if windows is not None and "needlets" in sections:
        _check_same_filters(windows, config)
    own = None if weights is None else partial(_own_weights, weights)
    return run_in_memory(config, own, sections.get("nside", nside))


def _names(names: str | Sequence[str]) -> list[str]:
    return list(map(AnyName, [names] if isinstance(names, str) else dict.fromkeys(names)))


def _sed(key: str, value: SedLike) -> Sed:
    try:
        return Sed.model_validate(value.tolist() if isinstance(value, np.ndarray) else value)
    except ValidationError as error:
        raise InputError(f"{key}: {describe(error)}") from None


def _check_frequencies(frequencies_ghz: Sequence[float]) -> None:
    if len(frequencies_ghz) == 0 or not np.all(np.asarray(frequencies_ghz) > 0):
        raise InputError("frequencies_ghz: give a positive frequency for each channel.")


def _channels(**keys: tuple[str, Any]) -> list[dict[str, Any]]:
    """From the name and the values of the argument behind each key. The first sets their number."""
    given = {key: values for key, (_, values) in keys.items() if values is not None}
    count = len(next(iter(given.values())))
    for key, values in given.items():
        if len(values) != count:
            raise InputError(f"{keys[key][0]}: give one for each of the {count} channels.")
    return [dict(zip(given, values, strict=True)) for values in zip(*given.values(), strict=True)]


def _with_channel_section(
    channels: list[dict[str, Any]], section: Sequence[Mapping[str, Any]] | None
) -> list[dict[str, Any]]:
    """A channel without a name is called by its number."""
    if section is not None and len(section) != len(channels):
        raise InputError(f"channels: give one for each of the {len(channels)} frequencies_ghz.")
    return [
        {"name": at} | _with_section(channel, section[at] if section else {}, f"channels[{at}]")
        for at, channel in enumerate(channels)
    ]


def _with_section(
    arguments: Mapping[str, Any], section: Mapping[str, Any], name: str
) -> dict[str, Any]:
    """The keys that arguments set, and those of a section of the config."""
    given = {key: value for key, value in arguments.items() if value is not None}
    for key in given.keys() & section.keys():
        # A name and a list of that name are the same.
        ours, theirs = (np.array(one[key], object).ravel() for one in (given, section))
        if not np.array_equal(ours, theirs):
            raise InputError(
                f"{name}.{key} is {shown(section[key])}, but an argument sets it to "
                f"{shown(given[key])}. Remove one of them."
            )
    return given | dict(section)


def _check_same_filters(windows: Array, config: Config) -> None:
    own = filters_of(IlcSettings.from_config(config, "needlet", config.fields[0]))
    windows = windows[:, : config.lmax + 1]
    if own.shape != windows.shape or np.abs(own - windows).max() > _SAME_FILTER:
        raise InputError(
            "filters and needlets give different filters. Remove needlets, or give lmax in place "
            "of filters."
        )


def _axes(values: Any) -> int:
    """How many axes lie before the pixels'."""
    if hasattr(values, "wcs"):
        return int(values.ndim) - 2
    first = next(iter(values), None) if np.iterable(values) else None
    return 1 + _axes(first) if np.iterable(first) and not isinstance(first, str) else 0


def _sky(label: str, values: Any, channels: Sequence[str], rows: int) -> dict[str, Any]:
    """The ``map`` or the ``maps`` of a component. ``rows`` is 2 if each map may be I, Q and U."""
    outer = _axes(values) - (rows - 1)
    if outer <= 0:
        return {"map": InMemory(label, values)}
    if outer > 2 or len(values) != len(channels):
        raise InputError(
            f"{label} has {len(values)} entries. Give one map, or one for each of the "
            f"{len(channels)} channels."
        )
    maps = {
        name: [InMemory(f"{label}[{at}]", one) for one in (own if outer == 2 else [own])]
        for at, (name, own) in enumerate(zip(channels, values, strict=True))
    }
    return {"maps": maps}


def _arrays(entry: Mapping[str, Any]) -> list[InMemory]:
    return (
        [entry["map"]] if "map" in entry else [one for own in entry["maps"].values() for one in own]
    )


def _nside(file: InMemory) -> int:
    """0 for a CAR map."""
    return 0 if hasattr(file.values, "wcs") else healpix.nside_of(np.atleast_1d(file.values))


def _own_weights(weights: OwnWeights, setup: Setup) -> dict[str, list[Solution]]:
    channels, found = len(setup.config.channels), {}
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
                    if one is None
                    else alm_of_maps(as_healpix(f"weights[{p!r}][{n}][{i}]", one).values, lmax)
                    for i, one in enumerate(weights[p][n])
                ]
                for p in labels
            ]
            highest = max(lmax_of(one) for row in rows for one in row)
            fields = np.array([[with_lmax(one, highest) for one in row] for row in rows])
            scales.append(band_limit(window, fields, lmax, design.weight_tolerance))
        found[name] = scales
    return found
