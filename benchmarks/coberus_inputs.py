"""A config's channels as coberus takes them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from pixell import enmap

import nilcps
from nilcps._config.load import validate
from nilcps._config.settings import IlcSettings
from nilcps._setup.design import design_without_maps

# Its ways to average the covariances.
SMOOTHINGS: dict[str, dict[str, Any]] = {
    "blocks": {"cov_smooth_type": "block"},
    "gaussian": {"cov_smooth_type": "gaussian", "ilc_bias_tol": 0.01},
    "top hat": {"cov_smooth_type": "tophat"},
    "top hat with a hole": {"cov_smooth_type": "tophat", "use_annulus": True},
}


def write_channel(name: str, pixels: Any, taper: Any, dtype: str = "f8") -> None:
    """In the current folder, from a pixell map in K_CMB."""
    Path("car").mkdir(exist_ok=True)
    for suffix, values in (("", pixels * taper), ("_mask", taper > 0.99)):
        enmap.write_map(f"car/{name}{suffix}.fits", enmap.enmap(values, pixels.wcs).astype(dtype))


def write_settings(config: Mapping[str, Any], base: str, cib: Any = None) -> None:
    """Each channel serves the scales that it serves for us. ``cib`` is a response to deproject."""
    usable = design_without_maps(IlcSettings.from_config(validate(config), "needlet")).usable
    lmax, peaks, channels = config["lmax"], config["needlets"]["peaks"], {}
    for channel, serves in zip(config["channels"], usable.T, strict=True):
        end, ghz = np.flatnonzero(serves)[-1] + 1, [channel["frequency_ghz"]]
        channels[channel["name"]] = {
            "lmin": channel.get("lmin"),
            "lmax": peaks[end] if end < len(peaks) else None,
            "response": float(nilcps.spectral_response("tsz", ghz)[0]),
            "cib": cib and float(nilcps.spectral_response(cib, ghz)[0]),
            "beam": hp.gauss_beam(np.radians(channel["beam_fwhm_arcmin"] / 60), lmax + 1).tolist(),
        }
    settings = {"channels": channels, "base": base, "peaks": peaks}
    Path("coberus.json").write_text(
        json.dumps(settings | {"fwhm": config["ilc"]["beam_fwhm_arcmin"]})
    )
