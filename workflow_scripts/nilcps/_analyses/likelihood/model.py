"""The likelihood of the bandpowers: (1 + bias) · windows · C + fixed + Σ A_y T_y."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nilcps._analyses.likelihood import hamimeche_lewis
from nilcps._analyses.likelihood.parameters import amplitude_of
from nilcps._sky.cosmology import cmb_spectrum
from nilcps._types import Array, IntArray

SPECTRA = ("TT", "TE", "EE", "BB")
"""TB and EB are zero in every theory that is fitted here."""


@dataclass(frozen=True)
class Likelihood:
    """Bandpowers are in K², with shape (spectrum, bin), and covariances are of them flattened."""

    spectra: Sequence[str]
    edges: IntArray
    observed: Array
    windows: Array
    """Shape (spectrum, bin, ℓ)."""
    bias: Array
    """The fraction by which the ILC and the masks change the signal."""
    fixed: Array
    """The residuals that have no amplitude."""
    components: Sequence[str]
    templates: Array
    """The residual of each of the ``components``: (component, spectrum, bin)."""
    offset: Array
    """Is added to the data and to the model alike. See `offsets`."""
    fiducial: Array
    """The bandpowers, with the offset, for which ``covariance`` holds."""
    covariance: Array
    mean_covariance: Array
    """The Monte Carlo error of the means over simulations."""
    method: str | None = None
    """What ``covariance`` holds. Earlier releases did not say."""

    @property
    def amplitudes(self) -> list[str]:
        return [amplitude_of(str(name)) for name in self.components]

    def signal(self, theory: Any) -> Array:
        """From TT, EE, BB and TE."""
        return self.binned([cmb_spectrum(theory, *name) for name in self.spectra])

    def binned(self, spectra: Sequence[Array]) -> Array:
        """The same from the C_ℓ of each of ``spectra``, which may go beyond the windows."""
        truncated = np.array([spectrum[: self.windows.shape[-1]] for spectrum in spectra])
        return (1 + self.bias) * np.matvec(self.windows, truncated)

    def residuals(self, point: Mapping[str, float]) -> Array:
        values = np.array([point[name] for name in self.amplitudes])
        return self.fixed + np.einsum("y,ysb->sb", values, self.templates)

    def pulls(self, model: Array) -> Array:
        """Independent unit Gaussians, if the model is true. Infinite where it has no power."""
        try:
            transformed = hamimeche_lewis.gaussianised(
                self._observed, self._matrices(model + self.offset), self._fiducial_root
            )
        except np.linalg.LinAlgError:
            return np.full(model.size, math.inf)
        return self._whitened(transformed) + self._centring

    def chi_squared(self, model: Array) -> float:
        """−2 ln L, up to the constant that makes it χ²."""
        return float(np.sum(self.pulls(model) ** 2))

    def expected_pulls(self, model: Array, excess: Array) -> Array:
        """Of data that exceed the model by a small ``excess``, which may have axes in front."""
        return self._whitened(
            hamimeche_lewis.linearised(
                self._matrices(excess), self._matrices(model + self.offset), self._fiducial_root
            )
        )

    def errors(self, model: Array) -> Array:
        """The σ of each bandpower, if this model is true."""
        units = np.eye(model.size).reshape(-1, *model.shape)
        to_bandpowers = np.linalg.inv(self.expected_pulls(model, units))
        return np.linalg.norm(to_bandpowers, axis=0).reshape(model.shape)

    def _matrices(self, bandpowers: Array) -> Array:
        return as_matrices(bandpowers, self.spectra)

    def _whitened(self, matrices: Array) -> Array:
        rows, columns = field_indices(self.spectra)
        return (
            matrices[..., rows, columns].mT.reshape(*matrices.shape[:-3], self.observed.size)
            @ self._whitening
        )

    @cached_property
    def _observed(self) -> Array:
        return self._matrices(self.observed + self.offset)

    @cached_property
    def _fiducial_root(self) -> Array:
        return hamimeche_lewis.matrix_power(self._matrices(self.fiducial), 0.5)

    @cached_property
    def _centring(self) -> Array:
        """The pulls that keep the best fit unbiased where a mask correlates few modes.

        The form is exact for independent bins. Otherwise, to second order in the excess Δ over
        the fiducial, its score has a mean unless X gains ⟨Δ²⟩ / 3 − Cov(Δ, (n + 1) tr Δ / 6). n
        counts the fields that have spectra with each other. It is zero on the whole sky.
        """
        # Excesses that are independent, and whose covariances add up to the whole.
        excesses = np.linalg.inv(self._whitening).astype(float).reshape(-1, *self.observed.shape)
        root, inverse = self._fiducial_root, np.linalg.inv(self._fiducial_root)
        relative = inverse @ self._matrices(excesses) @ inverse
        partners = self._matrices(np.ones(self.observed.shape)).sum(axis=-1)
        traces = np.einsum("nbff,bf->n", relative, (partners + 1) / 6)
        gain = (relative @ relative).sum(axis=0) / 3 - np.tensordot(traces, relative, 1)
        return self._whitened(root @ gain @ root)

    @cached_property
    def _whitening(self) -> Array:
        covariance = self.covariance + self.mean_covariance
        errors = np.sqrt(np.diag(covariance))
        root = np.linalg.cholesky(covariance / np.outer(errors, errors))
        return (np.linalg.inv(root) / errors).T


def field_indices(spectra: Sequence[str]) -> tuple[list[int], list[int]]:
    """The row and the column of each spectrum, in a matrix between their fields."""
    fields = [name[0] for name in spectra if name[0] == name[1]]
    return [fields.index(spectrum[0]) for spectrum in spectra], [
        fields.index(spectrum[1]) for spectrum in spectra
    ]


def as_matrices(bandpowers: Array, spectra: Sequence[str]) -> Array:
    """From (…, spectrum, bin) to (…, bin, field, field)."""
    rows, columns = field_indices(spectra)
    size = max(rows) + 1
    matrices = np.zeros((*bandpowers.shape[:-2], bandpowers.shape[-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = bandpowers.mT
    return matrices
