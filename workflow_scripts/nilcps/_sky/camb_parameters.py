"""CAMB's parameters that a config can set, and that a likelihood can fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

STANDARD_NNU = 3.044
"""Sterile neutrinos are those beyond it."""


@dataclass(frozen=True)
class Parameter:
    label: str
    """In LaTeX."""
    low: float
    high: float
    """The ends of its flat prior."""
    step: float = 0
    """Of its derivative: well above CAMB's numerical noise, and about Planck's error."""
    start: float | None = None
    """For one that the config's cosmology does not set."""
    needs: Mapping[str, str] = field(default_factory=dict)
    """The settings without which CAMB ignores or refuses it."""


_PPF = {"dark_energy_model": "ppf"}
_HMCODE_2016 = {"halofit_version": "mead2016"}
_HMCODE_FEEDBACK = {"halofit_version": "mead2020_feedback"}
# r and Alens are amplitudes of templates too. They may go below 0, which keeps them unbiased.
COSMOLOGICAL = {
    "ombh2": Parameter(r"\Omega_\mathrm{b} h^2", 0.006, 0.039, 2e-4),
    "omch2": Parameter(r"\Omega_\mathrm{c} h^2", 0.005, 0.6, 1.5e-3),
    "H0": Parameter("H_0", 20, 150, 0.7, 68),
    "cosmomc_theta": Parameter(r"\theta_\mathrm{MC}", 0.008, 0.013, 1e-5, 0.01041),
    "thetastar": Parameter(r"\theta_*", 0.008, 0.013, 1e-5, 0.01041),
    "As": Parameter(r"A_\mathrm{s}", 1e-10, 2e-8, 3e-11),
    "ns": Parameter(r"n_\mathrm{s}", 0.5, 1.5, 5e-3),
    "nrun": Parameter(r"n_\mathrm{run}", -1, 1, 5e-3, 0),
    "nrunrun": Parameter(r"n_\mathrm{run,run}", -1, 1, 5e-3, 0),
    "tau": Parameter(r"\tau", 0.01, 0.5, 4e-3, 0.054),
    "zrei": Parameter(r"z_\mathrm{re}", 2, 35, 0.4, 7.7),
    "deltazrei": Parameter(r"\Delta z_\mathrm{re}", 0.1, 3, 0.1, 0.5),
    "r": Parameter("r", -1, 10, 1e-3),
    "nt": Parameter(r"n_\mathrm{t}", -3, 3, 0.02, 0),
    "ntrun": Parameter(r"n_\mathrm{t,run}", -1, 1, 5e-3, 0),
    "Alens": Parameter(r"A_\mathrm{lens}", -5, 10, 0.05, 1),
    "omk": Parameter(r"\Omega_K", -0.3, 0.3, 2e-3, 0),
    "mnu": Parameter(r"\Sigma m_\nu", 0, 5, 0.03),
    "nnu": Parameter(r"N_\mathrm{eff}", 0.05, 10, 0.1, STANDARD_NNU),
    "meffsterile": Parameter(r"m^\mathrm{eff}_\mathrm{sterile}", 0, 3, 0.05, 0.1),
    "YHe": Parameter(r"Y_\mathrm{He}", 0.1, 0.5, 0.01, 0.246),
    "TCMB": Parameter(r"T_\mathrm{CMB}", 2, 3.5, 5e-3),
    "w": Parameter("w", -3, -0.2, 0.03, -1, needs=_PPF),
    "wa": Parameter("w_a", -3, 2, 0.1, 0, needs=_PPF),
    "HMCode_A_baryon": Parameter(r"A_\mathrm{bary}", 1, 6, 0.2, 3.13, needs=_HMCODE_2016),
    "HMCode_eta_baryon": Parameter(r"\eta_\mathrm{bary}", 0.3, 1, 0.03, 0.603, needs=_HMCODE_2016),
    "HMCode_logT_AGN": Parameter(r"\log T_\mathrm{AGN}", 6, 9, 0.1, 7.8, needs=_HMCODE_FEEDBACK),
}


def models_for(names: Iterable[str]) -> dict[str, str]:
    """CAMB's settings that these parameters need."""
    return {key: value for name in names for key, value in COSMOLOGICAL[name].needs.items()}
