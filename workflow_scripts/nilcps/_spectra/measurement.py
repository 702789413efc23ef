"""The bandpowers of one sky's ILC maps, with their covariance and the null tests."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import Decoupler, Pairs, smoothed
from nilcps._sphere.harmonics import cross_spectra
from nilcps._terms.propagation import Propagated
from nilcps._types import Array

AUTO, CROSS_SPLIT = "auto", "cross_split"


@dataclass(frozen=True)
class Estimate:
    """Bandpowers with shape (spectrum, bin), and the covariance of them all, flattened."""

    power: Array
    covariance: Array

    @property
    def error(self) -> Array:
        return np.sqrt(np.clip(np.diag(self.covariance), 0, None)).reshape(self.power.shape)

    def of(self, spectrum: int) -> "Estimate":
        own = slice(spectrum * self.power.shape[1], (spectrum + 1) * self.power.shape[1])
        return Estimate(self.power[[spectrum]], self.covariance[own, own])


Measurement = dict[str, Estimate]
"""By estimator, for ``Layout.pairs``; and, with splits, each null test for each map."""

NULL_TESTS = ("half_difference", "mean_times_difference")


def best_estimator(measurement: Measurement) -> str:
    return CROSS_SPLIT if CROSS_SPLIT in measurement else AUTO


def best_estimate(measurement: Measurement) -> Estimate:
    return measurement[best_estimator(measurement)]


def under_mask(part: Propagated, decoupler: Decoupler) -> Propagated:
    """``unmasked`` gets the whole window, so that it compares with the signal."""

    def masked(fields: Array | None, mask: Array | None) -> Array | None:
        return None if fields is None else times_mask(fields, mask)

    mask = decoupler.analysis_mask
    return Propagated(
        times_mask(part.fields, mask),
        masked(part.differences, mask),
        masked(part.leakage, mask),
        masked(part.unmasked, decoupler.window),
    )


def summed(parts: Iterable[Propagated]) -> Propagated:
    parts = list(parts)
    differences = [part.differences for part in parts if part.differences is not None]
    return Propagated(
        np.asarray(sum(part.fields for part in parts)),
        np.asarray(sum(differences)) if differences else None,
    )


def difference_spectra(first: Array | None, second: Array | None) -> Array | float:
    """What the cross-split estimator takes from the spectra of the mean maps: (p, q, ℓ)."""
    if first is None or second is None:
        return 0.0
    return np.mean([cross_spectra(*pair) for pair in zip(first, second, strict=True)], axis=0)


def measure(
    sky: Propagated, decoupler: Decoupler, pairs: Pairs, splits: int, noise: Array | None = None
) -> Measurement:
    """``sky`` is already `under_mask`. ``noise``, its noise alone, serves if it has no splits."""
    auto = cross_spectra(sky.fields, sky.fields)
    null = difference_spectra(sky.differences, sky.differences) + np.zeros_like(auto)
    known = null if noise is None or sky.differences is not None else cross_spectra(noise, noise)
    total, noisy = smoothed(auto), smoothed(known)
    rows, columns = np.transpose(pairs)
    decoupling = decoupler.decoupling[rows, columns]
    once, twice = decoupler.noise_factors

    covariance = decoupler.covariance(pairs, decoupling, total, total)
    of_noise = decoupler.covariance(pairs, decoupling, noisy, noisy) if known.any() else 0
    if twice != 1:
        mixed = decoupler.covariance(pairs, decoupling, total - noisy, noisy)
        mixed += decoupler.covariance(pairs, decoupling, noisy, total - noisy)
        covariance += (once - 1) * mixed + (twice - 1) * of_noise
    found = {AUTO: Estimate(decoupler.bandpowers(auto)[rows, columns], covariance)}
    if splits > 1:
        power = decoupler.bandpowers(auto - null)[rows, columns]
        extra = 0 if sky.differences is None else twice * of_noise / (splits - 1)
        found[CROSS_SPLIT] = Estimate(power, covariance + extra)
    return found


def null_tests(sky: Propagated, decoupler: Decoupler) -> Measurement:
    """Of the first two splits: the spectrum of their difference, and that with the mean map.

    The first must be the noise's. The second is zero if they have the same sky and noise level.
    """
    if sky.differences is None:
        return {}
    count = len(sky.fields)
    both = np.concatenate([sky.fields, sky.differences[0]])
    spectra = cross_spectra(both, both)
    expected = smoothed(spectra)
    expected[:count, count:] = expected[count:, :count] = 0
    noise = expected.copy()
    noise[:count, :count] = expected[count:, count:]
    once, twice = decoupler.noise_factors
    maps = np.arange(count)
    decoupling = decoupler.decoupling[maps, maps]
    found = {}
    for name, partner in zip(NULL_TESTS, (count, 0), strict=True):
        pairs = [(partner + p, count + p) for p in range(count)]
        covariance = once * decoupler.covariance(pairs, decoupling, expected, expected)
        if twice != once:
            covariance += (twice - once) * decoupler.covariance(pairs, decoupling, noise, noise)
        power = decoupler.autos(spectra[partner + maps, count + maps])
        found[name] = Estimate(power, covariance)
    return found


def chi_squared(difference: Array, covariance: Array) -> tuple[float, int]:
    """And its degrees of freedom. Combinations without any variance are left out."""
    scale = np.sqrt(np.clip(np.diag(covariance), 0, None))
    live = scale > 0
    correlation = covariance[np.ix_(live, live)] / np.outer(scale[live], scale[live])
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-8
    pulls = (difference.ravel()[live] / scale[live]) @ vectors[:, kept]
    return float(np.sum(pulls**2 / values[kept])), int(kept.sum())
