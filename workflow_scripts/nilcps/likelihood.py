"""The likelihood of a results folder, for Cobaya."""

from pathlib import Path
from typing import Any

import numpy as np

try:
    from cobaya.likelihood import Likelihood as CobayaLikelihood
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("nilcps.likelihood needs Cobaya: pip install cobaya") from error

from nilcps._errors import InputError
from nilcps._files import store
from nilcps._files.cobaya_input import sampled
from nilcps._likelihood.model import Likelihood
from nilcps._likelihood.parameters import AMPLITUDE_PREFIX

__all__ = ["NilcBandpowers"]


class NilcBandpowers(CobayaLikelihood):  # type: ignore[misc]
    """The bandpowers of a run with a ``likelihood`` section. Its log-likelihood is −χ²/2.

    It asks any theory code for lensed C_ℓ, and brings an amplitude for each template, with a flat
    prior. The priors of the run's config are not part of it.

    Attributes
    ----------
    path
        The run's ``output_dir``.
    amplitude_prefix
        An amplitude's name is this and its component's. Change it to keep two runs' apart.
    """

    type = "CMB"
    speed = 3000
    path: str | None = None
    amplitude_prefix: str = AMPLITUDE_PREFIX

    @classmethod
    def get_modified_defaults(cls, defaults: dict[str, Any], input_options: Any = None) -> Any:
        options = {**defaults, **(input_options or {})}
        if options.get("path") is None:  # Cobaya also asks in order to document the class.
            return defaults
        likelihood, params = _load(options["path"]), {}
        pulls = likelihood.expected_pulls(
            likelihood.fiducial - likelihood.offset, likelihood.templates
        )
        for name, own, row in zip(likelihood.components, likelihood.amplitudes, pulls, strict=True):
            params[f"{options['amplitude_prefix']}{name}"] = sampled(
                own, 1, float(1 / np.linalg.norm(row))
            )
        return defaults | {"params": params}

    def initialize(self) -> None:
        self._likelihood = own = _load(self.path)
        names = (f"{self.amplitude_prefix}{name}" for name in own.components)
        self._amplitudes = dict(zip(own.amplitudes, names, strict=True))

    def get_requirements(self) -> dict[str, Any]:
        lmax = self._likelihood.windows.shape[-1] - 1
        return {"Cl": {str(name).lower(): lmax for name in self._likelihood.spectra}}

    def logp(self, **params_values: Any) -> float:
        own, spectra = self._likelihood, self.provider.get_Cl(ell_factor=False, units="K2")
        point = {name: params_values[theirs] for name, theirs in self._amplitudes.items()}
        signal = own.binned([spectra[name.lower()] for name in own.spectra])
        return -own.chi_squared(signal + own.residuals(point)) / 2


def _load(folder: str | None) -> Likelihood:
    path = Path(folder or "").expanduser() / "likelihood" / "likelihood.npz"
    if folder is None or not path.is_file():
        raise InputError(
            f"path: {folder} has no likelihood/likelihood.npz. Give the output_dir of a run with a "
            "likelihood section."
        )
    return store.load(path, Likelihood)
