"""The cosmological model, and its CMB spectra."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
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
_NEUTRINO_MASS_EV = 0.06

LEAST_OMEGA_M = 0.16
"""Below it, Tinker's mass function does not reach M500c."""
DERIVED_FROM = {"cosmomc_theta": "H0", "thetastar": "H0", "zrei": "tau"}
"""What CAMB derives from each, and must then not be given."""


@dataclass(frozen=True)
class Cosmology:
    """The CMB is normalised by ``a_s``, and the halos by ``sigma_8``."""

    h: float
    omega_m: float
    omega_b: float
    n_s: float
    sigma_8: float
    a_s: float
    tau: float
    mass_bias: float = 1
    """B: a halo's mass over the one that its gas shows."""
    camb: Mapping[str, float] = field(default_factory=dict, hash=False)
    """CAMB's parameters that are set by their own names. They overrule those above."""
    models: Mapping[str, str] = field(default_factory=dict, hash=False)
    """CAMB's settings that those need."""


def neutrino_density(camb: Mapping[str, float]) -> float:
    """Ω_ν h², which is part of ``omega_m``."""
    return camb.get("mnu", _NEUTRINO_MASS_EV) / 93.14 + camb.get("meffsterile", 0) / 94.07


def camb_values(cosmology: Cosmology) -> dict[str, float]:
    """By CAMB's names."""
    h2 = cosmology.h**2
    values = {
        "H0": 100 * cosmology.h,
        "ombh2": cosmology.omega_b * h2,
        "omch2": (cosmology.omega_m - cosmology.omega_b) * h2 - neutrino_density(cosmology.camb),
        "mnu": _NEUTRINO_MASS_EV,
        "tau": cosmology.tau,
        "As": cosmology.a_s,
        "ns": cosmology.n_s,
        "TCMB": T_CMB,
    }
    derived = {DERIVED_FROM.get(name) for name in cosmology.camb}
    return {name: values[name] for name in values if name not in derived} | dict(cosmology.camb)


def hubble_from_theta(cosmology: Cosmology) -> float:
    """h, for a cosmology that sets an acoustic angle in its place."""
    with _camb_for(cosmology) as (_, parameters):
        return float(parameters.H0) / 100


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
    """The same for tensor modes alone, with r = 1 at 0.05 / Mpc, by default without a tilt.

    ``rough_tail`` takes a sixth of the time, and is off by 1% at ℓ = 1200 and 5% at 1500.
    """
    tensors: dict[str, Any] = {"WantTensors": True, "WantScalars": False, "DoLensing": False}
    tensors |= {name: cosmology.camb.get(name, 0) for name in ("nt", "ntrun")}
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


def with_tensors(scalar: Array, tensor: Array | None, r: float, length: int) -> Array:
    """The first ``length`` multipoles of a cosmology's spectra, from those of r = 0 and r = 1."""
    return scalar[:, :length] + (0 if tensor is None else r * tensor[:, :length])


def cmb_spectrum(spectra: Array, first: str, second: str) -> Array:
    """That of two fields, from the four above."""
    row = {"TT": 0, "EE": 1, "BB": 2, "TE": 3, "ET": 3}.get(first + second)
    return np.zeros(spectra.shape[-1]) if row is None else spectra[row]


def _run_camb(cosmology: Cosmology, **settings: Any) -> Any:
    with _camb_for(cosmology, **settings) as (camb, parameters):
        return camb.get_results(parameters)


@contextmanager
def _camb_for(cosmology: Cosmology, **settings: Any) -> Iterator[tuple[Any, Any]]:
    import camb  # Slow to load, and most users of this module need only the parameters.

    try:
        yield camb, camb.set_params(**{**camb_values(cosmology), **cosmology.models, **settings})
    except (camb.CAMBError, ValueError) as error:
        raise InputError(f"cosmology: CAMB refuses these values ({error}). Change them.") from None
