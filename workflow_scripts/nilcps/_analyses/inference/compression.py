"""From a sky's summary to one number for each parameter.

The templates give estimates that are nearly sufficient but biased, because the weights follow
the sky. A regression over simulated skies combines them with the bandpowers.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import PolynomialFeatures, RobustScaler

from nilcps._analyses.inference.summary import Summary
from nilcps._types import Array, IntArray

# Template fits are also made in this many ranges of ℓ, whose weights the regression finds.
_RANGES = 10
# The fits to all bins are scaled up by this, which all but exempts them from the penalty.
_UNPENALISED = 1e3
# Of each parameter's logarithm. The largest is all but linear.
_OFFSETS = (0.03, 0.15, 0.6, 100.0)
# In interquartile ranges, and in widths of the prior.
_BULK, _FURTHEST = 3, 100
_PENALTIES = np.geomspace(1e-3, 1e5, 17)


def inverse(covariance: Array) -> Array:
    """On the last two axes, leaving out the combinations that have no variance."""
    scale = np.sqrt(np.clip(np.einsum("...ii->...i", covariance), 0, None))
    scale = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    outer = scale[..., None] * scale[..., None, :]
    values, vectors = np.linalg.eigh(covariance * outer)
    kept = np.divide(1, values, out=np.zeros_like(values), where=values > 1e-6)
    return (vectors * kept[..., None, :]) @ vectors.swapaxes(-1, -2) * outer


def template_fit(
    simulations: Summary, precision: Array, chosen: IntArray | slice = slice(None)
) -> Array:
    """Generalised least squares on the chosen bandpowers, with shape (sky, parameter)."""
    templates = simulations.templates[:, :-1, chosen]
    excess = (simulations.bandpowers - simulations.templates[:, -1])[:, chosen, None]
    weighted = templates @ precision
    return (inverse(weighted @ templates.swapaxes(1, 2)) @ weighted @ excess)[..., 0]


@dataclass(frozen=True)
class Features:
    """Functions of a summary. They use no sky's true parameters, so they can be made once."""

    covariance: Array
    """The mean of the simulations' own."""
    bins: int

    def __call__(self, simulations: Summary) -> tuple[Array, Array]:
        """The template fits to all bins, and the features that may improve on them."""
        fits = [
            template_fit(simulations, inverse(covariance))
            for covariance in (self.covariance, simulations.covariance)
        ]
        bin_of = np.arange(len(self.covariance)) % self.bins
        extras = []
        for part in np.array_split(np.arange(self.bins), min(self.bins, _RANGES)):
            chosen = np.flatnonzero(np.isin(bin_of, part))
            precision = inverse(self.covariance[np.ix_(chosen, chosen)])
            extras.append(template_fit(simulations, precision, chosen))
        errors = np.sqrt(np.diag(self.covariance))
        # Linear within the noise, and logarithmic for the long tail of a bright cluster.
        extras.append(np.arcsinh(simulations.bandpowers / np.where(errors > 0, errors, 1)))
        return np.hstack(fits), np.hstack([*extras, simulations.weight_moments])


class Compression:
    """A ridge regression of each parameter on the features. The prior is the unit cube."""

    def __init__(self, fits: Array, extras: Array, parameters: Array) -> None:
        self._fits, self._extras = RobustScaler().fit(fits), RobustScaler().fit(extras)
        # Products of the fits need many more simulations than there are of them.
        quadratic = len(fits) > 5 * (fits.shape[1] + 1) * (fits.shape[1] + 2)
        self._products = PolynomialFeatures(1 + quadratic, include_bias=False).fit(fits)
        inputs = self._inputs(fits, extras)
        best = [
            min((_regress(inputs, u, c) for c in _OFFSETS), key=lambda fit: fit.loss)
            for u in parameters.T
        ]
        self._regressions = best
        self.left_out = np.transpose([fit.left_out for fit in best])
        """What each training sky would get from a fit to the others."""

    def _inputs(self, fits: Array, extras: Array) -> Array:
        # Linear in the bulk of the simulations, so that one outlier does not steer the fit.
        main, rest = (
            _BULK * np.arcsinh(scaler.transform(values) / _BULK)
            for scaler, values in ((self._fits, fits), (self._extras, extras))
        )
        inputs = np.hstack([self._products.transform(main), rest])
        inputs[:, : fits.shape[1]] *= _UNPENALISED
        return inputs

    def __call__(self, fits: Array, extras: Array) -> Array:
        inputs = self._inputs(fits, extras)
        return np.transpose(
            [_from_log(fit.model.predict(inputs), fit.offset) for fit in self._regressions]
        )


@dataclass(frozen=True)
class _Regression:
    offset: float
    model: RidgeCV
    left_out: Array
    loss: float


def _from_log(values: Array, offset: float) -> Array:
    return offset * np.expm1(np.minimum(values, np.log1p(_FURTHEST / offset)))


def _regress(inputs: Array, truth: Array, offset: float) -> _Regression:
    """Of ln(truth + offset), whose scatter is even if the errors grow with the parameter."""
    target = np.log1p(truth / offset)
    model = RidgeCV(_PENALTIES).fit(inputs, target)
    left_out = _left_out(inputs, target, model.alpha_)
    # The log of the typical error in the parameter itself.
    loss = np.log(np.std(left_out - target) + 1e-300) + np.mean(np.log(truth + offset))
    return _Regression(offset, model, _from_log(left_out, offset), float(loss))


def _left_out(inputs: Array, target: Array, penalty: float) -> Array:
    scored = RidgeCV([penalty], store_cv_results=True, scoring="neg_mean_squared_error")
    return scored.fit(inputs, target).cv_results_[:, 0]
