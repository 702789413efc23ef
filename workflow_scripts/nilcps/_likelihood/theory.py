"""The CMB's spectra as a function of the fitted parameters, computed as Cobaya's CAMB does."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nilcps._errors import InputError
from nilcps._likelihood.parameters import COSMOLOGICAL
from nilcps._sky.cosmology import LINEAR_LENSING_LMAX, Cosmology, camb_values, scalar_accuracy
from nilcps._types import Array

Theory = Callable[[Mapping[str, float]], Array]
"""TT, EE, BB and TE in K², from ℓ = 0."""

PRIMORDIAL = ("As", "ns", "nrun", "nrunrun", "r", "nt", "ntrun")
"""These need no new transfer functions."""

# Beyond it, linear lensing is off by 0.1% in TT, which a fit to real data would notice.
_LINEAR_FIT_LMAX = 1000
_TENSORS = {"WantTensors": True, "max_l_tensor": 1500, "max_eta_k_tensor": 6000}


class Camb:
    """A `Theory`.

    Attributes
    ----------
    start
        The fitted parameters, at the config's cosmology.
    fixed
        The others.
    settings
        CAMB's accuracy and models.
    """

    def __init__(
        self, cosmology: Cosmology, r: float, names: Sequence[str], lmax: int, polarised: bool
    ) -> None:
        fitted = {name: COSMOLOGICAL[name] for name in names}
        has_tensors = r > 0 or "r" in fitted
        values = camb_values(cosmology) | ({"r": r, "nt": 0, "ntrun": 0} if has_tensors else {})
        self.start = {name: float(values.get(name, one.start) or 0) for name, one in fitted.items()}
        taken = {*fitted, *(one.replaces for one in fitted.values())}
        self.fixed = {name: value for name, value in values.items() if name not in taken}
        accurate_to = lmax if lmax <= _LINEAR_FIT_LMAX else max(lmax, LINEAR_LENSING_LMAX + 1)
        self.settings = scalar_accuracy(accurate_to, polarised)
        if has_tensors:
            self.settings |= _TENSORS | {"Accuracy.AccurateBB": True}
        for one in fitted.values():
            self.settings |= one.needs
        self._lmax = lmax
        self._transfers: tuple[dict[str, float], Any] | None = None

    def __call__(self, point: Mapping[str, float]) -> Array:
        import camb  # Slow to load.

        values = self.fixed | {name: point[name] for name in self.start}
        primordial = {name: values.pop(name) for name in PRIMORDIAL if name in values}
        try:
            if self._transfers is None or self._transfers[0] != values:
                self._transfers = None
                parameters = camb.set_params(**values, **self.settings)
                # The non-linear part of lensing follows the primordial spectrum.
                is_non_linear = self.settings["lens_potential_accuracy"] > 0
                self._transfers = values, camb.get_transfer_functions(parameters, is_non_linear)
            results = self._transfers[1]
            results.Params.InitPower.set_params(**primordial)
            results.power_spectra_from_transfer()
        except (camb.CAMBError, ValueError) as error:
            where = ", ".join(f"{name} = {point[name]:.4g}" for name in self.start)
            raise InputError(
                f"likelihood.parameters: CAMB refuses {where} ({' '.join(str(error).split())}). "
                "Fit fewer parameters, or give them priors."
            ) from None
        return results.get_total_cls(lmax=self._lmax, CMB_unit="K", raw_cl=True).T
