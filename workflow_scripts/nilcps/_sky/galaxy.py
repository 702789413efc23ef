"""Galactic foregrounds from PySM, an optional dependency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.responses import Band
from nilcps._types import Array

# PySM evaluates the sky once per sample, and measured bandpasses have thousands.
_BANDPASS_SAMPLES = 32


def galactic_maps(presets: Sequence[str], bands: Sequence[Band], nside: int) -> Array:
    """HEALPix maps in K_CMB of PySM's preset models, one per band, without a beam."""
    import pysm3
    from astropy.utils import data

    try:
        with data.conf.set_temp("allow_internet", False):
            sky = pysm3.Sky(nside=nside, preset_strings=list(presets))
    except KeyError as error:
        raise InputError(f"presets: PySM has no model {error}. Use names like d1 or s1.") from None
    except OSError as error:
        raise InputError(
            f"presets: a template of {', '.join(presets)} is not on this machine, and nilcps "
            f"downloads nothing. Put PySM's data in the folder that PYSM_LOCAL_DATA names. "
            f"PySM said: {error}"
        ) from None
    return np.array([_emission(sky, band) for band in bands])


def _emission(sky: Any, band: Band) -> Array:
    import pysm3.units

    def rayleigh_jeans(frequency: float) -> Array:
        emission = sky.get_emission(frequency * pysm3.units.GHz)[0]
        return np.asarray(emission.to_value(pysm3.units.K_RJ), dtype=np.float64)

    frequencies, shares = _slices_of_equal_weight(band)
    total = sum(share * rayleigh_jeans(f) for f, share in zip(frequencies, shares, strict=True))
    return band.kelvin_per_rayleigh_jeans() * np.asarray(total)


def _slices_of_equal_weight(band: Band) -> tuple[Array, Array]:
    """Frequencies and weights that average a Rayleigh–Jeans temperature over the band."""
    if band.bandpass is None:
        return np.array([band.frequency_ghz]), np.ones(1)
    frequency, transmission = band.bandpass
    weight = np.clip(transmission, 0, None) * frequency**2 * np.gradient(frequency)
    weight /= weight.sum()
    slices = ((np.cumsum(weight) - weight / 2) * _BANDPASS_SAMPLES).astype(int)
    shares = np.bincount(slices, weight).astype(np.float64)
    used = shares > 0
    return np.bincount(slices, weight * frequency)[used] / shares[used], shares[used]
