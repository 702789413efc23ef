"""The tables of the terms and of the inputs, and the comparison with direct propagation."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from nilcps._errors import InputError
from nilcps._ilc.design import Design
from nilcps._layout import Layout
from nilcps._spectra import tables
from nilcps._spectra.closure import closure, error_scale, map_power
from nilcps._types import Array


def inputs(
    spectra: Mapping[str, Mapping[str, tuple[Array, Array]]],
    designs: Mapping[str, Design],
    layout: Layout,
    channels: list[str],
) -> pd.DataFrame:
    """``spectra`` has, by field and by component, its mixing and the spectra of its fields."""
    rows = {}
    for field, design in designs.items():
        responses = dict(zip(layout.preserved[field], design.preserved, strict=True))
        rows[field] = [
            tables.input_rows(name, *one, channels, responses.get(name))
            for name, one in spectra[field].items()
        ]
    return tables.input_table(rows)


def closure_record(checked: Mapping[str, pd.DataFrame], tolerance: float) -> dict[str, Any]:
    """Fail if ``analytic`` misses its check in any of the tables, which are by name."""
    main, results = checked["terms"], {}
    for name, table in checked.items():
        if name == "cross":
            scale = np.sqrt(map_power(main, table, "p") * table["map_power"].to_numpy())
        else:
            scale = error_scale(table if name == "ensemble" else main, table)
        results[f"{name}.csv"] = closure(table, scale, name if name == "four_point" else "direct")
    name = max(results, key=lambda name: results[name].error)
    worst = results[name]
    if worst.error > tolerance:
        raise InputError(
            f"closure.tolerance: analytic and direct differ by {worst.error:.2e} at "
            f"{worst.where} in spectra/{name}, above the tolerance of {tolerance:g}. If that is "
            "rounding between very unequal components, raise the tolerance. Otherwise a cached "
            "file is damaged: run again with --forceall."
        )
    errors = {name: result.error for name, result in results.items()}
    return asdict(worst) | {"tolerance": tolerance, "tables": errors}
