"""The cosmological model, and its CMB spectra."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.responses import T_CMB
from nilcps._types import Array

# Lensing needs power well above the multipoles it affects. One floor for all small runs also
# keeps their low multipoles the same.
_LOWEST_CAMB_LMAX = 2500
# Up to here, linear lensing gives TT to 0.2%. BB needs more at any ℓ.
LINEAR_LENSING_LMAX = 1500
# Beyond the first, TT converges to 0.5% only if CAMB goes on for the second past lmax.
_DEEP_TAIL, _WIDE_MARGIN = 4500, 3000
_HIGHEST_ACCURACY = 24
# Beyond the first, BB holds to 0.2% only with a margin that grows twice as fast as lmax.
_SHALLOW_BB, _WIDEST_MARGIN = 1000, 4000
# Tensor modes have no power to speak of beyond the first, and need finer steps beyond the second.
_TENSOR_LMAX, SHALLOW_TENSORS = 1500, 800


@dataclass(frozen=True)
class Cosmology:
    """Flat ΛCDM. The CMB is normalised by ``a_s``, and the halos by ``sigma_8``."""

    h: float
    omega_m: float
    omega_b: float
    n_s: float
    sigma_8: float
    a_s: float
    tau: float


def camb_values(cosmology: Cosmology) -> dict[str, float]:
    """By CAMB's names."""
    neutrino_density, h2 = 0.06 / 93.14, cosmology.h**2
    return {
        "H0": 100 * cosmology.h,
        "ombh2": cosmology.omega_b * h2,
        "omch2": (cosmology.omega_m - cosmology.omega_b) * h2 - neutrino_density,
        "mnu": 0.06,
        "tau": cosmology.tau,
        "As": cosmology.a_s,
        "ns": cosmology.n_s,
        "TCMB": T_CMB,
    }


def scalar_accuracy(lmax: int, polarised: bool, boost: float = 1) -> dict[str, Any]:
    """CAMB's settings for lensed spectra up to ``lmax``. TT alone needs less work.

    ``boost`` multiplies every setting of accuracy, to test their convergence.
    """
    accuracy, margin, more = 0.0, 200.0, {}
    if polarised:
        accuracy = np.clip(lmax / 350, 2, _HIGHEST_ACCURACY)
        margin = np.clip(2 * (lmax - _SHALLOW_BB), margin, _WIDEST_MARGIN)
        more = {"Accuracy.AccurateBB": True}
    elif boost * lmax > LINEAR_LENSING_LMAX:
        # The damping tail is made by lensing, on scales that grow finer with ℓ.
        accuracy = np.clip(lmax**2 / 3e6, 2, _HIGHEST_ACCURACY)
        margin = _WIDE_MARGIN if lmax > _DEEP_TAIL else max(lmax / 3 - 500, margin)
    return {
        "lmax": max(lmax, _LOWEST_CAMB_LMAX),
        "lens_potential_accuracy": math.ceil(boost * accuracy),
        "lens_output_margin": math.ceil(boost * margin),
        **more,
    }


def lensed_spectra(cosmology: Cosmology, lmax: int, polarised: bool, boost: float = 1) -> Array:
    """TT, EE, BB and TE in K² for ℓ = 0 … lmax, without tensors."""
    results = _run_camb(cosmology, **scalar_accuracy(lmax, polarised, boost))
    return results.get_lensed_scalar_cls(lmax=max(lmax, 2), CMB_unit="K", raw_cl=True)[: lmax + 1].T


def tensor_spectra(cosmology: Cosmology, lmax: int, rough_tail: bool = False) -> Array:
    """The same for tensor modes alone, with r = 1 at 0.05 / Mpc and no tilt.

    ``rough_tail`` takes a sixth of the time, and is off by 1% at ℓ = 1200 and 5% at 1500.
    """
    tensors = {"WantTensors": True, "WantScalars": False, "DoLensing": False, "nt": 0, "ntrun": 0}
    # By default, CAMB samples ℓ too sparsely for the tensors' oscillations.
    accuracy = {
        "lSampleBoost": 3,
        "lAccuracyBoost": 2,
        "AccuracyBoost": 1 + (lmax > SHALLOW_TENSORS and not rough_tail),
    }
    reach = {"lmax": _TENSOR_LMAX, "max_l_tensor": 2000, "max_eta_k_tensor": 12_000}
    results = _run_camb(cosmology, r=1, lens_potential_accuracy=0, **tensors, **accuracy, **reach)
    spectra = results.get_tensor_cls(lmax=_TENSOR_LMAX, CMB_unit="K", raw_cl=True)[: lmax + 1].T
    return np.pad(spectra, [(0, 0), (0, lmax + 1 - spectra.shape[1])])


def cmb_spectrum(spectra: Array, first: str, second: str) -> Array:
    """That of two fields, from the four above."""
    row = {"TT": 0, "EE": 1, "BB": 2, "TE": 3, "ET": 3}.get(first + second)
    return np.zeros(spectra.shape[-1]) if row is None else spectra[row]


def _run_camb(cosmology: Cosmology, **settings: Any) -> Any:
    import camb  # Slow to load, and most users of this module need only the parameters.

    try:
        return camb.get_results(camb.set_params(**camb_values(cosmology), **settings))
    except (camb.CAMBError, ValueError) as error:
        raise InputError(f"cosmology: CAMB refuses these values ({error}). Change them.") from None
