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
from nilcps._analyses.likelihood.model import Likelihood
from nilcps._analyses.likelihood.parameters import AMPLITUDE_PREFIX
from nilcps._analyses.likelihood.theory import lensing_settings
from nilcps._files import store

__all__ = ["NilcBandpowers"]

# For lensing B from CLASS. CAMB extrapolates its spectra, and would only be three times slower.
_LMAX_FOR_B = 5000
# With tensors, Cobaya turns CLASS's full Limber scheme off. The lensing potential then ends at the
# CMB's own k, which leaves lensing B 2% low. This k_max_tau0_over_l_max brings that to 0.3%.
_CLASS_K_MAX_FOR_B = 8


class NilcBandpowers(CobayaLikelihood):  # type: ignore[misc]
    """The bandpowers of a run with a ``likelihood`` section. Its log-likelihood is −χ²/2.

    It asks any theory code for lensed C_ℓ, and brings an amplitude for each template, with a flat
    prior. The priors of the run's config are not part of it.

    Attributes
    ----------
    path : str
        The run's ``output_dir``.
    amplitude_prefix : str
        An amplitude's name is this and its component's. Change it to keep two runs' apart.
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
    written_for: dict[str, str] | None = None

    @classmethod
    def get_modified_defaults(cls, defaults: dict[str, Any], input_options: Any = None) -> Any:
        options = {**defaults, **(input_options or {})}
        if options.get("path") is None:  # Cobaya also asks in order to document the class.
            return defaults
        likelihood, params = _load(options["path"], options["written_for"]), {}
        pulls = likelihood.expected_pulls(
            likelihood.fiducial - likelihood.offset, likelihood.templates
        )
        for name, amplitude, row in zip(
            likelihood.components, likelihood.amplitudes, pulls, strict=True
        ):
            params[f"{options['amplitude_prefix']}{name}"] = sampled(
                amplitude, 1, float(1 / np.linalg.norm(row))
            )
        return defaults | {"params": params}

    def initialize(self) -> None:
        self._likelihood = likelihood = _load(self.path, self.written_for)
        names = (f"{self.amplitude_prefix}{name}" for name in likelihood.components)
        self._amplitudes = dict(zip(likelihood.amplitudes, names, strict=True))

    def get_requirements(self) -> dict[str, Any]:
        return {"Cl": self._needed_lmax()}

    def _needed_lmax(self, least: int = 0) -> dict[str, int]:
        """Far beyond the windows: lensing brings power down from ℓ of thousands."""
        likelihood = self._likelihood
        lmax = lensing_settings(likelihood.windows.shape[-1] - 1, likelihood.spectra)["lmax"]
        return {str(name).lower(): max(lmax, least) for name in likelihood.spectra}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        theory = provider.requirement_providers["Cl"]
        if "BB" not in self._likelihood.spectra:
            return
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
        likelihood, spectra = self._likelihood, self.provider.get_Cl(ell_factor=False, units="K2")
        point = {name: params_values[in_cobaya] for name, in_cobaya in self._amplitudes.items()}
        signal = likelihood.binned([spectra[name.lower()] for name in likelihood.spectra])
        return -likelihood.chi_squared(signal + likelihood.residuals(point)) / 2


def _load(path: str | None, written_for: dict[str, str] | None) -> Likelihood:
    return store.load(folder_of(path, written_for) / STORED_LIKELIHOOD, Likelihood)
