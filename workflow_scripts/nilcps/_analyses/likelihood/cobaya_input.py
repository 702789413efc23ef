"""A whole input for Cobaya, around a likelihood's best fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from nilcps._analyses.likelihood.cobaya_folder import CHAINS, STORED_LIKELIHOOD
from nilcps._analyses.likelihood.fit import Fit
from nilcps._analyses.likelihood.halo_theory import HaloModel
from nilcps._analyses.likelihood.parameters import WHOLE_RANGES, Ranges, ends_of, parameter
from nilcps._analyses.likelihood.theory import Camb
from nilcps._files.atomic import write_text
from nilcps._files.store import FORMAT_VERSION
from nilcps._files.written import checksum

_HEADER = f"""\
# nilcps format version {FORMAT_VERSION}. Run it with cobaya-run, from any directory.
# The workflow writes this file again with each fit, so edit a copy.
"""


def sampled(
    name: str,
    centre: float,
    width: float,
    prior: tuple[float, float] | None = None,
    ranges: Ranges = WHOLE_RANGES,
) -> dict[str, Any]:
    """A parameter's entry. ``width`` is its σ with all others fixed, as Cobaya's proposals want."""
    low, high = ends_of(name, ranges)
    return {
        "prior": _truncated(*prior, low, high) if prior else {"min": low, "max": high},
        "ref": _normal(centre, width),
        "proposal": width,
        "latex": parameter(name).label,
    }


def _normal(mean: float, sigma: float) -> dict[str, Any]:
    return {"dist": "norm", "loc": mean, "scale": sigma}


def _truncated(mean: float, sigma: float, low: float, high: float) -> dict[str, Any]:
    ends = {"a": (low - mean) / sigma, "b": (high - mean) / sigma}
    return _normal(mean, sigma) | {"dist": "truncnorm", **ends}


def write_cobaya_input(path: Path, folder: Path, fit: Fit, theory: Camb | HaloModel) -> None:
    """``folder`` is the whole path of the results."""
    fisher = fit.fisher
    widths = (1 / np.linalg.norm(fisher.design, axis=0)).tolist()
    params = {
        name: sampled(name, best, width, fisher.priors.get(name), theory.ranges)
        for (name, best), width in zip(fit.best.items(), widths, strict=True)
    }
    # Cobaya tests the covariance's eigenvalues. That of As is lost in rounding unless it is last.
    params = dict(sorted(params.items(), key=lambda item: -fisher.sigmas[item[0]]))
    location = {
        "path": str(folder),
        "written_for": {str(folder): checksum(folder / STORED_LIKELIHOOD)},
    }
    content = {
        "likelihood": {"nilcps.likelihood.NilcBandpowers": location},
        **theory.in_cobaya,
        "params": {**params, **theory.fixed},
        "sampler": {"mcmc": {"covmat_params": fisher.names, "covmat": fisher.covariance.tolist()}},
        "output": str(folder / CHAINS),
    }
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=100)
    write_text(path, _HEADER + text)


@dataclass(frozen=True)
class CobayaInput:
    folder: Path
    """The whole path of the results."""
    fit: Fit
    theory: Camb | HaloModel

    def write(self, path: Path) -> None:
        write_cobaya_input(path, self.folder, self.fit, self.theory)
