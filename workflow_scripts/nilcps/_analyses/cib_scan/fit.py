"""χ²(β) in each bin, and the index that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._analyses.cib_scan.regression import Regression, bin_filters, regressions
from nilcps._analyses.cib_scan.settings import CibScanSettings
from nilcps._analyses.cross.coupling import tracer_bins
from nilcps._analyses.cross.tracers import Tracer, window_nside
from nilcps._config.sky import Sed
from nilcps._setup.instrument import responses_by_ell
from nilcps._setup.masks import analysis_mask_of
from nilcps._setup.observation import observation_of
from nilcps._sky.observation import Observation
from nilcps._spectra.local_response import kept_shares
from nilcps._sphere.harmonics import modes
from nilcps._sphere.healpix_map import at_nside, product_of
from nilcps._sphere.points import vectors_of
from nilcps._types import Array, BoolArray, IntArray

INDICES = np.linspace(-1, 4, 501)
"""Wider than any range that is scanned, so that its ends do not cut an error short."""

# The CIB's responses are computed at every so many of those, and their logarithm is interpolated.
_STRIDE = 25
# A channel serves a bin if all but this share of the bin lies in its range.
_OUT_OF_RANGE = 0.01
# Of the channels' correlation matrix. A model with few components has no noise in the rest.
_LEAST_EIGENVALUE = 1e-13
# The bins have different indices if chance gives their scatter more rarely than this.
_UNLIKELY = 0.01
_SAMPLED_POINTS = 500
_FEWEST_STEPS = 6


@dataclass(frozen=True)
class IndexScan:
    """Of one sky. Its names are stored keys."""

    edges: IntArray
    chi2: Array
    """With shape (bin, `INDICES`)."""
    dof: IntArray
    """Of each bin, at any one index."""
    overlaps: Array
    """The correlation of the bins, whose filters overlap."""


def scan_index(channels: Array, tracer: Tracer, settings: CibScanSettings) -> IndexScan:
    """``channels`` are the a_ℓm of T at the common beam."""
    observation, instrument = observation_of(settings.observation), settings.observation.instrument
    lmax, nside, mask = instrument.lmax, window_nside(instrument.lmax), observation.common.mask
    analysis = analysis_mask_of(settings.analysis_mask, instrument, nside)
    kept = at_nside(mask, nside) if mask else None
    overlap = tracer.window and product_of(tracer.window, kept, analysis)
    limits = tracer.lmin, tracer.lmax
    edges, is_kept = tracer_bins(
        tracer.name, np.array(settings.edges), tracer.passed, limits, overlap
    )
    edges = edges[np.append(is_kept, False) | np.insert(is_kept, 0, False)]
    filters = bin_filters(edges, lmax)
    shares = filters**2 * modes(lmax) * np.abs(observation.beams.common * tracer.passed)
    shares /= shares.sum(axis=1, keepdims=True)
    ell, (first, last) = np.arange(lmax + 1), np.transpose(settings.ranges)
    usable = shares @ ((ell[:, None] < first) | (ell[:, None] > last)) < _OUT_OF_RANGE

    responses = _Responses(settings, observation)
    chi2, dof = np.zeros((len(filters), len(INDICES))), np.zeros(len(filters), np.intp)
    by_bin = regressions(channels, tracer, filters, usable, observation, analysis)
    for at, parts in enumerate(by_bin):
        for part in (part for part in parts if len(part.channels) > len(settings.others) + 1):
            others, cib = responses.in_bin(shares[at], part)
            chi2[at] += _least_chi2(part, others, cib)
            dof[at] += len(part.channels) - len(others) - 1
    overlaps = filters**2 * modes(lmax) @ (filters**2).T
    return IndexScan(edges, chi2, dof, overlaps / np.sqrt(np.outer(*[np.diag(overlaps)] * 2)))


class _Responses:
    """What the prepared channels hold of each response, with their beams, filters and refills."""

    def __init__(self, settings: CibScanSettings, observation: Observation) -> None:
        cib = next(iter(settings.options.responses.values()))
        seds: list[Sed] = [cib.model_copy(update={"beta": beta}) for beta in INDICES[::_STRIDE]]
        by_ell = [
            responses_by_ell(sed, settings.observation.instrument)
            for sed in (*settings.others.values(), *seds)
        ]
        self._count, self._by_ell = len(settings.others), observation.responses(np.array(by_ell))

    def in_bin(self, shares: Array, part: Regression) -> tuple[Array, Array]:
        """Those that are marginalised, and the CIB's for each index, by channel."""
        from scipy.interpolate import CubicSpline

        responses, kept = self._by_ell, np.ones(self._by_ell.kept.shape[1:])
        if responses.limits.any():
            sky, rng = part.shares, np.random.default_rng(0)
            points = rng.choice(len(sky.values), _SAMPLED_POINTS, p=sky.values)
            vectors = vectors_of(sky.pixelisation.directions(points))
            kept = kept_shares(responses, vectors)
        mean = ((responses.kept * kept + responses.dropped * (1 - kept)) @ shares)[:, part.channels]
        logarithms = np.log(np.maximum(mean[self._count :], 1e-300))
        return mean[: self._count], np.exp(CubicSpline(INDICES[::_STRIDE], logarithms)(INDICES))


def _least_chi2(part: Regression, others: Array, cib: Array) -> Array:
    """For each index, with free amplitudes of the CIB and of the ``others``."""
    scale = np.sqrt(np.diag(part.covariance))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(part.covariance / np.outer(scale, scale))
    whiten = vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE)) / scale[:, None]
    basis, _ = np.linalg.qr((others @ whiten).T)
    whiten = whiten - whiten @ basis @ basis.T
    slopes, shapes = part.slopes @ whiten, cib @ whiten
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    return np.sum((slopes - (shapes @ slopes)[:, None] * shapes) ** 2, axis=1)


def best_index(chi2: Array, limits: Sequence[float]) -> tuple[float, float]:
    """The least χ² within the limits, and its error."""
    is_inside = (limits[0] - 1e-9 <= INDICES) & (limits[1] + 1e-9 >= INDICES)
    at = int(np.argmin(np.where(is_inside, chi2, np.inf)))
    # At an end of the range, the valley goes on beyond it.
    at = int(np.argmin(np.where(_around(chi2 <= chi2[at], at), chi2, np.inf)))
    step = INDICES[1] - INDICES[0]
    below, here, above = chi2[np.clip([at - 1, at, at + 1], 0, len(chi2) - 1)]
    curvature = below + above - 2 * here
    shift = np.clip((below - above) / (2 * curvature), -1, 1) if curvature > 0 else 0
    best = float(np.clip(INDICES[at] + step * shift, limits[0], limits[1]))
    # Where the CIB is faint, χ² is no parabola. So the error also covers Δχ² = 4 and 9.
    allowed = [chi2 <= here + sigmas**2 for sigmas in (1, 2, 3)]
    width = max(
        np.count_nonzero(_around(row, at) | (row & is_inside)) / (2 * sigmas)
        for sigmas, row in enumerate(allowed, 1)
    )
    # A narrow minimum falls between the indices.
    is_narrow = width < _FEWEST_STEPS and curvature > 0
    return best, float(step * (np.sqrt(2 / curvature) if is_narrow else width))


def _around(is_allowed: BoolArray, at: int) -> BoolArray:
    """The unbroken run that holds ``at``. Near β = −1, the CMB makes a valley of its own."""
    runs = np.cumsum(~is_allowed)
    return is_allowed & (runs == runs[at])


@dataclass(frozen=True)
class FittedIndex:
    by_bin: Array
    """The rows β and its error. They are NaN where a bin has too few channels or modes."""
    beta: float
    error: float
    """Of one index for all bins."""
    pte: float
    """That the bins share it."""
    chi2: float
    dof: int
    """Of the fit with that one index."""
    by_ell: Array
    """The rows β and its error, of what a map deprojects."""


def fitted_index(scan: IndexScan, limits: Sequence[float], lmax: int) -> FittedIndex:
    """A map deprojects the one index, unless the bins differ by more than their errors.

    An index of each bin's own would bring that bin's noise. So it is drawn towards the common one,
    by the ratio of its error to the bins' true scatter (DerSimonian & Laird 1986).
    """
    from scipy.special import chdtrc

    is_fitted = scan.dof > 0
    curves, by_bin = scan.chi2[is_fitted], np.full((2, len(is_fitted)), np.nan)
    by_bin[:, is_fitted] = np.transpose([best_index(curve, limits) for curve in curves])
    beta, error = best_index(curves.sum(axis=0), limits)
    inverse = 1 / by_bin[1, is_fitted]
    error *= np.sqrt(
        inverse @ scan.overlaps[np.ix_(is_fitted, is_fitted)] @ inverse / (inverse @ inverse)
    )
    least, bins = float(curves.sum(axis=0).min()), len(curves)
    scatter = least - sum(
        np.interp(b, INDICES, c) for b, c in zip(by_bin[0, is_fitted], curves, strict=True)
    )
    pte = float(chdtrc(bins - 1, max(scatter, 0))) if bins > 1 else 1.0
    drawn = np.full((bins, 2), [beta, error])
    if pte < _UNLIKELY:
        weights = inverse**2
        variance = (scatter - bins + 1) / (weights.sum() - weights @ weights / weights.sum())
        drawn = np.array([best_index(c + (INDICES - beta) ** 2 / variance, limits) for c in curves])
    centres = ((scan.edges[:-1] + scan.edges[1:] - 1) / 2)[is_fitted]
    by_ell = np.array([np.interp(np.arange(lmax + 1), centres, row) for row in drawn.T])
    return FittedIndex(by_bin, beta, float(error), pte, least, int(scan.dof.sum()) - 1, by_ell)
