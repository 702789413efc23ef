"""What an ensemble's bandpowers show beyond their analytic covariance.

A sample covariance has the sample's own chance in its eigenvalues, so its inverse is too large.
Hartlap's factor mends that on average, and needs more realisations than bandpowers. Here, each
eigenvalue is measured on realisations that did not set its direction, which needs no such number.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from nilcps._spectra.jackknife import whitening
from nilcps._types import Array, IntArray

FEWEST_REALISATIONS = 10
"""Against a lower variance, the analytic covariance also counts as so many."""
_FOLDS = 10


@dataclass(frozen=True)
class EnsembleScatter:
    """Its names are stored keys."""

    realisations: Array
    """Their bandpowers, with shape (realisation, bandpower)."""
    expected: Array
    """The analytic covariance of one of them."""
    unvarying: Array
    """The part of that which they cannot show, because it is the same in all."""

    def only(self, rows: IntArray) -> "EnsembleScatter":
        block = np.ix_(rows, rows)
        return EnsembleScatter(
            self.realisations[:, rows], self.expected[block], self.unvarying[block]
        )

    def excess(self) -> Array:
        """Where they scatter more than expected. Like a trispectrum, it adds to any sky's."""
        ratios, directions = self._ratios
        modes = self._whitening[1] @ directions * np.sqrt(np.clip(ratios - 1, 0, None))
        return modes @ modes.T

    def reduction(self, covariance: Array) -> Array:
        """M, such that M C Mᵀ is smaller than this covariance where they scatter less."""
        ratios, directions = self._ratios
        count = len(self.realisations)
        ratios = (count * ratios + FEWEST_REALISATIONS) / (count + FEWEST_REALISATIONS)
        whiten, colour = self._whitening
        change = colour @ directions * (np.sqrt(np.minimum(ratios, 1)) - 1) @ directions.T @ whiten
        # In units of each sky's own errors.
        sizes = np.sqrt(np.clip([np.diag(covariance), np.diag(self.expected)], 1e-300, None))
        scale = np.where(sizes.min(axis=0) > 1e-150, sizes[0] / sizes[1], 1)
        return np.eye(len(covariance)) + scale[:, None] * change / scale

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        return whitening(self.expected)

    @cached_property
    def _ratios(self) -> tuple[Array, Array]:
        """Of their variance to the expected one, along their principal axes once that is 1."""
        whiten = self._whitening[0]
        white, stays = self.realisations @ whiten.T, whiten @ self.unvarying @ whiten.T

        def axes(sample: Array) -> Array:
            centred = sample - sample.mean(axis=0)
            return np.linalg.eigh(centred.T @ centred / (len(sample) - 1) + stays)[1]

        variances = np.zeros(len(whiten))
        for fold in np.array_split(np.arange(len(white)), _FOLDS):
            others = np.delete(white, fold, axis=0)
            directions = axes(others)
            left_out = (white[fold] - others.mean(axis=0)) @ directions
            variances += np.sum(left_out**2, axis=0) / (1 + 1 / len(others))
            variances += len(fold) * np.sum(directions * (stays @ directions), axis=0)
        return isotonic_regression(variances / len(white)).x, axes(white)
