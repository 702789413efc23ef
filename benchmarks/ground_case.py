"""The ground telescope with a satellite that a script such as ``write_ground.py`` writes."""

import copy
import importlib.util
from pathlib import Path
from types import ModuleType
from typing import Any

import healpy as hp
import numpy as np
from numpy.typing import NDArray

import nilcps

Array = NDArray[np.float64]
NSIDE = 256
# In degrees: an error is judged this far inside a footprint.
INSIDE = 8
REFILLS = {"090": "p100", "150": "p143", "220": "p217"}
GALAXIES = {"name": "galaxies", "map": "galaxies.fits", "mask": "galaxy_mask.fits"}


def load_script(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location("write_ground", path)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def depths(ra: Array, dec: Array) -> dict[str, Array]:
    """How far inside each footprint a point lies. All are in degrees."""
    along = (70 - np.abs((ra + 180) % 360 - 180)) * np.cos(np.radians(dec))
    return {
        "patch": np.minimum(20 - np.abs(dec + 20), along),
        "band": np.minimum(dec + 60, 20 - dec),
    }


def healpix_depths() -> dict[str, Array]:
    return depths(*hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True))


def regions(inside: dict[str, Array]) -> dict[str, NDArray[np.bool_]]:
    """The deep patch, and the rest of the band."""
    rest = (inside["band"] > INSIDE) & (inside["patch"] < 0)
    return {"patch": inside["patch"] > INSIDE, "band": rest}


def truth(name: str, config: dict[str, Any]) -> Any:
    """A component's a_ℓm at the common beam, in the current folder."""
    alm, lmax = hp.read_alm(f"truth/{name}.fits"), config["lmax"]
    drawn = hp.Alm.getlmax(len(alm))
    beam = hp.gauss_beam(np.radians(config["ilc"]["beam_fwhm_arcmin"] / 60), lmax)
    return hp.almxfl(hp.resize_alm(alm, drawn, drawn, lmax, lmax), beam)


def alone(config: dict[str, Any], region: str) -> dict[str, Any]:
    """A run on one footprint, with one mask for the channels that see it."""
    config = copy.deepcopy(config)
    channels = [c for c in config["channels"] if region == "patch" or c["name"][0] != "b"]
    for channel in channels:
        channel.pop("mask", None)
    mask = np.sin(np.pi / 2 * np.clip((healpix_depths()[region] - 0.5) / 4, 0, 1)) ** 2
    config["data"]["maps"] = {c["name"]: config["data"]["maps"][c["name"]] for c in channels}
    return config | {"channels": channels, "mask": {"file": mask, "frame": "equatorial"}}


def with_stripes(config: dict[str, Any], kx: float, ky: float, refill: bool) -> dict[str, Any]:
    """The maps that have ground pick-up, and a filter against it."""
    config = copy.deepcopy(config)
    for channel in (channel for channel in config["channels"] if "mask" in channel):
        name = channel["name"]
        source = REFILLS[name[1:]] if refill else None
        channel["fourier_filter"] = {"kx": kx, "ky": ky, "refill_from": source}
        config["data"]["maps"][name] = [f"{name}_stripes_{split}.fits" for split in "ab"]
    return config


def solved(config: dict[str, Any]) -> tuple[nilcps.Ilc, nilcps.Weights, Any]:
    """The ILC, its weights, and its maps of the data."""
    ilc = nilcps.Ilc.from_config(config)
    data = ilc.prepare(check=False)
    weights = ilc.fit(data)
    return ilc, weights, weights.apply(data)


def cib_sed(beta: float) -> dict[str, Any]:
    return {"type": "modified_blackbody", "beta": beta, "temperature_k": 24, "reference_ghz": 353}


def with_the_true_cib(config: dict[str, Any], beta: float) -> dict[str, Any]:
    """A plain y map, and one without a CIB of this index."""
    ilc = {
        "preserve": ["tsz"],
        "variants": {"nocib": {"preserve": "tsz", "deproject": ["true_cib"]}},
    }
    return config | {
        "ilc": config["ilc"] | ilc,
        "responses": [{"name": "true_cib", "sed": cib_sed(beta)}],
    }
