"""Maps that healpy and pixell make, for the tests of the public objects."""

import healpy as hp
import numpy as np

import nilcps

NSIDE, LMAX = 32, 40
GHZ, FWHM = [90, 150, 220], [200, 160, 120]
FILTERS = nilcps.cosine_needlets([0, 20, 41], LMAX)
SETTINGS = {
    "frequencies_ghz": GHZ,
    "filters": FILTERS,
    "preserve": ["cmb", "tsz"],
    "beam_fwhm_arcmin": FWHM,
    "bias_tolerance": 0.05,
}


def random_alm(rng, *shape, lmax=LMAX):
    """White, and without a monopole or a dipole."""
    ell, m = hp.Alm.getlm(lmax)
    real, imaginary = rng.normal(size=(2, *shape, len(ell)))
    return (real + 1j * imaginary * (m > 0)) * (ell > 1)


def smoothed(alm, fwhm_arcmin):
    beam = hp.gauss_beam(np.radians(fwhm_arcmin / 60), LMAX)
    return alm * beam[hp.Alm.getlm(LMAX)[0]]


def components_alm(seed, fields=()):
    """By component, with shape (channel, *fields, alm), at each channel's beam."""
    rng = np.random.default_rng(seed)
    cmb, tsz = 1e-6 * random_alm(rng, *fields), 1e-7 * random_alm(rng, *fields)
    response = nilcps.spectral_response("tsz", GHZ)
    return {
        "cmb": np.array([smoothed(cmb, fwhm) for fwhm in FWHM]),
        "tsz": np.array([g * smoothed(tsz, fwhm) for g, fwhm in zip(response, FWHM, strict=True)]),
        "noise": 1e-7 * random_alm(rng, len(GHZ), *fields),
    }


def in_healpix(alm, nside=NSIDE):
    return np.array([hp.alm2map(channel, nside) for channel in alm])


def components(seed, fields=()):
    return {name: in_healpix(alm) for name, alm in components_alm(seed, fields).items()}


def observed(seed, fields=()):
    return sum(components(seed, fields).values())
