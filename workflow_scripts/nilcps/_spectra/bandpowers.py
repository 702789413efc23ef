"""The bandpowers of one sky's ILC maps, with their covariance and the null tests."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nilcps._ilc.weights import FieldWeights
from nilcps._layout import Layout
from nilcps._sky.beams import transfer
from nilcps._spectra.covariance import GaussianCovariance, Pairs
from nilcps._spectra.largest_scales import exact_less_gaussian
from nilcps._spectra.masks import times_mask
from nilcps._spectra.master import ModeCoupling, bin_shapes
from nilcps._spectra.monopole import leaking_means, without_means
from nilcps._spectra.regions import auto_deviations, sky_regions
from nilcps._spectra.uneven_noise import uneven_noise
from nilcps._sphere.harmonics import cross_spectra
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._terms.propagation import Propagated
from nilcps._types import Array

AUTO, CROSS_SPLIT = "auto", "cross_split"
GAUSSIAN = "Gaussian"
# A jackknife needs pixels no finer than these to lay out its regions on the whole sky.
_REGION_NSIDE = 32


@dataclass(frozen=True)
class Bandpowers:
    """Bandpowers with their covariance, as `Workspace.measure` gives them.

    Parameters
    ----------
    power : array
        C_ℓ in the square of the maps' unit, with shape (spectrum, bin).
    covariance : array
        Between all of them, in the order of ``power.ravel()``.
    gaussian_covariance : array, optional
        That of Gaussian maps, in the narrow-kernel approximation. By default it is the same.
    method : str
        What ``covariance`` holds, such as ``"Gaussian + jackknife"``.
    skewed_interval : array, optional
        It replaces ``power`` ± `error` as the `interval`.

    Examples
    --------
    >>> import numpy as np
    >>> import nilcps
    >>> nilcps.Bandpowers(np.array([[5.0, 3.0]]), np.diag([4.0, 1.0])).error
    array([[2., 1.]])
    """

    power: Array
    covariance: Array
    gaussian_covariance: Array | None = None
    method: str = GAUSSIAN
    skewed_interval: Array | None = None

    @property
    def error(self) -> Array:
        """The σ of each, in the shape of ``power``."""
        return np.sqrt(np.clip(np.diag(self.covariance), 0, None)).reshape(self.power.shape)

    @property
    def gaussian_error(self) -> Array:
        """The same from ``gaussian_covariance``."""
        gaussian = self.covariance if self.gaussian_covariance is None else self.gaussian_covariance
        return Bandpowers(self.power, gaussian).error

    @property
    def interval(self) -> Array:
        """The two ends of a 68% interval for the mean of each, on a first axis."""
        if self.skewed_interval is not None:
            return self.skewed_interval
        return np.array([self.power - self.error, self.power + self.error])

    def of(self, spectrum: int) -> "Bandpowers":
        """Those of one spectrum.

        Parameters
        ----------
        spectrum : int
            Its row.
        """
        block = rows_of(spectrum, self.power.shape[1])
        gaussian, skewed = self.gaussian_covariance, self.skewed_interval
        return Bandpowers(
            self.power[[spectrum]],
            self.covariance[block, block],
            None if gaussian is None else gaussian[block, block],
            self.method,
            None if skewed is None else skewed[:, [spectrum]],
        )


def rows_of(spectrum: int, bins: int) -> slice:
    """Where its bandpowers lie in a covariance."""
    return slice(spectrum * bins, (spectrum + 1) * bins)


@dataclass(frozen=True)
class MapCorrections:
    """What a sky's maps add to the Gaussian covariance. Its names are stored keys."""

    large_scales: Array | None = None
    """What makes it exact there."""
    regions: Array | None = None
    """The jackknife's `deviations`, with shape (region, bandpower)."""


Measurement = dict[str, Bandpowers]
"""By estimator, for ``Layout.pairs``; and, with splits, each `null_name` for each map."""

NULL_TESTS = ("half_difference", "mean_times_difference")


def null_name(test: str, split: int) -> str:
    """Of a test on the difference between a split, counted from 1, and those before it."""
    return test if split == 2 else f"{test}_{split}"


def best_estimator(measurement: Mapping[str, object]) -> str:
    return CROSS_SPLIT if CROSS_SPLIT in measurement else AUTO


def best_estimate(measurement: Measurement) -> Bandpowers:
    return measurement[best_estimator(measurement)]


def under_mask(part: Propagated, coupling: ModeCoupling) -> Propagated:
    """The ILC maps times the analysis mask. ``unmasked`` stays as it is."""

    def masked(alm: Array | None) -> Array | None:
        return None if alm is None else times_mask(alm, coupling.analysis_mask)

    mean = times_mask(part.alm, coupling.analysis_mask)
    differences, leakage = masked(part.differences), masked(part.leakage)
    return Propagated(mean, differences, leakage, part.unmasked, masked(part.refilled))


def summed(parts: Iterable[Propagated]) -> Propagated:
    parts = list(parts)
    differences = [part.differences for part in parts if part.differences is not None]
    return Propagated(
        np.asarray(sum(part.alm for part in parts)),
        np.asarray(sum(differences)) if differences else None,
    )


def difference_spectra(first: Array | None, second: Array | None) -> Array | float:
    """What the cross-split estimator takes from the spectra of the mean maps: (p, q, ℓ)."""
    if first is None or second is None:
        return 0.0
    return np.mean([cross_spectra(*pair) for pair in zip(first, second, strict=True)], axis=0)


class BandpowerEstimator:
    """Of maps that are `under_mask`, and that have passed these weights."""

    def __init__(self, coupling: ModeCoupling, weights: FieldWeights, layout: Layout) -> None:
        self._coupling, self._layout = coupling, layout
        self._uneven = uneven_noise(coupling, weights, layout)
        self._covariance = GaussianCovariance(coupling, self._uneven)

    def bandpowers(self, maps: Propagated, noise: Array | None = None) -> Measurement:
        """The noise is told by the splits, or else by its own a_ℓm, or else by its levels."""
        coupling, covariance, pairs = self._coupling, self._covariance, self._layout.pairs
        auto = cross_spectra(maps.alm, maps.alm)
        null = difference_spectra(maps.differences, maps.differences) + np.zeros_like(auto)
        total = covariance.whole_sky(auto)
        if maps.differences is not None:
            noisy = covariance.whole_sky(null)
        elif noise is not None:
            noisy = covariance.whole_sky(cross_spectra(noise, noise))
        else:
            noisy = self._stated_noise(total)
        rows, columns = np.transpose(pairs)
        pseudo = {AUTO: auto, CROSS_SPLIT: auto - null}
        by_estimator = self.covariances(pairs, total - noisy, noisy, maps.differences is not None)
        return {
            name: Bandpowers(coupling.bandpowers(pseudo[name])[rows, columns], covariance)
            for name, covariance in by_estimator.items()
        }

    def of_components(
        self, masked: Mapping[str, Propagated], noise: Collection[str]
    ) -> Measurement:
        """Of their sum. Without splits, those that ``noise`` names tell the noise."""
        total = summed(masked.values())
        noisy = sum((part.alm for name, part in masked.items() if name in noise), 0 * total.alm)
        return self.bandpowers(total, noisy)

    def corrections(
        self, maps: Propagated, gaussian: Measurement, jackknifed: Collection[str]
    ) -> MapCorrections:
        """To their ``gaussian`` errors. ``jackknifed`` has the maps that may hold clusters."""
        coupling, layout = self._coupling, self._layout
        means = leaking_means(maps.alm, coupling, gaussian[AUTO].error[layout.autos])
        varying = (
            maps if means is None else replace(maps, alm=without_means(maps.alm, means, coupling))
        )
        spectra = self._covariance.whole_sky(cross_spectra(varying.alm, varying.alm))
        large_scales = exact_less_gaussian(
            coupling, layout.pairs, spectra, means, are_measured=True
        )
        if means is not None:
            assert large_scales is not None
            with_means, without = (self.bandpowers(m)[AUTO].covariance for m in (maps, varying))
            large_scales = large_scales + without - with_means
        if not jackknifed:
            return MapCorrections(large_scales)
        window = coupling.window or HealpixMap.of(np.ones(12 * _REGION_NSIDE**2))
        regions = sky_regions([window**2], window, float(np.median(np.diff(coupling.edges))))
        depths = None if self._uneven is None else self._uneven.variances
        rows = auto_deviations(regions, varying, coupling, layout, jackknifed, depths)
        return MapCorrections(large_scales, rows)

    def covariances(
        self, pairs: Pairs, signal: Array, noise: Array, splits_differ: bool = True
    ) -> dict[str, Array]:
        """By estimator, for maps with these spectra (p, q, ℓ) as they enter the window."""
        by_estimator, splits = (
            {AUTO: self._covariance.of(pairs, signal, noise)},
            self._coupling.splits,
        )
        if splits > 1:
            extra = self._covariance.of(pairs, 0, noise) if splits_differ else 0
            by_estimator[CROSS_SPLIT] = by_estimator[AUTO] + extra / (splits - 1)
        return by_estimator

    def _stated_noise(self, total: Array) -> Array:
        """The part of ``total`` that the channels' levels account for, and at most all of it."""
        if self._uneven is None:
            return np.zeros_like(total)
        coupling, expected = self._coupling, self._uneven.expected
        ell, edges = np.arange(total.shape[-1]), coupling.edges
        autos = np.clip(np.einsum("ppl->pl", total), 0, None)
        pseudo = autos * coupling.filters_after_window**2 * coupling.mean_square
        measured = pseudo @ bin_shapes(edges, ell[-1], "cl")[1].T
        scale = np.sqrt(np.maximum(measured, np.einsum("ppb->pb", expected)))
        shares = transfer(scale[:, None] * scale, expected)
        interpolated = partial(np.interp, ell, (edges[:-1] + edges[1:] - 1) / 2)
        return np.apply_along_axis(interpolated, -1, shares) * np.sqrt(autos[:, None] * autos)

    def null_tests(self, sky: Propagated) -> Measurement:
        """Of each split less those before it: its own spectrum, and that with the mean map.

        The first must be the noise's. The second is zero if they have the same sky and noise level.
        """
        if sky.differences is None:
            return {}
        count, tests = len(sky.alm), {}
        maps, of_mean = np.arange(count), cross_spectra(sky.alm, sky.alm)
        for split, difference in enumerate(sky.differences, 2):
            mixed, of_difference = (
                cross_spectra(sky.alm, difference),
                cross_spectra(difference, difference),
            )
            spectra = np.vstack(
                [np.hstack([of_mean, mixed]), np.hstack([mixed.swapaxes(0, 1), of_difference])]
            )
            expected = self._covariance.whole_sky(spectra)
            expected[:count, count:] = expected[count:, :count] = 0
            noise = expected.copy()
            noise[:count, :count] = expected[count:, count:]
            for test, partner in zip(NULL_TESTS, (count, 0), strict=True):
                pairs = [(partner + p, count + p) for p in range(count)]
                tests[null_name(test, split)] = Bandpowers(
                    self._coupling.autos(spectra[partner + maps, count + maps]),
                    self._covariance.of(pairs, expected - noise, noise),
                )
        return tests


def amplitude_weights(shape: Array, covariance: Array) -> Array:
    """From bandpowers to the amplitude of this shape, with inverse-variance weights."""
    variance = np.diag(covariance)
    weights = shape / (variance if variance.all() else np.ones_like(variance))
    return weights / (weights @ shape or 1)


def against_zero(values: Array, covariance: Array) -> dict[str, float]:
    from scipy.special import chdtrc

    chi2, dof = chi_squared(values, covariance)
    return {"chi2": chi2, "dof": dof, "pte": float(chdtrc(dof, chi2)) if dof else 1.0}


def significance(chi2: float, dof: int) -> float:
    """The number of σ that a Gaussian exceeds, on either side, as often as chance gives this χ²."""
    from scipy.special import chdtrc, ndtri

    chance = float(chdtrc(dof, chi2)) if dof else 1.0
    return float(abs(ndtri(chance / 2))) if chance > 1e-300 else float(np.sqrt(chi2 - dof))


def chi_squared(difference: Array, covariance: Array) -> tuple[float, int]:
    """And its degrees of freedom. Combinations without any variance are left out."""
    scale = np.sqrt(np.clip(np.diag(covariance), 0, None))
    live = scale > 0
    correlation = covariance[np.ix_(live, live)] / np.outer(scale[live], scale[live])
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-8
    pulls = (difference.ravel()[live] / scale[live]) @ vectors[:, kept]
    return float(np.sum(pulls**2 / values[kept])), int(kept.sum())
