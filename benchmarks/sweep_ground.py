"""A fourth channel for the sweep: a ground telescope's CAR map, made by pixell and healpy alone."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import healpy as hp
import numpy as np
from numpy.typing import NDArray
from pixell import curvedsky, enmap

Array = NDArray[np.float64]

GROUND_OPTIONS: dict[str, tuple[Any, ...]] = {
    "footprint": (False, True),
    "channel_lmin": (False, True),
    "transfer": (False, True),
    "fourier_filter": (None, "lost", "refilled"),
    "chromatic": (False, True),
}
NAME, GHZ, DUST = "ground", 150.0, 1.0
BANDPASS = np.column_stack([np.linspace(110, 190, 41), np.ones(41)])
ALPHA, REFERENCE_GHZ = 2.0, 130.0
# In K, and in degrees.
STRIPES, LOWEST_DECLINATION = 1e-3, -55


def has_ground(choice: dict[str, Any]) -> bool:
    return any(choice[option] for option in GROUND_OPTIONS)


def blackbody(ghz: Any, beta: float) -> Any:
    """Modified, and at 24 K. It is in K_CMB, and 1 at 150 GHz."""

    def response(nu: Any) -> Any:
        return nu ** (beta - 1) / np.expm1(nu / 500.08) * np.sinh(nu / 56.8 / 2) ** 2

    return response(ghz) / response(GHZ)


@cache
def footprint(lmax: int) -> Any:
    """In pixels that hold twice ``lmax``."""
    declinations = enmap.posmap(*enmap.fullsky_geometry(res=np.pi / (2 * lmax)))[0]
    return 1.0 * (declinations > np.radians(LOWEST_DECLINATION))


@dataclass(frozen=True)
class Ground:
    choice: dict[str, Any]
    lmax: int
    fwhm_arcmin: float
    noise_uk_arcmin: float

    def _transfer(self, lmax: int) -> Array:
        return np.minimum(0.5 + 0.4 * np.arange(lmax + 1) / self.lmax, 1)

    def _beam(self, lmax: int, beta: float | None = None) -> Array:
        """The CMB's. With ``beta``, that of such dust, times its response."""
        sigma = np.radians(self.fwhm_arcmin / 60) / np.sqrt(8 * np.log(2))
        is_chromatic = self.choice["chromatic"]
        ghz = BANDPASS[:, 0] if is_chromatic else np.full(2, GHZ)
        ell = np.outer(np.arange(lmax + 1), (ghz / REFERENCE_GHZ) ** (-is_chromatic * ALPHA / 2))
        x = ghz / 56.8
        weights = x**4 * np.exp(x) / np.expm1(x) ** 2
        beams = np.exp(-ell * (ell + 1) * sigma**2 / 2)
        response = 1 if beta is None else blackbody(ghz, beta)
        return np.trapezoid(beams * response * weights) / np.trapezoid(weights)

    def dust_alms(self, alms: Any, beta: float | None) -> Any:
        """What `observe` must get to show that dust."""
        if beta is None:
            return DUST * alms
        lmax = hp.Alm.getlmax(alms.shape[-1])
        return np.array([hp.almxfl(alm, self._beam(lmax, beta) / self._beam(lmax)) for alm in alms])

    def channel(self) -> dict[str, Any]:
        choice, ell = self.choice, np.arange(2 * self.lmax + 1)
        refill = (
            {"refill_from": "f150", "refill_lmax": self.lmax}
            if choice["fourier_filter"] == "refilled"
            else {}
        )
        keys = {
            "footprint": {"mask": footprint(self.lmax), "apodise_deg": 12 * 32 / self.lmax},
            "channel_lmin": {"lmin": 1},
            "transfer": {"transfer_file": np.column_stack([ell, self._transfer(ell[-1])])},
            "fourier_filter": {"fourier_filter": {"kx": 1.5, "ky": 1} | refill},
            "chromatic": {
                "bandpass_file": BANDPASS,
                "beam_chromaticity": {"alpha": ALPHA, "reference_ghz": REFERENCE_GHZ},
            },
        }
        return {
            "name": NAME,
            "frequency_ghz": GHZ,
            "beam_fwhm_arcmin": self.fwhm_arcmin,
            "noise_uk_arcmin": self.noise_uk_arcmin,
        } | {key: value for option in keys if choice[option] for key, value in keys[option].items()}

    def observe(self, alms: Any, rng: np.random.Generator, splits: int) -> list[Any]:
        """Each split, with rows for I or for I, Q and U."""
        lmax, (shape, wcs) = hp.Alm.getlmax(alms.shape[-1]), footprint(self.lmax).geometry
        window = self._beam(lmax) * (self._transfer(lmax) if self.choice["transfer"] else 1)
        seen = np.array([hp.almxfl(alm, window) for alm in alms])
        sky = curvedsky.alm2map(seen, enmap.zeros((len(alms), *shape), wcs))
        if self.choice["fourier_filter"]:
            sky += STRIPES * rng.standard_normal((len(alms), shape[0], 1))
        if self.choice["footprint"]:
            sky[:, footprint(self.lmax) == 0] = np.nan
        level = 1e-6 * np.radians(self.noise_uk_arcmin / 60) * np.sqrt([1, 2, 2][: len(alms)])
        rms = np.multiply.outer(level, np.sqrt(splits / enmap.pixsizemap(shape, wcs)))
        return [sky + rms * rng.standard_normal(sky.shape) for _ in range(splits)]
