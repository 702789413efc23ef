"""A y sky with galaxies, shear and clusters that follow it. Nothing here uses nilcps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import healpy as hp
import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]

GHZ = np.array([100.0, 143.0, 217.0, 353.0, 545.0])
CLUSTERS = 1500


def _x(kelvin: float) -> Array:
    return 0.0479924307 * GHZ / kelvin


TSZ = 2.726 * (_x(2.726) / np.tanh(_x(2.726) / 2) - 4)


def cib_response(beta: float) -> Array:
    """At 24 K, in K_CMB for each K_CMB at 353 GHz."""
    per_kelvin = GHZ**4 * np.exp(_x(2.726)) / np.expm1(_x(2.726)) ** 2
    shape = GHZ ** (3 + beta) / np.expm1(_x(24)) / per_kelvin
    return shape / shape[3]


def gaussian(rng: np.random.Generator, spectrum: Any) -> Any:
    ell, m = hp.Alm.getlm(len(spectrum) - 1)
    real, imaginary = rng.standard_normal((2, len(ell)))
    return np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2)) * np.sqrt(spectrum[ell])


def taper(distance: Array, width: float) -> Array:
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2


@dataclass(frozen=True)
class TracerSky:
    """Its maps are equatorial. The noise is three times higher in the south."""

    seed: int
    nside: int = 32
    beta: float = 1.6
    beta_slope: float = 0
    """The CIB's index grows by this from ℓ = 0 to lmax."""

    @property
    def lmax(self) -> int:
        return 2 * self.nside

    @property
    def fwhm_arcmin(self) -> float:
        return float(hp.nside2resol(self.nside, arcmin=True))

    @property
    def radii_arcmin(self) -> list[float]:
        return [1.5 * self.fwhm_arcmin, 2.5 * self.fwhm_arcmin]

    @property
    def edges(self) -> list[int]:
        return [*range(4, self.lmax - 14, self.lmax // 5), self.lmax - 3]

    @cached_property
    def density_spectrum(self) -> Array:
        ell = np.arange(self.lmax + 1)
        return (ell > 1) * 0.3 / self.lmax**2 / (0.1 + ell / self.lmax)

    @property
    def cross_spectrum(self) -> Array:
        """Of y with the galaxies, and with the shear's E."""
        return 1e-5 * self.density_spectrum

    @cached_property
    def masks(self) -> dict[str, Array]:
        ra, dec = hp.pix2ang(self.nside, np.arange(12 * self.nside**2), lonlat=True)
        holes = np.random.default_rng(0).random(len(ra)) > 0.03
        return {
            "analysis": taper(dec + 50, 15) * taper(70 - dec, 15),
            "galaxies": 1.0 * (dec > -15) * (ra > 40) * holes,
            "shear": taper(40 - dec, 10) * taper(ra - 20, 15) * taper(300 - ra, 15),
        }

    @cached_property
    def _drawn(self) -> dict[str, Any]:
        rng, nside, lmax = np.random.default_rng(self.seed), self.nside, self.lmax
        shape, pixels = self.density_spectrum, 12 * nside**2
        density, ell = gaussian(rng, shape), np.arange(lmax + 1)
        beam = hp.gauss_beam(np.radians(self.fwhm_arcmin / 60), lmax)
        alm = {
            "cmb": gaussian(rng, 3e-9 * shape),
            "tsz": 1e-5 * (density + gaussian(rng, 3 * shape)),
            "cib": 3e-4 * (density + gaussian(rng, shape)),
        }
        cib = np.array([cib_response(self.beta + self.beta_slope * at / lmax) for at in ell]).T
        components: dict[str, Any] = {
            "cmb": [alm["cmb"]] * len(GHZ),
            "tsz": np.outer(TSZ, alm["tsz"]),
            "cib": [hp.almxfl(alm["cib"], response) for response in cib],
        }
        maps = {
            name: np.array([hp.alm2map(hp.almxfl(each, beam), nside) for each in by_channel])
            for name, by_channel in components.items()
        }
        depth = np.where(hp.pix2vec(nside, np.arange(pixels))[2] < -0.2, 3, 1)
        levels = 2e-5 * np.array([1, 0.7, 1, 3, 20])[:, None, None]
        maps["noise"] = levels * depth * rng.standard_normal((len(GHZ), 2, pixels))
        chance = np.clip(1 + hp.alm2map(density, 4 * nside), 0, None)
        places = rng.choice(len(chance), CLUSTERS, p=chance / chance.sum())
        shear = np.array(hp.alm2map_spin([density, 0 * density], nside, 2, lmax))
        return {
            "components": maps,
            "y": alm["tsz"],
            "galaxies": hp.alm2map(hp.almxfl(density, beam), nside)
            + 0.4 * rng.standard_normal(pixels),
            "shear": shear + 0.6 * rng.standard_normal(shear.shape),
            "clusters": dict(
                zip(("RA", "DEC"), hp.pix2ang(4 * nside, places, lonlat=True), strict=True)
            ),
        }

    def __getitem__(self, name: str) -> Any:
        return pd.DataFrame(self._drawn[name]) if name == "clusters" else self._drawn[name]

    @property
    def maps(self) -> Array:
        """With shape (channel, split, pixel)."""
        parts = self["components"]
        return (parts["cmb"] + parts["tsz"] + parts["cib"])[:, None] + parts["noise"]

    @property
    def tracers(self) -> list[dict[str, Any]]:
        galaxies = {"map": self["galaxies"], "beam_fwhm_arcmin": self.fwhm_arcmin}
        return [
            {"name": "galaxies", "mask": self.masks["galaxies"]} | galaxies,
            {"name": "shear", "map": self["shear"], "spin": 2, "mask": self.masks["shear"]},
            {"name": "clusters", "catalogue": self["clusters"]},
        ]

    def config(self) -> dict[str, Any]:
        names = [f"f{ghz:.0f}" for ghz in GHZ]
        channels = zip(names, GHZ, strict=True)
        sed = {"type": "modified_blackbody", "temperature_k": 24, "reference_ghz": 353}
        return {
            "nside": self.nside,
            "lmax": self.lmax,
            "frame": "equatorial",
            "splits": 2,
            "channels": [
                {"name": name, "frequency_ghz": ghz, "beam_fwhm_arcmin": self.fwhm_arcmin}
                for name, ghz in channels
            ],
            "data": {"maps": dict(zip(names, map(list, self.maps), strict=True))},
            "remove_dipole": False,
            "responses": [{"name": "true_cib", "sed": sed | {"beta": self.beta}}],
            "needlets": {"type": "cosine", "peaks": [0, self.lmax // 2, self.lmax + 1]},
            "ilc": {
                "preserve": ["tsz"],
                "variants": {"nocib": {"preserve": "tsz", "deproject": ["true_cib"]}},
                "bias_tolerance": 0.02 * (32 / self.nside) ** 2,
                "exclude_centre": True,
            },
            "weights": {"tolerance": 1e-3},
            "bandpowers": {"mask": self.masks["analysis"], "edges": self.edges},
        }
