"""The posterior's samples in GetDist's format."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nilcps._defaults import SIGMA_8, TENSOR_RATIO
from nilcps._files.atomic import atomic_path
from nilcps._files.store import FORMAT_VERSION
from nilcps._types import Array


@dataclass(frozen=True)
class Chain:
    samples: pd.DataFrame
    log_likelihoods: Array
    priors: Mapping[str, tuple[float, float]]

    def files(self) -> dict[str, Any]:
        """GetDist's three."""
        names = "".join(f"{name} {latex(name)}\n" for name in self.priors)
        ranges = "".join(f"{name} {low!r} {high!r}\n" for name, (low, high) in self.priors.items())
        return {"samples": self, "paramnames": names, "ranges": ranges}

    def write(self, path: Path) -> None:
        rows = np.insert(self.samples.to_numpy(), 1, -self.log_likelihoods, axis=1)
        rows[:, 0] /= rows[:, 0].max()
        with atomic_path(path) as partial:
            np.savetxt(partial, rows, header=f"nilcps format version {FORMAT_VERSION}")


def latex(name: str) -> str:
    amplitude = rf"A_\mathrm{{{name.replace('_', ',')}}}"
    return {TENSOR_RATIO: "r", SIGMA_8: r"\sigma_8"}.get(name, amplitude)


def read_chain(path: Path) -> tuple[pd.DataFrame, dict[str, tuple[float, float]]]:
    """The samples with their weights, and the priors."""
    ranges = map(str.split, path.with_suffix(".ranges").read_text().splitlines())
    priors = {name: (float(low), float(high)) for name, low, high in ranges}
    rows = np.delete(np.loadtxt(path), 1, axis=1)
    rows[:, 0] /= rows[:, 0].sum()
    return pd.DataFrame(rows, columns=["weight", *priors]), priors
