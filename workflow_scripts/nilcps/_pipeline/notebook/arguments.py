"""The keyword arguments of `Ilc` and `decompose`, and arrays in place of files, as a config."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from nilcps import _defaults
from nilcps._config.base import AnyName, shown
from nilcps._config.load import describe, validate
from nilcps._config.schema import Config
from nilcps._config.settings import IlcSettings
from nilcps._config.size import check_size
from nilcps._config.sky import Sed
from nilcps._config.text import read_yaml
from nilcps._errors import InputError
from nilcps._files.catalogues.formats import as_records
from nilcps._files.memory import InMemory
from nilcps._setup.design import filters_of
from nilcps._sphere import healpix
from nilcps._types import Array, SedLike, TableLike

_SAME_FILTER = 1e-6

_FILE_KEYS = {
    "map", "file", "mask", "inpaint", "covariance_mask", "regions", "spectrum", "spectrum_ee",
    "spectrum_bb", "hits_map", "variance_map", "variance_pol_map", "beam_file", "beam_pol_file",
    "bandpass_file", "tracer", "transfer_file", "transfer_pol_file", "like",
    "completeness", "redshift_file",
}  # fmt: skip


@dataclass(frozen=True)
class IlcArguments:
    """`Ilc` describes each."""

    frequencies_ghz: Sequence[float]
    filters: ArrayLike | None
    preserve: str | Sequence[str]
    deproject: str | Sequence[str]
    responses: Mapping[str, SedLike] | None
    beam_fwhm_arcmin: Sequence[float] | None
    common_beam_fwhm_arcmin: float | None
    mask: ArrayLike | None
    bias_tolerance: float
    weight_lmax: int | None
    channel_names: Sequence[str] | None
    beam_files: Sequence[TableLike] | None
    bandpass_files: Sequence[TableLike] | None
    pixel_window: bool | None


def config_of(
    arguments: IlcArguments,
    components: Mapping[str, ArrayLike],
    data: ArrayLike | None,
    sections: Mapping[str, Any],
) -> tuple[Config, int]:
    """With the nside of the maps that it gives."""
    sections = dict(sections)
    windows = None if arguments.filters is None else np.asarray(arguments.filters, dtype=np.float64)
    if windows is None and "lmax" not in sections:
        raise InputError("filters: give them, or else needlets and lmax.")
    if windows is not None and (windows.ndim != 2 or windows.shape[1] < 3):
        raise InputError("filters: give an array of shape (scale, lmax + 1), with lmax ≥ 2.")
    preserved, deprojected = _names(arguments.preserve), _names(arguments.deproject)
    if not (components or data is not None) or not preserved:
        raise InputError("components and preserve each need at least one entry.")
    check_frequencies(arguments.frequencies_ghz)
    channels = _channels(
        frequency_ghz=("frequencies_ghz", arguments.frequencies_ghz),
        name=("channel_names", arguments.channel_names),
        beam_fwhm_arcmin=("beam_fwhm_arcmin", arguments.beam_fwhm_arcmin),
        beam_file=("beam_files", arguments.beam_files),
        bandpass_file=("bandpass_files", arguments.bandpass_files),
    )
    channels = _with_channel_section(channels, sections.pop("channels", None))
    names = [str(channel["name"]) for channel in channels]
    rows = 1 + any(field.upper() != "T" for field in sections.get("fields", "T"))

    def sed(name: str) -> Sed:
        return checked_sed(f"responses[{name!r}]", (arguments.responses or {}).get(name, name))

    # The sections can name responses too, as in ilc.per_map.
    entries, named = [], preserved + deprojected + _names(list(arguments.responses or {}))
    for name, values in components.items():
        entry = map_keys(f"components[{name!r}]", values, names, rows) | {
            "pixel_window": arguments.pixel_window
        }
        if "map" in entry or name in named:
            entry["sed"] = sed(name)
        entries.append({"name": AnyName(name), **entry})
    others = [name for name in dict.fromkeys(named) if name not in components]
    lmax = sections["lmax"] if windows is None else windows.shape[1] - 1
    is_default = arguments.bias_tolerance == _defaults.BIAS_TOLERANCE
    ilc = {
        "preserve": preserved,
        "deproject": deprojected or None,
        "bias_tolerance": None if is_default else arguments.bias_tolerance,
        "beam_fwhm_arcmin": arguments.common_beam_fwhm_arcmin,
    }
    raw = {
        "lmax": lmax,
        "channels": channels,
        "components": entries,
        "responses": [{"name": name, "sed": sed(name)} for name in others],
        "mask": None if arguments.mask is None else InMemory("the array", arguments.mask),
        "ilc": _with_section(ilc, sections.pop("ilc", {}), "ilc"),
        "weights": _with_section(
            {"lmax": arguments.weight_lmax}, sections.pop("weights", {}), "weights"
        ),
    }
    if windows is not None:
        raw["needlets"] = {
            "type": "file",
            "file": InMemory("filters", np.c_[: lmax + 1, windows.T]),
        }
    observed = None if data is None else map_keys("data", data, names, rows)
    raw["data"] = observed and observed | {"pixel_window": arguments.pixel_window}
    nside = max(
        _nside(file) for entry in entries or [observed or {}] for file in _arrays(entry)
    ) or healpix.lowest_nside(lmax)
    raw["nside"] = max(1 << (nside - 1).bit_length(), healpix.lowest_nside(lmax))
    config = validate(with_arrays(raw | sections))
    if windows is not None and "needlets" in sections:
        _check_same_filters(windows, config)
    return config, sections.get("nside", nside)


def with_arrays(value: Any, path: str = "", is_file: bool = False) -> Any:
    """Mark the arrays that stand for files, so that a message can name them."""
    if not path:
        check_size(value)
    if path.endswith(".catalogue") and not isinstance(value, str | os.PathLike | InMemory | None):
        return InMemory(path, as_records(path, value))
    if isinstance(value, np.ndarray):
        return InMemory(path, value) if is_file else value.tolist()
    if isinstance(value, Mapping):
        in_maps = path.endswith(".maps")
        return {
            key: with_arrays(item, f"{path}.{key}".lstrip("."), in_maps or key in _FILE_KEYS)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [with_arrays(item, f"{path}[{at}]", is_file) for at, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def validated(config: Mapping[str, Any] | str | os.PathLike[str]) -> Config:
    return validate(
        with_arrays(config if isinstance(config, Mapping) else read_yaml(Path(config).expanduser()))
    )


def _names(names: str | Sequence[str]) -> list[str]:
    return list(map(AnyName, [names] if isinstance(names, str) else dict.fromkeys(names)))


def checked_sed(key: str, value: SedLike) -> Sed:
    try:
        return Sed.model_validate(value.tolist() if isinstance(value, np.ndarray) else value)
    except ValidationError as error:
        raise InputError(f"{key}: {describe(error)}") from None


def check_frequencies(frequencies_ghz: Sequence[float]) -> None:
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
        of_argument, of_section = (np.array(keys[key], object).ravel() for keys in (given, section))
        if not np.array_equal(of_argument, of_section):
            raise InputError(
                f"{name}.{key} is {shown(section[key])}, but an argument sets it to "
                f"{shown(given[key])}. Remove one of them."
            )
    return given | dict(section)


def _check_same_filters(windows: Array, config: Config) -> None:
    of_section = filters_of(IlcSettings.from_config(config, "needlet", config.fields[0]))
    windows = windows[:, : config.lmax + 1]
    if of_section.shape != windows.shape or np.abs(of_section - windows).max() > _SAME_FILTER:
        raise InputError(
            "filters and needlets give different filters. Remove needlets, or give lmax in place "
            "of filters."
        )


def leading_axes(values: Any) -> int:
    """How many axes lie before the pixels'."""
    if hasattr(values, "wcs"):
        return int(values.ndim) - 2
    first = next(iter(values), None) if np.iterable(values) else None
    return 1 + leading_axes(first) if np.iterable(first) and not isinstance(first, str) else 0


def map_keys(label: str, values: Any, channels: Sequence[str], rows: int) -> dict[str, Any]:
    """The ``map`` or the ``maps`` of a component. ``rows`` is 2 if each map may be I, Q and U."""
    outer = leading_axes(values) - (rows - 1)
    if outer <= 0:
        return {"map": InMemory(label, values)}
    if outer > 2 or len(values) != len(channels):
        raise InputError(
            f"{label} has {len(values)} entries. Give one map, or one for each of the "
            f"{len(channels)} channels."
        )
    maps = {}
    for at, (name, given) in enumerate(zip(channels, values, strict=True)):
        splits = {f"[{n}]": split for n, split in enumerate(given)} if outer == 2 else {"": given}
        maps[name] = [InMemory(f"{label}[{at}]{index}", split) for index, split in splits.items()]
    return {"maps": maps}


def _arrays(entry: Mapping[str, Any]) -> list[InMemory]:
    return (
        [entry["map"]]
        if "map" in entry
        else [split for splits in entry["maps"].values() for split in splits]
    )


def _nside(file: InMemory) -> int:
    """0 for a CAR map."""
    return 0 if hasattr(file.values, "wcs") else healpix.nside_of(np.atleast_1d(file.values))
