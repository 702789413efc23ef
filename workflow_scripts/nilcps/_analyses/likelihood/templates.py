"""What the bandpowers hold besides the theory, as means over simulations."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nilcps._analyses.likelihood.model import field_indices
from nilcps._analyses.likelihood.parameters import DATA_TEMPLATE, correlation_of
from nilcps._sky.beams import transfer
from nilcps._types import Array

# A bias counts as a fraction of the signal where it exceeds this many of its errors.
_MEASURED = 2
# A mask can leave a bin of few modes next to no signal.
_MOST_RAISED = 3


@dataclass(frozen=True)
class Simulations:
    """Each array has shape (sky, spectrum, bin)."""

    spectra: Sequence[str]
    signal: Array
    residuals: dict[str, Array]
    """Of each other component, the noise included."""
    ilc_bias: Array
    contaminant_cross: Array
    mask_effect: Array
    leakage: Array
    foregrounds: Array
    """The power of the sum of all components but the signal and the noise, and the leakage."""

    @classmethod
    def of(
        cls,
        pairs: Array,
        mask_effect: Array,
        leakage: Array,
        spectra: Sequence[str],
        components: Sequence[str],
        signal: str,
        noise: Collection[str],
        replaced: Collection[str] = (),
        correlated: Sequence[str] = (),
    ) -> "Simulations":
        """From the `ComponentBandpowers` of these ``spectra``, with simulations on a first axis.

        The ``replaced`` components lose their residuals and their products with each other. The
        product of the signal with each ``correlated`` one is a residual, and no ILC bias.
        """
        is_replaced = np.isin(components, list(replaced))
        of_signal = components.index(signal)
        pairs = pairs * ~np.outer(is_replaced, is_replaced)[..., None, None]
        others = np.arange(len(components)) != of_signal
        between = np.outer(others, others) & ~np.eye(len(components), dtype=bool)
        is_foreground = others & ~np.isin(components, list(noise))
        # A field that changes by a fraction changes its cross-spectra by half as much.
        changes = _shared_out(transfer(pairs[:, of_signal, of_signal], mask_effect), spectra)
        with_signal = pairs[:, of_signal] + pairs[:, :, of_signal]
        products = {
            correlation_of(signal, y): with_signal[:, components.index(y)] for y in correlated
        }
        return cls(
            spectra,
            signal=pairs[:, of_signal, of_signal],
            residuals={
                y: pairs[:, at, at]
                for at, y in enumerate(components)
                if y not in (signal, *replaced)
            }
            | products,
            ilc_bias=with_signal[:, others & ~np.isin(components, correlated)].sum(axis=1),
            contaminant_cross=pairs[:, between].sum(axis=1),
            mask_effect=changes * pairs[:, of_signal, of_signal],
            leakage=leakage,
            foregrounds=pairs[:, np.outer(is_foreground, is_foreground)].sum(axis=1) + leakage,
        )

    @classmethod
    def without_residuals(cls, spectra: Sequence[str], shape: tuple[int, ...]) -> "Simulations":
        zero = np.zeros((2, *shape))
        return cls(spectra, zero, {}, zero, zero, zero, zero, zero)

    def with_template(self, template: Array) -> "Simulations":
        """With one from the data, which is the same in every sky."""
        residuals = {DATA_TEMPLATE: template + 0 * self.signal} | self.residuals
        return replace(self, residuals=residuals, foregrounds=self.foregrounds + template)

    def at_typical_signal(self, products: Collection[str]) -> "Simulations":
        """With all that follows the signal, these residuals too, scaled to the signal's median.

        Otherwise one sky's bright cluster would set the means.
        """
        factors = np.clip(
            transfer(self.signal, np.median(self.signal, axis=0) + 0 * self.signal), 0, _MOST_RAISED
        )
        return replace(
            self,
            signal=factors * self.signal,
            residuals={
                y: each * (factors if y in products else 1) for y, each in self.residuals.items()
            },
            ilc_bias=factors * self.ilc_bias,
            mask_effect=factors * self.mask_effect,
        )

    def __len__(self) -> int:
        return len(self.signal)

    @property
    def whole_signal(self) -> Array:
        """As the windows describe it."""
        return self.signal - self.mask_effect - self.leakage

    @property
    def excess(self) -> Array:
        """All that the windows do not describe."""
        of_the_signal = self.ilc_bias + self.mask_effect + self.leakage
        return sum(self.residuals.values(), of_the_signal + self.contaminant_cross)

    def bias(self) -> Array:
        """The fraction of the theory that the ILC and the masks add.

        Where noise dominates, a mean over skies is mostly chance, which does not follow the
        theory. So a fraction is kept only as far as it is measured.
        """
        change = self.ilc_bias + self.mask_effect
        mean, error = change.mean(axis=0), error_of_mean(change)
        kept = transfer(mean**2 + (_MEASURED * error) ** 2, mean**2)
        whole = np.clip(self.whole_signal.mean(axis=0), 0, None)
        return _shared_out(kept * transfer(whole, mean), self.spectra)

    def mean_covariance(self) -> Array:
        """Of the mean `excess`."""
        return _covariance(self.excess) / len(self)

    def beyond_gaussian(self, gaussian: Array, errors: Array) -> Array:
        """The covariance of the `foregrounds`, as far as it exceeds that of Gaussian ones.

        Halos and a Galaxy change their residual's shape from sky to sky. ``errors`` are the
        bandpowers' whole σ, in which the directions of the excess are found.
        """
        scale = np.outer(errors, errors)
        values, vectors = np.linalg.eigh(transfer(scale, _covariance(self.foregrounds) - gaussian))
        return (vectors * np.clip(values, 0, None)) @ vectors.T * scale


def _covariance(simulations: Array) -> Array:
    """Few simulations show false correlations, so those are shrunk."""
    from sklearn.covariance import oas  # Slow to load.

    flat = simulations.reshape(len(simulations), -1)
    errors, standard = (
        flat.std(axis=0, ddof=1),
        transfer(flat.std(axis=0), flat - flat.mean(axis=0)),
    )
    return (oas(standard)[0] if errors.any() else 0) * np.outer(errors, errors)


def error_of_mean(simulations: Array) -> Array:
    return simulations.std(axis=0, ddof=1) / math.sqrt(len(simulations))


def _shared_out(fractions: Array, spectra: Sequence[str]) -> Array:
    """Each spectrum gets the mean of those of its two fields' auto-spectra."""
    rows, columns = field_indices(spectra)
    autos = fractions[..., np.equal(rows, columns), :]
    return (autos[..., rows, :] + autos[..., columns, :]) / 2
