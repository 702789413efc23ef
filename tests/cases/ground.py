"""A satellite in HEALPix and a ground telescope in CAR, made by healpy and pixell alone."""

import healpy as hp
import numpy as np
from pixell import curvedsky, enmap

import nilcps

NSIDE, LMAX = 32, 64
ELL = np.arange(LMAX + 1)
SPECTRA = {"cmb": 1e-9 / (ELL + 5.0) ** 2, "tsz": 2e-14 / (ELL + 5.0), "cib": 1e-13 / (ELL + 5.0)}
# GHz, arcmin and µK arcmin.
SPACE = {"s100": (100, 150, 1500), "s143": (143, 120, 1000), "s353": (353, 120, 3000)}
GROUND = {"g090": (95, 60, 100), "g150": (150, 60, 100)}
NAMES = [*SPACE, *GROUND]
# The ground telescope sees the sky north of this declination.
EDGE = -20
GEOMETRY = enmap.fullsky_geometry(res=np.radians(1.25))
DECLINATION = np.degrees(enmap.posmap(*GEOMETRY)[0])
FOOTPRINT = 1.0 * (DECLINATION > EDGE)
LATITUDE = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)[1]
INSIDE, OUTSIDE = LATITUDE > EDGE + 50, LATITUDE < EDGE - 5


def beam(fwhm_arcmin):
    return hp.gauss_beam(np.radians(fwhm_arcmin / 60), LMAX)


def draw(seed, spectra=SPECTRA):
    rng, (ell, m) = np.random.default_rng(seed), hp.Alm.getlm(LMAX)
    unit = rng.normal(size=(len(spectra), len(ell), 2)) @ [1, 1j]
    unit = np.where(m == 0, unit.real, unit / np.sqrt(2)) * (ell > 1)
    return {
        name: row * np.sqrt(spectra[name][ell]) for name, row in zip(spectra, unit, strict=True)
    }


def observe(sky, seed=None, channels=SPACE | GROUND):
    """One map for each channel, on the whole sky. It has noise if it has a ``seed``."""
    maps, rng = {}, np.random.default_rng(seed)
    for name, (ghz, fwhm, level) in channels.items():
        alm = sum(nilcps.spectral_response(y, [ghz])[0] * alm for y, alm in sky.items())
        alm = hp.almxfl(alm, beam(fwhm))
        if seed is not None:
            white = np.full(LMAX + 1, np.radians(1e-6 * level / 60) ** 2)
            alm += draw(rng.integers(1 << 30), {"noise": white})["noise"]
        is_car = name in GROUND
        maps[name] = (
            curvedsky.alm2map(alm, enmap.zeros(*GEOMETRY)) if is_car else hp.alm2map(alm, NSIDE)
        )
    return maps


def cut(maps, blank=np.nan):
    """As the ground telescope has them."""
    return maps | {n: enmap.enmap(np.where(FOOTPRINT, maps[n], blank), GEOMETRY[1]) for n in GROUND}


def config(maps, ground=None, channels=SPACE | GROUND, **changes):
    """``ground`` has the further keys of each ground channel."""
    keys = "frequency_ghz", "beam_fwhm_arcmin", "noise_uk_arcmin"
    return (
        {
            "nside": NSIDE,
            "lmax": LMAX,
            "channels": [
                {"name": name, **dict(zip(keys, channels[name], strict=True))}
                | (ground or {} if name in GROUND else {})
                for name in maps
            ],
            "data": {"maps": maps},
            "remove_dipole": False,
            "needlets": {"type": "cosine", "peaks": [0, 12, 36, LMAX + 1]},
            "terms": {"granularity": "block"},
        }
        | changes
        | {
            "ilc": {"preserve": ["cmb", "tsz"], "beam_fwhm_arcmin": 120, "bias_tolerance": 0.03}
            | changes.get("ilc", {})
        }
    )


def solved(config):
    """The ILC, its weights, and its maps of the data."""
    ilc = nilcps.Ilc.from_config(config)
    data = ilc.prepare()
    weights = ilc.fit(data)
    return ilc, weights, weights.apply(data)


def truth(alm, fwhm_arcmin=120):
    return hp.alm2map(hp.almxfl(alm, beam(fwhm_arcmin)), NSIDE)


def as_model(sky, pixels=lambda alm: hp.alm2map(alm, NSIDE)):
    """Components from arrays, with simulated noise."""
    entries = [{"name": y, "sed": y, "map": pixels(alm)} for y, alm in sky.items()]
    return [*entries, {"name": "noise", "simulate": "noise"}]
