"""Configs of pyilc and of NILC-PS-Model, turned into ours."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from nilcps._config.load import validate
from nilcps._config.sky import NAMED_SEDS
from nilcps._config.text import read_yaml
from nilcps._errors import InputError
from nilcps._files.fits import header_value
from nilcps._files.tables import read_tables

# Fixed in NILC-PS-Model's code rather than its config.
_AUTHORS_BEAM_ARCMIN = 1.4
_AUTHORS_NOISE_POWERS = (1, 1.5)
_AUTHORS_BIAS_TOLERANCE = 0.01

_PYILC_TAPER = 200
_PYILC_SED_KEYS = {
    "cib": {"beta_CIB": "beta", "Tdust_CIB": "temperature_k", "nu0_CIB_ghz": "reference_ghz"},
    "rsz": {"kT_e_keV": "electron_kev"},
    "radio": {"beta_radio": "beta", "nu0_radio_ghz": "reference_ghz"},
}
_REASONS = {
    "num_parallel": "use --cores",
    "wigner_file": "3j symbols are computed when needed",
    "verbose": "every job keeps a log",
    "pyilc_path": "the weights are native; to run pyilc, set weights: {backend: pyilc, path: ...}",
    "output_dir": "to read its saved weights, set weights: {backend: pyilc_output, directory: ...}",
    "drop_channels": "remove those channels from channels and maps",
    "FWHM_pix": "the kernels follow from ilc.bias_tolerance",
    "maps_xcorr_files": "list them under cross_maps",
}


@dataclass
class Conversion:
    """Keys leave ``remaining`` as they are carried over, so none can be lost unreported."""

    source: Path
    remaining: dict[str, Any]
    config: dict[str, Any] = field(default_factory=dict)
    left_behind: list[str] = field(default_factory=list)

    def take(self, key: str) -> Any:
        if key not in self.remaining:
            raise InputError(f"{self.source} has no {key}, which its own code needs too. Add it.")
        return self.remaining.pop(key)

    def as_yaml(self) -> str:
        notes = [f"Converted from {self.source.name}. Not carried over:", *self.left_behind]
        header = "".join(f"# {' '.join(note.split())}\n" for note in notes)
        return header + yaml.safe_dump(self.config, sort_keys=False, default_flow_style=None)


def _is_nothing(value: Any) -> bool:
    """Python's None is a string to YAML."""
    return value in (None, []) or str(value).lower() == "none"


def _is_on(value: Any) -> bool:
    return str(value).lower() in ("true", "yes", "y")


def convert(path: Path) -> Conversion:
    given = read_yaml(path, yaml.SafeLoader).items()
    conversion = Conversion(path, {key: value for key, value in given if not _is_nothing(value)})
    if not {"ELLMAX", "ellmax"} & set(conversion.remaining):
        raise InputError(
            f"{path} has neither pyilc's ELLMAX nor NILC-PS-Model's ellmax. "
            "Give a config of one of them."
        )
    try:
        (_from_pyilc if "ELLMAX" in conversion.remaining else _from_authors)(conversion)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{path} has a value of the wrong kind or a list of the wrong length ({error}). "
            "Check that its own code accepts it."
        ) from None
    conversion.left_behind += [
        f"{key}: {_REASONS.get(key, 'nilcps has no such setting')}" for key in conversion.remaining
    ]
    try:
        validate(conversion.config)
    except InputError as error:
        conversion.left_behind.append(f"To mend before running: {error}")
    return conversion


def _channel_names(frequencies: list[float]) -> list[str]:
    names = [f"f{round(frequency):03d}" for frequency in frequencies]
    return [name if names.count(name) == 1 else f"{name}_{i}" for i, name in enumerate(names)]


def _from_authors(old: Conversion) -> None:
    frequencies, noise = [float(f) for f in old.take("freqs")], float(old.take("noise"))
    lmax = old.take("ellmax")
    if old.remaining.pop("ell_sum_max", lmax) != lmax:
        old.left_behind.append("ell_sum_max: every sum runs to lmax, and is exact there")
    old.remaining.pop("Nscales", None)
    channels = zip(_channel_names(frequencies), frequencies, _AUTHORS_NOISE_POWERS, strict=True)
    old.config = {
        "output_dir": old.remaining.pop("output_dir", "results"),
        "nside": old.take("nside"),
        "lmax": lmax,
        "channels": [
            {
                "name": name,
                "frequency_ghz": frequency,
                "beam_fwhm_arcmin": _AUTHORS_BEAM_ARCMIN,
                "noise_uk_arcmin": noise * math.sqrt(power),
            }
            for name, frequency, power in channels
        ],
        "components": [
            {"name": "cmb", "sed": "cmb", "map": old.take("cmb_map_file"), "unit": "K"},
            {
                "name": "tsz",
                "sed": "tsz",
                "map": old.take("tsz_map_file"),
                "amplitude": float(old.take("tSZ_amp")),
            },
            {"name": "noise", "simulate": "noise"},
        ],
        "needlets": {"type": "gaussian", "fwhm_arcmin": old.take("GN_FWHM_arcmin")},
        "ilc": {
            "preserve": ["cmb", "tsz"],
            "bias_tolerance": _AUTHORS_BIAS_TOLERANCE,
            "beam_fwhm_arcmin": 0,
        },
    }
    old.left_behind += [
        "the noise realisation: it has the same spectra, but is another draw",
        "ud_grade of the input maps: they are analysed at their own resolution",
    ]


def _from_pyilc(old: Conversion) -> None:
    for implied in ("N_freqs", "N_scales", "work_in_healpix"):
        old.remaining.pop(implied, None)
    channels = _pyilc_channels(old)
    old.config = {"nside": old.take("N_side"), "lmax": old.take("ELLMAX"), "channels": channels}
    unit = old.remaining.pop("input_units", "K_CMB")

    def component(name: str, files: list[str]) -> dict[str, Any]:
        maps = dict(zip((channel["name"] for channel in channels), files, strict=True))
        # For pyilc a header overrules input_units. Here a contradiction is an error.
        bare = [key for key, file in maps.items() if not header_value(Path(file), "TUNIT1")]
        units = unit if len(bare) == len(maps) else dict.fromkeys(bare, unit)
        return {"name": name, "maps": maps} | ({"unit": units} if bare else {})

    data = component("data", old.take("freq_map_files"))
    if column := old.remaining.pop("freq_map_field", 0):
        data["column"] = column
    if others := old.remaining.pop("maps_to_apply_weights", None):
        old.config |= {"components": [component("applied", others)], "weights": {"sky": [data]}}
    else:
        old.config["components"] = [data]
    old.config["ilc"] = _pyilc_constraints(old)
    halves = [old.remaining.pop(f"freq_map_files_s{half}", None) for half in (1, 2)]
    if _is_on(old.remaining.pop("cross_ILC", False)):
        if None in halves:
            raise InputError(
                f"{old.source} has cross_ILC without both freq_map_files_s1 and s2. Add them."
            )
        data["maps"] = {name: list(pair) for name, *pair in zip(data["maps"], *halves, strict=True)}
        old.config["splits"] = 2
        old.config["ilc"]["covariance"] = "cross_split"
        old.left_behind.append("freq_map_files: the map is made from the mean of the two splits")
    for pyilc_key, our_key in (
        ("ILC_bias_tol", "bias_tolerance"),
        ("perform_ILC_at_beam", "beam_fwhm_arcmin"),
        ("wavelet_beam_criterion", "beam_threshold"),
    ):
        if (value := old.remaining.pop(pyilc_key, None)) is not None:
            old.config["ilc"][our_key] = float(value)
    _pyilc_filters(old)
    _pyilc_mask(old)
    old.config["terms"] = {"granularity": "block"}


def _pyilc_channels(old: Conversion) -> list[dict[str, Any]]:
    measured = old.take("bandpass_type") == "ActualBandpasses"
    files = old.take("freq_bp_files") if measured else []
    nominal = old.remaining.pop("freqs_delta_ghz", None)
    if any(str(value).lower() == "none" for value in [*files, *(nominal or [])]):
        raise InputError(
            f"{old.source} has a channel without a frequency. Give it one, and list every "
            "response by hand (sed: [...]) with 0 in that channel."
        )
    frequencies = [float(f) for f in nominal or map(_band_centre, files)]
    channels = [
        {"name": name, "frequency_ghz": frequency}
        for name, frequency in zip(_channel_names(frequencies), frequencies, strict=True)
    ]
    for channel, file in zip(channels, files, strict=measured):
        if file.lower() != "delta":
            channel["bandpass_file"] = file
    gaussian = old.take("beam_type") == "Gaussians"
    beams = old.take("beam_FWHM_arcmin" if gaussian else "beam_files")
    for channel, beam in zip(channels, beams, strict=True):
        channel["beam_fwhm_arcmin" if gaussian else "beam_file"] = beam
    return channels


def _band_centre(file: str) -> float:
    named = re.search(r"\d{2,4}", Path(file).name)
    if named and not Path(file).is_file():
        return float(named[0])
    frequency, transmission = read_tables(Path(file))[0].columns[:2]
    centre = np.trapezoid(frequency * transmission, frequency) / np.trapezoid(
        transmission, frequency
    )
    return round(float(centre), 1)


def _pyilc_constraints(old: Conversion) -> dict[str, Any]:
    counts = old.take("N_deproj")
    names = old.remaining.pop("ILC_deproj_comps", [])
    per_scale = isinstance(counts, list)
    lists = (
        [names[scale] if count else [] for scale, count in enumerate(counts)]
        if per_scale
        else [names if counts else []]
    )
    preserved = old.take("ILC_preserved_comp").lower()
    deprojected = [[name.lower() for name in names] for names in lists]
    _pyilc_responses(old, list(dict.fromkeys([preserved, *(n for ns in deprojected for n in ns)])))
    return {"preserve": [preserved], "deproject": deprojected if per_scale else deprojected[0]}


def _pyilc_responses(old: Conversion, names: list[str]) -> None:
    file = old.remaining.pop("param_dict_file", None)
    parameters = read_yaml(Path(file), yaml.SafeLoader) if file and Path(file).is_file() else None
    for name in names:
        keys = _PYILC_SED_KEYS.get(name.partition("_")[0])
        if name not in NAMED_SEDS:
            old.left_behind.append(
                f"{name}: define it under responses, with sed: [one value a channel]"
            )
        elif keys and parameters:
            converted = {
                key: parameters[pyilc_key]
                for pyilc_key, key in keys.items()
                if pyilc_key in parameters
            }
            old.config.setdefault("responses", []).append(
                {"name": name, "sed": NAMED_SEDS[name] | converted}
            )
        elif keys and file:
            old.left_behind.append(f"param_dict_file: not found, so {name} has pyilc's defaults")


def _pyilc_filters(old: Conversion) -> None:
    kind = old.take("wavelet_type")
    if kind == "GaussianNeedlets":
        old.config["needlets"] = {"type": "gaussian", "fwhm_arcmin": old.take("GN_FWHM_arcmin")}
    elif kind == "CosineNeedlets":
        peaks = [old.take("ellmin"), *old.take("ellpeaks")]
        old.config["needlets"] = {"type": "cosine", "peaks": peaks}
    elif kind == "TopHatHarmonic":
        old.config["ilc"] |= {"domain": "harmonic", "bin_width": old.take("BinSize")}
        if (old.config["lmax"] + 1) % old.config["ilc"]["bin_width"] == 0:
            old.left_behind.append(
                "BinSize: pyilc joins the last two bins, and the native backend does not"
            )
    else:
        old.left_behind.append(f"wavelet_type {kind}: use needlets: {{type: file, file: ...}}")
    if taper := old.remaining.pop("taper_width", _PYILC_TAPER):
        if taper < old.config["lmax"]:
            old.config["ilc"]["taper_width"] = taper
        else:
            old.left_behind.append(f"taper_width {taper}: it is not below ELLMAX")


def _pyilc_mask(old: Conversion) -> None:
    for pyilc_key, section, key in (
        ("mask_before_wavelet_computation", old.config, "mask"),
        ("mask_before_covariance_computation", old.config["ilc"], "covariance_mask"),
    ):
        if mask := old.remaining.pop(pyilc_key, None):
            file, column = (mask, 0) if isinstance(mask, str) else mask
            section[key] = {"file": file, "column": column}
    ilc = old.config["ilc"]
    if ilc.get("domain") == "harmonic" and (mask := ilc.pop("covariance_mask", None)):
        if mask != old.config.get("mask"):
            old.left_behind.append(
                "mask_before_covariance_computation: a harmonic ILC's covariances see all the sky "
                "that mask keeps"
            )
    elif "covariance_mask" in ilc:
        old.left_behind.append(
            "the weights under mask_before_covariance_computation: pyilc sets them to 0 and "
            "ignores apodisation, and here they go on smoothly"
        )
