"""How far the analytic result is from direct propagation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilcps._types import Array

# Where a map has no power at all, errors are measured against this fraction of its peak.
_SILENT = 1e-18
# E and B have no monopole or dipole but rounding, which T's own would multiply.
_SILENT_BELOW_QUADRUPOLE = 1e-6


@dataclass(frozen=True)
class Closure:
    error: float
    where: str
    """The worst row, as ``p=…, q=…, y=…, z=…, ℓ=…``."""


def floored(spectrum: Array) -> Array:
    shares = np.where(np.arange(len(spectrum)) < 2, _SILENT_BELOW_QUADRUPOLE, _SILENT)
    return np.maximum(spectrum, np.maximum(shares * spectrum.max(), 1e-150))


def map_power(terms: pd.DataFrame, rows: pd.DataFrame, column: str) -> Array:
    """S(ℓ) = Σ_y ``direct`` at (p, p, y, y, ℓ), for the map that ``column`` names in each row."""
    autos = terms[(terms.p == terms.q) & (terms.y == terms.z)]
    power = (
        autos.groupby(["p", "ell"])["direct"]
        .sum()
        .groupby("p")
        .transform(lambda spectrum: floored(spectrum.to_numpy()))
    )
    return power.reindex(pd.MultiIndex.from_frame(rows[[column, "ell"]])).to_numpy()


def error_scale(terms: pd.DataFrame, rows: pd.DataFrame | None = None) -> Array:
    """√(S_p S_q) for each row. Many entries are near zero, so errors are relative to this."""
    rows = terms if rows is None else rows
    return np.sqrt(map_power(terms, rows, "p") * map_power(terms, rows, "q"))


def closure(table: pd.DataFrame, scale: Array, column: str = "direct") -> Closure:
    """The largest |analytic − ``column``| / ``scale``. A value that is not finite is the worst."""
    errors = np.abs((table["analytic"] - table[column]).to_numpy()) / scale
    errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
    row = table.iloc[int(np.argmax(errors))]
    keys = {key: key for key in ("p", "q", "y", "z", "map", "name", "radius_arcmin")} | {"ell": "ℓ"}
    labels = [f"{shown}={row[key]}" for key, shown in keys.items() if key in table]
    return Closure(float(errors.max()), ", ".join(labels))
