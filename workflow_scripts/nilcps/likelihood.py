"""The likelihood of a results folder, for Cobaya."""

from typing import Any

import numpy as np

try:
    from cobaya.likelihood import Likelihood as CobayaLikelihood
    from cobaya.theories.camb import CAMB
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("nilcps.likelihood needs Cobaya: pip install cobaya") from error

from nilcps._analyses.likelihood.cobaya_folder import STORED_LIKELIHOOD, folder_of
from nilcps._analyses.likelihood.cobaya_input import sampled
from nilcps._analyses.likelihood.halo_likelihood import HaloLikelihood, load_likelihood
from nilcps._analyses.likelihood.halo_theory import HaloModel
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.parameters import AMPLITUDE_PREFIX, OF_HALOS
from nilcps._analyses.likelihood.theory import lensing_settings
from nilcps._sky.cosmology import LEAST_OMEGA_M

__all__ = ["NilcBandpowers"]

# For lensing B from CLASS. CAMB extrapolates its spectra, and would only be three times slower.
_LMAX_FOR_B = 5000
# With tensors, Cobaya turns CLASS's full Limber scheme off. The lensing potential then ends at the
# CMB's own k, which leaves lensing B 2% low. This k_max_tau0_over_l_max brings that to 0.3%.
_CLASS_K_MAX_FOR_B = 8
_FROM_THEORY = ("sigma8", "omegam", "H0", "ombh2", "ns")
# In evaluations a second.
_HALO_SPEED = 5


class NilcBandpowers(CobayaLikelihood):  # type: ignore[misc]
    """The bandpowers of a run with a ``likelihood`` section. Its log-likelihood is −χ²/2.

    It brings an amplitude for each template, with a flat prior. The priors of the run's config are
    not part of it. For the CMB, it asks any theory code for lensed C_ℓ. For a y map, it has its own
    halo model, and takes ``sigma_8``, ``omega_m`` and ``mass_bias``. They default to the run's.

    Attributes
    ----------
    path : str
        The run's ``output_dir``.
    amplitude_prefix : str
        An amplitude's name is this and its component's. Change it to keep two runs' apart.
    from_theory : bool
        For a y map: take σ₈, Ω_m, H₀, Ω_b h² and n_s from the theory code, as a joint fit needs.
        The input must have them as ``sigma8``, ``omegam``, ``H0``, ``ombh2`` and ``ns``.
    written_for : dict, optional
        In a run's own ``cobaya.yaml``: its ``path``, with the checksum of the likelihood there. A
        copied or moved folder is then known by its content.

    Examples
    --------
    >>> from nilcps.likelihood import NilcBandpowers
    >>> likelihood = NilcBandpowers({"path": "results"})  # Of a run with a likelihood.
    >>> list(likelihood.get_requirements()["Cl"])
    ['tt']
    """

    type = "CMB"
    speed = 3000
    path: str | None = None
    amplitude_prefix: str = AMPLITUDE_PREFIX
    from_theory: bool = False
    written_for: dict[str, str] | None = None

    @classmethod
    def get_modified_defaults(cls, defaults: dict[str, Any], input_options: Any = None) -> Any:
        options = {**defaults, **(input_options or {})}
        if options.get("path") is None:  # Cobaya also asks in order to document the class.
            return defaults
        likelihood, params = _load(options["path"], options["written_for"]), dict[str, Any]()
        pulls = likelihood.expected_pulls(
            likelihood.fiducial - likelihood.offset, likelihood.templates
        )
        for name, amplitude, row in zip(
            likelihood.components, likelihood.amplitudes, pulls, strict=True
        ):
            params[f"{options['amplitude_prefix']}{name}"] = sampled(
                amplitude, 1, float(1 / np.linalg.norm(row))
            )
        if isinstance(likelihood, HaloLikelihood):
            values = HaloModel(likelihood.halos, []).fixed
            params |= {"mass_bias": values["mass_bias"]} if options["from_theory"] else values
            return defaults | {"params": params, "speed": _HALO_SPEED, "type": "SZ"}
        return defaults | {"params": params}

    def initialize(self) -> None:
        self._likelihood = likelihood = _load(self.path, self.written_for)
        names = (f"{self.amplitude_prefix}{name}" for name in likelihood.components)
        self._amplitudes = dict(zip(likelihood.amplitudes, names, strict=True))
        self._halos = (
            HaloModel(likelihood.halos, []) if isinstance(likelihood, HaloLikelihood) else None
        )

    def get_requirements(self) -> dict[str, Any]:
        if self._halos is not None:
            return dict.fromkeys(_FROM_THEORY * self.from_theory)
        return {"Cl": self._needed_lmax()}

    def _needed_lmax(self, least: int = 0) -> dict[str, int]:
        """Far beyond the windows: lensing brings power down from ℓ of thousands."""
        likelihood = self._likelihood
        lmax = lensing_settings(likelihood.windows.shape[-1] - 1, likelihood.spectra)["lmax"]
        return {str(name).lower(): max(lmax, least) for name in likelihood.spectra}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        if "BB" not in self._likelihood.spectra:
            return
        theory = provider.requirement_providers["Cl"]
        settings = getattr(theory, "extra_args", None) or {}
        if not isinstance(theory, CAMB):
            theory.must_provide(Cl=self._needed_lmax(_LMAX_FOR_B))
        if settings.get("lens_potential_accuracy") == 0:
            self.log.warning(
                "With lens_potential_accuracy: 0, lensing B is too low, and r too high. Remove it."
            )
        k_max = float(settings.get("k_max_tau0_over_l_max", 0))
        if settings.get("want_lcmb_full_limber") == "no" and k_max < _CLASS_K_MAX_FOR_B:
            settings["k_max_tau0_over_l_max"] = _CLASS_K_MAX_FOR_B
            self.log.info("For lensing B, CLASS has k_max_tau0_over_l_max: %d.", _CLASS_K_MAX_FOR_B)

    def logp(self, **params_values: Any) -> float:
        likelihood = self._likelihood
        point = {name: params_values[in_cobaya] for name, in_cobaya in self._amplitudes.items()}
        if self._halos is None:
            spectra = self.provider.get_Cl(ell_factor=False, units="K2")
            signal = likelihood.binned([spectra[name.lower()] for name in likelihood.spectra])
        else:
            values = self._halo_parameters(params_values)
            if not max(LEAST_OMEGA_M, values.get("omega_b", 0)) <= values["omega_m"] < 1:
                return -np.inf
            signal = likelihood.signal(self._halos.at(**values))
        return -likelihood.chi_squared(signal + likelihood.residuals(point)) / 2

    def _halo_parameters(self, given: dict[str, float]) -> dict[str, float]:
        if not self.from_theory:
            return {name: given[name] for name in OF_HALOS}
        sigma_8, omega_m, hubble, baryons, n_s = map(self.provider.get_param, _FROM_THEORY)
        of_theory = {"sigma_8": sigma_8, "omega_m": omega_m, "h": hubble / 100, "n_s": n_s}
        return of_theory | {
            "omega_b": baryons / of_theory["h"] ** 2,
            "mass_bias": given["mass_bias"],
        }


def _load(path: str | None, written_for: dict[str, str] | None) -> Likelihood:
    return load_likelihood(folder_of(path, written_for) / STORED_LIKELIHOOD)
