"""The cross-bandpowers as they go into the SACC file."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nilcps._analyses.bandpowers.sacc_file import CrossEntries
from nilcps._analyses.cross.config import CrossMap
from nilcps._analyses.cross.reading import read_redshifts

_BY_NAME = {
    "galaxy_density": r"galax|^gals?(?![a-z])|density|delta",
    "cmb_convergence": r"kappa|klm|lensing|convergence",
}


def quantity_of(tracer: CrossMap) -> str:
    """SACC's name for what it is: as stated, or else as its form and its name show."""
    if tracer.quantity is not None:
        return tracer.quantity
    if tracer.spin:
        return "galaxy_shear"
    if tracer.map is None:
        return "galaxy_density"
    named = [kind for kind, words in _BY_NAME.items() if re.search(words, tracer.name, re.I)]
    if tracer.redshift_file is not None:
        return "galaxy_convergence" if "cmb_convergence" in named else "galaxy_density"
    return named[0] if len(named) == 1 else "generic"


def sacc_entries(
    tracers: Sequence[CrossMap],
    table: pd.DataFrame,
    arrays: Mapping[str, Any],
    units: Mapping[str, str],
) -> CrossEntries:
    (rows,) = np.nonzero(table["map"].isin([tracer.name for tracer in tracers]).to_numpy())
    described = {}
    for tracer in tracers:
        redshifts = read_redshifts(tracer)
        described[tracer.name] = {
            "quantity": quantity_of(tracer),
            "spin": tracer.spin,
            "unit": units[tracer.name],
            "redshifts": None if redshifts is None else redshifts.tolist(),
        }
    table = table.iloc[rows]
    return CrossEntries(
        tracers=json.dumps(described),
        pairs=table[["p", "map"]].to_numpy(str),
        ell=(table["ell_min"] + table["ell_max"]).to_numpy() / 2,
        power=table["power"].to_numpy(),
        windows=arrays["windows"][rows],
        covariance=arrays["covariance"][np.ix_(rows, rows)],
        with_autos=arrays["with_autos"][:, rows],
    )
