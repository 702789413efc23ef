"""Three channels in CAR on a patch, made by pixell alone. It is just large enough to be cut."""

from functools import cache

import healpy as hp
import numpy as np
import pandas as pd
from pixell import curvedsky, enmap

import nilcps

LMAX, ARCMIN = 520, np.radians(1 / 60)
ELL = np.arange(LMAX + 1)
# GHz, FWHM in arcmin and µK arcmin.
CHANNELS = {"f097": (97, 24, 30), "f149": (149, 16, 35), "f225": (225, 12, 100)}
SPECTRA = {"cmb": 2e-9 / (ELL + 5.0) ** 2, "tsz": 1e-13 / (ELL + 50.0), "cib": 1e-12 / (ELL + 50.0)}
CIB = {"type": "modified_blackbody", "beta": 1.5, "temperature_k": 24, "reference_ghz": 149}
# The declinations in degrees, and the half-width in right ascension.
PLACES = {"across RA = 0": ((-35, -19), 13), "over a pole": ((77, 90), 180)}
TAPER_DEG = 2


@cache
def sky_alm(name):
    seed = list(SPECTRA).index(name)
    drawn = curvedsky.rand_alm(SPECTRA[name] * (ELL > 1), lmax=LMAX, seed=seed)
    return drawn + 2 * sky_alm("tsz") if name == "cib" else drawn


class DeepField:
    def __init__(self, place="across RA = 0"):
        (south, north), half_width = PLACES[place]
        whole = enmap.zeros(*enmap.fullsky_geometry(res=np.pi / 1080, variant="fejer1"))
        dec, ra = np.degrees(whole.posmap())
        rows = np.flatnonzero((south < dec[:, 0]) & (dec[:, 0] < north))
        columns = np.flatnonzero(np.abs(ra[0]) <= half_width + 180 * (half_width == 180))
        box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        self.blank, self.dec, self.ra = whole[box].copy(), dec[box], ra[box]
        depth = self.dec - south
        if north < 90:
            along = (half_width - np.abs(self.ra)) * np.cos(np.radians(self.dec))
            depth = np.minimum(np.minimum(depth, north - self.dec), along)
        self.mask = self.blank + np.sin(np.pi / 2 * np.clip((depth - 0.2) / TAPER_DEG, 0, 1)) ** 2

    def seen(self, alm, fwhm_arcmin):
        beam = hp.gauss_beam(fwhm_arcmin * ARCMIN, LMAX)
        return curvedsky.alm2map(hp.almxfl(alm, beam), self.blank.copy())

    def in_channels(self, y):
        sed = CIB if y == "cib" else y
        return {
            name: nilcps.spectral_response(sed, [ghz])[0] * self.seen(sky_alm(y), fwhm)
            for name, (ghz, fwhm, _) in CHANNELS.items()
        }

    def maps(self, splits=2, cib_factor=1):
        """``cib_factor`` multiplies the CIB's pixels."""
        rng, maps = np.random.default_rng(0), {}
        cmb, tsz, cib = map(self.in_channels, SPECTRA)
        for name, (*_, level) in CHANNELS.items():
            signal = cmb[name] + tsz[name] + cib_factor * cib[name]
            rms = 1e-6 * level * ARCMIN * np.sqrt(splits / self.blank.pixsizemap())
            maps[name] = [signal + rms * rng.normal(size=signal.shape) for _ in range(splits)]
        return maps

    def peaks(self, count=300):
        """A catalogue of the pixels where y is highest."""
        y = self.seen(sky_alm("tsz"), 24) * (self.mask == 1) / (1 + 9 * (self.dec > 88))
        chosen = np.argsort(y, axis=None)[: -10 * count : -10]
        return pd.DataFrame({"RA": self.ra.flat[chosen] % 360, "DEC": self.dec.flat[chosen]})

    def config(self, maps=None, **changes):
        keys = "frequency_ghz", "beam_fwhm_arcmin", "noise_uk_arcmin"
        ilc = {"preserve": ["tsz"], "beam_fwhm_arcmin": 24, "bias_tolerance": 0.05}
        return {
            "nside": 512,
            "lmax": LMAX,
            "splits": 2,
            "frame": "equatorial",
            "channels": [
                {"name": name, **dict(zip(keys, row, strict=True))}
                for name, row in CHANNELS.items()
            ],
            "data": {"maps": maps or self.maps()},
            "mask": self.mask,
            "needlets": {"type": "cosine", "peaks": [0, 140, 300, LMAX + 1]},
            "bandpowers": {"edges": [60, 160, 260, 360, 460]},
            **changes,
            "ilc": ilc | changes.get("ilc", {}),
        }

    def on_disk(self, value, path="f"):
        """The config with a file for each of its maps and tables."""
        if isinstance(value, dict):
            return {key: self.on_disk(item, f"{path}_{key}") for key, item in value.items()}
        if isinstance(value, list):
            return [self.on_disk(item, f"{path}_{at}") for at, item in enumerate(value)]
        if isinstance(value, pd.DataFrame):
            value.to_csv(f"{path}.csv", index=False)
            return f"{path}.csv"
        if isinstance(value, enmap.ndmap):
            enmap.write_map(f"{path}.fits", value, extra={"BUNIT": "K"} if "_data_" in path else {})
            return f"{path}.fits"
        return value
