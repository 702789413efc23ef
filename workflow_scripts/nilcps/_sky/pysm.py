"""Foregrounds from PySM, an optional dependency."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.responses import Band
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import alm_size, filtered
from nilcps._sphere.pixel_window import pixel_window
from nilcps._types import Array
from nilcps._warnings import warn

# PySM evaluates the sky once per sample, and measured bandpasses have thousands.
_BANDPASS_SAMPLES = 32
# These compute their maps at the pixels' centres. All others average a template into the pixels.
_SYNTHESISED = ("Realization", "CMBLensed", "CMBDipole")
_LINES = "COLines"
_USUAL_NSIDE, _LARGE_NSIDE = 512, 2048
# PySM's memory: numba's, and maps as it reads a template, as it evaluates one, and for each layer.
_OF_THE_LIBRARY, _MAPS_IN_READING, _MAPS_AT_WORK, _MAPS_IN_A_LAYER = 2e7, 8, 23, 5


def preset_alm(
    presets: Sequence[str],
    bands: Sequence[Band],
    lmax: int,
    polarised: bool,
    rng: np.random.Generator,
) -> Array:
    """T, or E and B, of PySM's models in K_CMB without a beam: (row, channel, coefficient)."""
    total = np.zeros((1 + polarised, len(bands), alm_size(lmax)))
    for name, seed in zip(presets, rng.integers(2**31, size=len(presets)), strict=True):
        with _offline(name):
            alm = _one_preset(name, bands, lmax, polarised, int(seed))
        total[..., : alm.shape[-1]] += alm
    return total


def peak_numbers(presets: Sequence[str], bands: Sequence[Band], lmax: int) -> float:
    """How many float64 PySM holds at once. It reads a template whole, whatever ``lmax`` is."""
    from pysm3.sky import PRESET_MODELS

    _check_presets(presets, bands)
    peaks = []
    for settings in (PRESET_MODELS[name] for name in presets):
        nside = _working_nside(lmax)
        if settings.get("class", "").endswith(_SYNTHESISED):
            native = _LARGE_NSIDE * ("galplane_fix" in settings)
        else:
            native = _usual_nside(settings, nside)
            nside = min(nside, native)
        maps = _MAPS_AT_WORK + _MAPS_IN_A_LAYER * int(settings.get("num_layers", 0))
        peaks.append(12 * max(_MAPS_IN_READING * native**2, maps * nside**2))
    return _OF_THE_LIBRARY + max(peaks)


def _check_presets(presets: Sequence[str], bands: Sequence[Band]) -> None:
    from pysm3.sky import PRESET_MODELS

    for name in presets:
        if name not in PRESET_MODELS:
            raise InputError(f"presets: PySM has no model {name!r}. Use names like d1 or s1.")
        if PRESET_MODELS[name].get("class") == _LINES and all(b.bandpass is None for b in bands):
            raise InputError(
                f"presets: {name} is made of lines, which a channel of one frequency never sees. "
                "Give the channels a bandpass_file."
            )


@contextmanager
def _offline(name: str) -> Iterator[None]:
    """Some models fetch their templates only when they are evaluated."""
    from astropy.utils import data

    state = np.random.get_state()  # noqa: NPY002 (PySM draws from the global generator.)
    try:
        with data.conf.set_temp("allow_internet", False):
            yield
    except OSError as error:
        raise InputError(
            f"presets: a template of {name} is not on this machine, and nilcps downloads nothing. "
            f"Put PySM's data in the folder that PYSM_LOCAL_DATA names. PySM said: {error}"
        ) from None
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _one_preset(name: str, bands: Sequence[Band], lmax: int, polarised: bool, seed: int) -> Array:
    import pysm3

    _check_presets([name], bands)
    settings = copy.deepcopy(pysm3.sky.PRESET_MODELS[name])
    kind = settings.get("class", "")
    if kind.endswith("Realization"):
        settings["seeds"] = [seed, seed + 1, seed + 2]
    if "cmb_seed" in settings:
        settings["cmb_seed"] = seed
    nside = _working_nside(lmax)
    window = np.ones(lmax + 1)
    if not kind.endswith(_SYNTHESISED):
        native = _template_nside(settings, nside)
        nside = min(nside, native)
        if lmax > healpix.highest_lmax(nside):
            lmax = healpix.highest_lmax(nside)
            warn("PySM's %s has nside %d, and so no power beyond ℓ = %d.", name, nside, lmax)
        window = pixel_window(nside, lmax) / pixel_window(native, lmax)

    sky = pysm3.Sky(nside=nside, component_config={name: settings})
    alm = []
    for band in bands:
        np.random.seed([seed, round(1e3 * band.frequency_ghz)])  # noqa: NPY002
        stokes = _emission(sky, band, every_sample=kind == _LINES)
        alm.append(healpix.from_map(stokes[1:] if polarised else stokes[:1], lmax))
    if not polarised and not np.any(alm):
        warn("PySM's %s emits nothing in any channel's band.", name)
    return filtered(np.array(alm).swapaxes(0, 1), 1 / window)


def _working_nside(lmax: int) -> int:
    """Averaging into pixels aliases little of a sky that has at most ℓ = nside / 2 in use."""
    return min(healpix.lowest_nside(6 * lmax - 1), max(_LARGE_NSIDE, healpix.lowest_nside(lmax)))


def _usual_nside(settings: dict[str, Any], wanted: int) -> int:
    """Of a model's templates, as PySM publishes them."""
    if available := settings.get("available_nside"):
        return int(min((n for n in available if n >= wanted), default=max(available)))
    if settings.get("class") == _LINES:
        return _USUAL_NSIDE if wanted <= _USUAL_NSIDE else _LARGE_NSIDE
    return int(settings.get("max_nside", _USUAL_NSIDE))


def _template_nside(settings: dict[str, Any], wanted: int) -> int:
    """The resolution of the file that a model would average or repeat into pixels of ``wanted``."""
    from astropy.io import fits
    from pysm3.utils import RemoteData

    usual = _usual_nside(settings, wanted)
    if settings.get("class") == _LINES:
        path = f"co/HFI_CompMap_CO-Type1_{usual}_R2.00_ring.fits"
    else:
        first = settings if "class" in settings else next(iter(settings.values()))
        path = first.get("map_I") or first.get("map_IQU") or "{}"
    return usual if "{" in path else int(fits.getval(RemoteData().get(path), "NSIDE", 1))


def _emission(sky: Any, band: Band, every_sample: bool) -> Array:
    """I, Q and U in K_CMB."""
    from pysm3 import units

    frequencies, transmission = _samples(band, every_sample)
    emission = sky.get_emission(frequencies * units.GHz, transmission).to_value(units.K_RJ)
    rows = np.atleast_2d(np.asarray(emission, dtype=np.float64))
    return band.kelvin_per_rayleigh_jeans() * np.pad(rows, [(0, 3 - len(rows)), (0, 0)])


def _samples(band: Band, every_sample: bool) -> tuple[Array, Array | None]:
    """A bandpass for PySM's trapezoid rule: all of it for lines, or slices of equal weight."""
    if band.bandpass is None:
        return np.array([band.frequency_ghz]), None
    frequency, transmission = band.bandpass
    if every_sample:
        return frequency, transmission
    weight = np.clip(transmission, 0, None) * frequency**2 * np.gradient(frequency)
    weight /= weight.sum()
    slices = ((np.cumsum(weight) - weight / 2) * _BANDPASS_SAMPLES).astype(int)
    shares = np.bincount(slices, weight).astype(np.float64)
    used = shares > 0
    centres = np.bincount(slices, weight * frequency)[used] / shares[used]
    if len(centres) == 1:
        return centres, None
    steps = np.diff(centres)
    return centres, shares[used] / centres**2 / (np.append(steps, 0) + np.append(0, steps))
