"""The spectrum that a config gives to a Gaussian or lognormal component."""

import numpy as np

from nilcps._config.files import as_tuple
from nilcps._config.sky import Component
from nilcps._errors import InputError
from nilcps._files import curves, units
from nilcps._setup.maps import unit_factor
from nilcps._sky.random_fields import cl_of_dl, power_law_spectrum
from nilcps._sky.responses import T_CMB
from nilcps._types import Array


def spectrum_of(component: Component, field: str, lmax: int, reach: int) -> Array:
    """C_ℓ of T, E or B up to ``reach``, in the square of the component's own unit."""
    sections = {"T": component.spectrum, "E": component.spectrum_ee, "B": component.spectrum_bb}
    section, stated = sections[field], ""
    if section is None:
        return np.zeros(reach + 1)
    if section.file is None:
        values = power_law_spectrum(section.dl or 0, section.index or 0, section.pivot or 1, reach)
    else:
        column = next(iter(as_tuple(component.column)), None) if field == "T" else None
        column = column if section.column is None else section.column
        table = curves.read_spectrum(section.file, column, lmax, field, reach)
        if table.says_dl and section.kind is None:
            raise InputError(
                f"{section.file} says that it holds D_ℓ = ℓ(ℓ+1) C_ℓ / 2π. Write the spectrum as "
                f"{{file: {section.file}, kind: dl}}, or with kind: cl if it does not."
            )
        values = cl_of_dl(table.values) if section.kind == "dl" else table.values
        stated = units.split_power(table.unit)[0]
    if field != "T":
        values[:2] = 0
    declared = component.unit
    if stated == "relative" and not component.override_unit:
        if declared is not None and not units.is_dimensionless(declared):
            raise InputError(
                f"{section.file} says that it is dimensionless, (ΔT/T)², but the config says "
                f"unit: {declared}. Remove unit: the values are then multiplied by T_CMB²."
            )
        return values * T_CMB**2
    source = f"the spectrum of {component.name}" + (f", {section.file}," if stated else "")
    unit = units.settle_unit(source, stated, declared, component.override_unit)
    return values * unit_factor(source, unit, component.sed) ** 2
