"""The cosmological model, and its lensed CMB spectrum."""

from dataclasses import dataclass

from nilcps._errors import InputError
from nilcps._sky.responses import T_CMB
from nilcps._types import Array

# Lensing needs power well above the multipoles it affects. One floor for all small runs also
# keeps their low multipoles the same.
_LOWEST_CAMB_LMAX = 2500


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


def lensed_cmb_spectrum(cosmology: Cosmology, lmax: int) -> Array:
    """C_ℓ^TT from CAMB in K², for ℓ = 0 … lmax."""
    import camb  # Slow to load, and most users of this module need only the parameters.

    neutrino_density = 0.06 / 93.14
    h2 = cosmology.h**2
    try:
        parameters = camb.set_params(
            H0=100 * cosmology.h,
            ombh2=cosmology.omega_b * h2,
            omch2=(cosmology.omega_m - cosmology.omega_b) * h2 - neutrino_density,
            mnu=0.06,
            tau=cosmology.tau,
            As=cosmology.a_s,
            ns=cosmology.n_s,
            TCMB=T_CMB,
            lmax=max(lmax, _LOWEST_CAMB_LMAX),
            lens_potential_accuracy=0,
        )
        results = camb.get_results(parameters)
    except (camb.CAMBError, ValueError) as error:
        raise InputError(f"cosmology: CAMB refuses these values ({error}). Change them.") from None
    return results.get_lensed_scalar_cls(lmax=max(lmax, 2), CMB_unit="K", raw_cl=True)[
        : lmax + 1, 0
    ]
