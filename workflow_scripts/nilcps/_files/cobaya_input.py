"""A whole input for Cobaya, around a likelihood's best fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from nilcps._files.atomic import write_text
from nilcps._files.store import FORMAT_VERSION
from nilcps._likelihood.fit import Fit
from nilcps._likelihood.parameters import parameter

_HEADER = f"""\
# nilcps format version {FORMAT_VERSION}. Run it with cobaya-run, from any directory.
# The workflow writes this file again with each fit, so edit a copy.
"""


def sampled(
    name: str, centre: float, width: float, prior: tuple[float, float] | None = None
) -> dict[str, Any]:
    """A parameter's entry. ``width`` is its σ with all others fixed, as Cobaya's proposals want."""
    own = parameter(name)
    return {
        "prior": _normal(*prior) if prior else {"min": own.low, "max": own.high},
        "ref": _normal(centre, width),
        "proposal": width,
        "latex": own.label,
    }


def _normal(mean: float, sigma: float) -> dict[str, Any]:
    return {"dist": "norm", "loc": mean, "scale": sigma}


def write_cobaya_input(
    path: Path, folder: Path, fit: Fit, fixed: Mapping[str, float], settings: Mapping[str, Any]
) -> None:
    """``folder`` is the whole path of the results. ``fixed`` and ``settings`` are CAMB's."""
    fisher = fit.fisher
    widths = (1 / np.linalg.norm(fisher.design, axis=0)).tolist()
    params = {
        name: sampled(name, best, width, fisher.priors.get(name))
        for (name, best), width in zip(fit.best.items(), widths, strict=True)
    }
    # Cobaya tests the covariance's eigenvalues. That of As is lost in rounding unless it is last.
    params = dict(sorted(params.items(), key=lambda item: -fisher.sigmas[item[0]]))
    content = {
        "likelihood": {"nilcps.likelihood.NilcBandpowers": {"path": str(folder)}},
        "theory": {"camb": {"path": "global", "extra_args": dict(settings)}},
        "params": {**params, **fixed},
        "sampler": {"mcmc": {"covmat_params": fisher.names, "covmat": fisher.covariance.tolist()}},
        "output": str(folder / "likelihood" / "chains" / "nilcps"),
    }
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=100)
    write_text(path, _HEADER + text)
