"""One polarised sky, and small files in the layouts that surveys use."""

import healpy as hp
import numpy as np
from astropy.io import fits
from pixell import curvedsky, enmap

from nilcps._pipeline.simulator import simulator_of
from nilcps._sphere.harmonics import to_complex
from support import heights, setup_of, small_config

NSIDE, LMAX = 16, 12
FLIP_U = np.array([1, 1, -1])
STOKES_AXIS = {"CTYPE3": "STOKES", "CRPIX3": 1, "CRVAL3": 1, "CDELT3": 1}


def random_alms(seed, lmax=LMAX, spectra=None):
    """T, E and B in K. By default they are white, from ℓ = 2."""
    ell, m = hp.Alm.getlm(lmax)
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 3, len(ell)))
    sigmas = 1e-5 * (ell > 1) if spectra is None else np.sqrt(spectra[:, ell])
    return sigmas * np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))


ALMS = random_alms(0)
IQU = hp.alm2map(ALMS, NSIDE)
# Of a pixel, in K².
VARIANCE = (1e-6 * (10 + 5 * heights(NSIDE))) ** 2


def in_car(alms=ALMS, degrees=5, variant="fejer1"):
    shape, wcs = enmap.fullsky_geometry(np.radians(degrees), variant=variant)
    return curvedsky.alm2map(alms, enmap.zeros((3, *shape), wcs))


def plain_table(columns, units="", name=None, **cards):
    units = [units] * len(columns) if isinstance(units, str) else units
    made = [
        fits.Column(key, "K" if np.asarray(values).dtype.kind == "i" else "D", unit, array=values)
        for (key, values), unit in zip(columns.items(), units, strict=True)
    ]
    return fits.BinTableHDU.from_columns(made, fits.Header(cards), name=name)


def table(columns, units="K", name=None, **cards):
    cards = {"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": NSIDE} | cards
    return plain_table(columns, units, name, **cards)


def image(planes, wcs, name=None, **cards):
    return fits.ImageHDU(np.asarray(planes), fits.Header(dict(wcs.to_header()) | cards), name)


def write(path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path, overwrite=True)
    return path


def named(names, rows):
    return dict(zip(names.split(), rows, strict=True))


def spt_weights(shape):
    """Positive matrices that differ from pixel to pixel, with shape (3, 3, *shape)."""
    factors = np.random.default_rng(1).normal(size=(3, 6, *shape))
    return np.einsum("ik...,jk...->ij...", factors, factors)


def spt_flat(path, stokes, weights=None, **cards):
    """As spt3g_software writes it: in mK and IAU, and times its weights if it has any."""
    cards = {"MAPTYPE": "FLAT", "UNITS": "Tcmb", "POLAR": True, "POLCCONV": "IAU"} | cards
    cards.setdefault("WEIGHTED", weights is not None)
    planes, hdus = 1e3 * FLIP_U[:, None, None] * np.asarray(stokes), []
    if weights is not None:
        planes = np.einsum("ij...,j...->i...", weights, planes)
        for i, j in zip(*np.triu_indices(3), strict=True):
            keywords = {"ISWEIGHT": True, "WTYPE": "TQU"[i] + "TQU"[j]}
            hdus.append(image(weights[i, j], stokes.wcs, **cards, **keywords))
    skies = (
        image(plane, stokes.wcs, **cards, ISWEIGHT=False, POLTYPE=letter)
        for letter, plane in zip("TQU", planes, strict=True)
    )
    return write(path, *skies, *hdus)


def one_channel(entry=None, channel=None, **top):
    """T, E and B of a channel called a, whose one component has these keys."""
    config = small_config(nside=NSIDE, fields=["T", "E", "B"])
    config["channels"] = [{"name": "a", "frequency_ghz": 90} | (channel or {})]
    config["components"] = [{"name": "sky"} | entry] if entry else config["components"][1:]
    return config | top


def alms_of(config, name="sky", sky="model", channel=0):
    """Of each field of a component, as it enters a channel."""
    fields = simulator_of(setup_of(config), sky).draw()[name]
    return np.array([to_complex(of_field.in_channels()[channel]) for of_field in fields.values()])


def variances_of(config, channel=0):
    """Of the pixels of the noise that would be drawn in K², for T and for polarisation."""
    makers = simulator_of(setup_of(config)).makers.values()
    noises = [maker.observation.noises[channel] for maker in makers]
    return np.array(
        [n.spectrum(0) * n.pattern.values / n.pattern.pixelisation.areas() for n in noises]
    )
