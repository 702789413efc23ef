"""The CMB's spectra as a function of the fitted parameters, computed as Cobaya's CAMB does."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from nilcps._analyses.likelihood.parameters import Ranges
from nilcps._errors import InputError
from nilcps._sky.camb_parameters import COSMOLOGICAL, STANDARD_NNU, models_for
from nilcps._sky.cosmology import (
    DERIVED_FROM,
    LINEAR_LENSING_LMAX,
    Cosmology,
    camb_values,
    scalar_accuracy,
)
from nilcps._types import Array

Theory = Callable[[Mapping[str, float]], Any]
"""What `Likelihood.signal` takes. For the CMB, that is TT, EE, BB and TE in K², from ℓ = 0."""

PRIMORDIAL = ("As", "ns", "nrun", "nrunrun", "r", "nt", "ntrun")
"""These need no new transfer functions."""

# CAMB's own. A larger one must be part of the lmax that Cobaya asks for.
_LENSING_MARGIN = 200
_TENSORS = {"WantTensors": True, "max_l_tensor": 1500, "max_eta_k_tensor": 6000}


def lensing_settings(lmax: int, spectra: Collection[str]) -> dict[str, Any]:
    """CAMB's, for these spectra up to ``lmax``. Any theory code must go to their ``lmax``.

    Lensing is never linear, which would spoil a lensing likelihood that shares the theory.
    """
    polarised = list(spectra) != ["TT"]
    settings = scalar_accuracy(lmax if polarised else max(lmax, LINEAR_LENSING_LMAX + 1), polarised)
    reach = settings["lmax"] + settings["lens_output_margin"] - _LENSING_MARGIN
    return settings | {"lmax": reach, "lens_output_margin": _LENSING_MARGIN}


class Camb:
    """A `Theory`.

    Attributes
    ----------
    start
        The fitted parameters, at the config's cosmology.
    fixed
        The others.
    ranges
        Of fitted ones that the others restrict.
    settings
        CAMB's accuracy and models.
    """

    def __init__(
        self,
        cosmology: Cosmology,
        r: float,
        names: Sequence[str],
        lmax: int,
        spectra: Collection[str],
    ) -> None:
        fitted = {name: COSMOLOGICAL[name] for name in names}
        has_tensors = r > 0 or "r" in fitted
        values = ({"r": r, "nt": 0, "ntrun": 0} if has_tensors else {}) | camb_values(cosmology)
        self.start = {
            name: float(values.get(name, definition.start) or 0)
            for name, definition in fitted.items()
        }
        taken = {DERIVED_FROM.get(name, name) for name in fitted}
        self.fixed = {
            k: value for k, value in values.items() if DERIVED_FROM.get(k, k) not in taken
        }
        self.ranges: Ranges = {}
        if "nnu" in fitted and ("meffsterile" in fitted or values.get("meffsterile")):
            self.ranges = {"nnu": (STANDARD_NNU, fitted["nnu"].high)}
            self.start["nnu"] = max(self.start["nnu"], STANDARD_NNU + 2 * fitted["nnu"].step)
        self.settings = lensing_settings(lmax, spectra) | dict(cosmology.models) | models_for(names)
        if has_tensors:
            self.settings |= _TENSORS | {"Accuracy.AccurateBB": True}
        self._lmax = lmax
        self._transfers: tuple[dict[str, float], Any] | None = None

    @property
    def in_cobaya(self) -> dict[str, Any]:
        """The part of an input that names the theory code."""
        return {"theory": {"camb": {"path": "global", "extra_args": self.settings}}}

    def __call__(self, point: Mapping[str, float]) -> Array:
        import camb  # Slow to load.

        values = self.fixed | {name: point[name] for name in self.start}
        primordial = {name: values.pop(name) for name in PRIMORDIAL if name in values}
        try:
            if self._transfers is None or self._transfers[0] != values:
                self._transfers = None
                parameters = camb.set_params(**values, **self.settings)
                # The non-linear part of lensing follows the primordial spectrum.
                self._transfers = (
                    values,
                    camb.get_transfer_functions(parameters, only_time_sources=True),
                )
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
