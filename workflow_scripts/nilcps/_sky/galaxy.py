"""A polarised Galaxy that needs no template: dust and synchrotron.

Each is a Gaussian field times an envelope that rises towards the plane and a lognormal
modulation that the two share. Its spectral index varies over the sky.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nilcps._sky.random_fields import gaussian_alm, power_law_spectrum
from nilcps._sphere.grid import Grid
from nilcps._sphere.harmonics import FULL_SKY, alm_size, modes
from nilcps._types import Array

Streams = Callable[[str], np.random.Generator]

_PIVOT = 80
_MICROKELVIN_SQUARED = 1e-12
# The envelope is 1 / sin|b| for a slab, cut off at this sine near the plane.
_PLANE_THICKNESS = 0.05
# The amplitudes are those of the sky beyond this latitude.
_CLEAN_LATITUDE = math.radians(30)
# The modulation and the index have power up to here, with C_ℓ ∝ ℓ⁻³.
_PATTERN_LMAX = 48
ENVELOPE_DEGREE = 4 * _PATTERN_LMAX
"""What the envelope adds to the degree of the grid."""
_MODULATION = 0.4
# Of dust with synchrotron, and of intensity with E.
_CORRELATION = 0.2
_T_WITH_E = 0.35
_T_OVER_E = 60
# The mean intensity over its rms, which keeps it positive nearly everywhere.
_T_OFFSET = 3
_INDEX_SAMPLES = 129


@dataclass(frozen=True)
class Emission:
    """D_ℓ in µK_CMB² at ℓ = 80 and the reference frequency, each with its slope."""

    ee: tuple[float, float]
    bb: tuple[float, float]


# The model of Wolz et al. (2024), at 353 and 23 GHz.
EMISSIONS = {
    "dust": Emission(ee=(56, -0.32), bb=(28, -0.16)),
    "synchrotron": Emission(ee=(9, -0.7), bb=(1.6, -0.93)),
}


def galactic_alm(
    emission: Emission,
    response: Callable[[float], Array],
    index_rms: float,
    lmax: int,
    polarised: bool,
    of_component: Streams,
    galactic: Streams,
) -> Array:
    """T, or E and B, in K_CMB without a beam, with shape (row, channel, coefficient).

    Parameters
    ----------
    response
        Of each channel, as a function of the change in the spectral index.
    own, galactic
        Generators by name: this component's, and those that both components draw from.
    """

    def correlated(name: str, spectrum: Array) -> Array:
        independent, common = (
            gaussian_alm(spectrum, source(name)) for source in (of_component, galactic)
        )
        return math.sqrt(1 - _CORRELATION) * independent + math.sqrt(_CORRELATION) * common

    ee, bb = (
        _MICROKELVIN_SQUARED * power_law_spectrum(*law, _PIVOT, lmax)
        for law in (emission.ee, emission.bb)
    )
    grid = Grid(2 * lmax + ENVELOPE_DEGREE)
    e_modes = correlated("E", ee)
    if polarised:
        pixels = grid.stokes(np.array([e_modes, correlated("B", bb)]))
    else:
        t_modes = _T_WITH_E * e_modes + math.sqrt(1 - _T_WITH_E**2) * correlated("T", ee)
        rms = math.sqrt(modes(lmax) @ ee / FULL_SKY)
        pixels = math.sqrt(_T_OVER_E) * (grid.synthesise(t_modes[None]) + _T_OFFSET * rms)
    pixels *= _envelope(grid)[:, None]
    pixels *= np.exp(_MODULATION * _pattern(grid, galactic("modulation")) - _MODULATION**2)

    change = index_rms * _pattern(grid, of_component("index"))
    samples = np.linspace(change.min(), change.max(), _INDEX_SAMPLES)
    # Every pixel looks up the same two samples in each channel.
    position = np.interp(change, samples, np.arange(_INDEX_SAMPLES)) if index_rms else 0 * change
    below = np.minimum(position.astype(np.intp), _INDEX_SAMPLES - 2)
    position -= below
    del change
    responses = np.transpose([response(float(sample)) for sample in samples])
    alm = np.empty((len(pixels), len(responses), alm_size(lmax)))
    for channel, gains in enumerate(responses):
        seen = pixels * (gains[below] + position * np.diff(gains)[below])
        alm[:, channel] = grid.e_and_b(seen, lmax) if polarised else grid.analyse(seen, lmax)
        del seen
    return alm


def _envelope(grid: Grid) -> Array:
    """For each ring. Its square averages to 1 at high latitudes."""
    low = math.sin(_CLEAN_LATITUDE)
    integral = (math.atan(1 / _PLANE_THICKNESS) - math.atan(low / _PLANE_THICKNESS)) / (1 - low)
    return np.sqrt(_PLANE_THICKNESS / integral) / np.hypot(
        np.cos(grid.colatitudes), _PLANE_THICKNESS
    )


def _pattern(grid: Grid, rng: np.random.Generator) -> Array:
    """Pixels of a smooth Gaussian field with unit variance."""
    spectrum = power_law_spectrum(1, -1, 1, _PATTERN_LMAX)
    return grid.synthesise(
        gaussian_alm(spectrum * FULL_SKY / (modes(_PATTERN_LMAX) @ spectrum), rng)
    )
