"""A_s e^(−2τ) from WMAP's nine-year bands, as they are and with a model of what they hold."""

import argparse
import math
import os
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np

import nilcps
from common import verdict
from nilcps._config.cosmology import Cosmology
from nilcps._types import Array

PUBLISHED = 1.88e-9
_DAMPING = math.exp(-2 * Cosmology().tau)
# Where sources and noise are white, and the Galaxy is faint.
_WHITE = slice(150, 250)
_SOURCES = {"type": "power_law", "beta": -0.3, "reference_ghz": 22.8}


def amplitude(result: nilcps.Decomposition) -> tuple[float, float]:
    row = result.fit().set_index("parameter").loc["As"].to_dict()
    return _DAMPING * row["best"], _DAMPING * row["sigma"]


def band_spectra(config: dict[str, Any]) -> Array:
    """Between all bands in µK², by healpy alone, beyond a smooth Galactic cut: (band, band, ℓ)."""
    maps = [1e3 * hp.read_map(path) for path in config["data"]["maps"].values()]
    nside, lmax = hp.get_nside(maps[0]), config["lmax"]
    height = np.abs(hp.pix2vec(nside, np.arange(len(maps[0])))[2])
    mask = np.sin(np.pi / 2 * np.clip((height - 0.35) / 0.15, 0, 1)) ** 2
    alms = [hp.map2alm(mask * (band - np.average(band, weights=mask)), lmax) for band in maps]
    # To second order, a square pixel is a Gaussian whose variance is a twelfth of its area.
    ell = np.arange(lmax + 1)
    beam = hp.gauss_beam(np.radians(1), lmax) * np.exp(
        -ell * (ell + 1) * hp.nside2pixarea(nside) / 24
    )
    return np.array([[hp.alm2cl(a, b) for b in alms] for a in alms]) / beam**2 / np.mean(mask**2)


def with_a_model(config: dict[str, Any], spectra: Array) -> dict[str, Any]:
    """Of sources and white noise, at the levels that the bands' differences from W show."""
    white = spectra[..., _WHITE].mean(axis=-1)
    less_w = white - white[:, -1:] - white[-1:] + white[-1, -1]
    # K is nearly all sources, and what the others do not share with it is noise.
    noise = less_w - np.outer(less_w[0], less_w[0]) / less_w[0, 0]
    of_w = noise[2, 3]
    levels = np.sqrt([noise[2, 2] - of_w, *(np.diag(noise)[1:4] - of_w), of_w]) * 60 * np.degrees(1)
    spectrum = {"dl": less_w[0, 0] * 200**2 / (2 * math.pi), "index": 2, "pivot": 200}
    return config | {
        "channels": [
            channel | {"noise_uk_arcmin": level, "smoothed_fwhm_arcmin": 60}
            for channel, level in zip(config["channels"], levels, strict=True)
        ],
        "components": [
            {"name": "cmb", "simulate": "cmb"},
            {
                "name": "radio",
                "sed": _SOURCES,
                "simulate": "gaussian",
                "spectrum": spectrum,
                "unit": "uK",
            },
            {"name": "synchrotron", "simulate": "synchrotron"},
            {"name": "dust", "simulate": "dust"},
            {"name": "noise", "simulate": "noise"},
        ],
        "likelihood": {
            "parameters": ["As"],
            "priors": {f"A_{y}": [1, 0.5] for y in ("radio", "synchrotron", "dust", "noise")},
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the five maps at 1°, and their config.yaml")
    os.chdir(parser.parse_args().folder)
    config = nilcps.read_config("config.yaml") | {"likelihood": {"parameters": ["As"]}}
    spectra, plain = band_spectra(config), nilcps.analyse(config)
    modelled = nilcps.analyse(with_a_model(config, spectra))
    for name, result in (("without templates", plain), ("with templates", modelled)):
        best, sigma = amplitude(result)
        print(result.fit().to_string(index=False))
        what = f"{name}, {1e9 * best:.3f} ± {1e9 * sigma:.3f} less the published, in σ"
        verdict(what, (best - PUBLISHED) / sigma, "within 2", abs(best - PUBLISHED) < 2 * sigma)
    print(modelled.table("shifts").query("term == 'all'").to_string(index=False))

    # V × W has no noise bias and no ILC bias. K shows how much of it is sources.
    theory, ell = 1e12 * plain.table("theory")["power"].to_numpy(), np.arange(30, 242)
    less_w = spectra[0, 3] - spectra[0, 4] - spectra[3, 4] + spectra[4, 4]
    v, w = nilcps.spectral_response(_SOURCES, [60.8, 93.5])
    of_k = spectra[0, 0] - 2 * spectra[0, 4] + spectra[4, 4]
    sources = less_w**2 / of_k * v * w / (v - w) ** 2
    for name, power in (("V × W", spectra[3, 4]), ("less its sources", spectra[3, 4] - sources)):
        ratio = np.average(power[ell] / theory[ell], weights=2 * ell + 1)
        print(f"healpy, {name}: {1e9 * ratio * _DAMPING * Cosmology().a_s:.3f}")


if __name__ == "__main__":
    main()
