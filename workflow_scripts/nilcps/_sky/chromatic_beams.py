"""Beams that change across a band, so that each spectrum is seen through a beam of its own."""

import numpy as np

from nilcps._sky.responses import Band, Spectrum, cmb
from nilcps._types import Array

# The beam is taken at one frequency in each of so many parts of the band.
_PARTS = 64
LONGEST_STRETCH = 1.5
"""The beam is needed to this multiple of ℓ. Frequencies that need more pass next to nothing."""


def band_averaged_beam(
    beam: Array, alpha: float, reference_ghz: float, band: Band, spectrum: Spectrum, lmax: int
) -> Array:
    """∫ τ I B(ℓ, ν) dν / ∫ τ I dν, with B(ℓ, ν) = ``beam``(ℓ (ν / reference)^(−alpha / 2))."""
    assert band.bandpass is not None, "the config requires one"
    frequency, transmission = band.bandpass
    steps = np.diff(frequency, prepend=frequency[0], append=frequency[-1])
    passed = transmission * (steps[1:] + steps[:-1]) / 2
    # Each part passes as much of the CMB. Its two signs stay apart, as a spectrum may have a null.
    intensity, of_cmb = passed * spectrum(frequency), np.cumsum(np.abs(passed) * cmb(frequency))
    parts = 2 * np.floor(_PARTS * of_cmb / of_cmb[-1]).astype(np.intp) + (intensity < 0)
    shares = np.bincount(parts, intensity)
    stretches = np.bincount(parts, intensity * (frequency / reference_ghz) ** (-alpha / 2))
    ell, result = np.arange(lmax + 1), np.zeros(lmax + 1)
    for share, stretch in zip(shares[shares != 0], stretches[shares != 0], strict=True):
        result += share * np.interp(ell * stretch / share, np.arange(len(beam)), beam)
    return result / shares.sum()
