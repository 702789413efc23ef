"""The transfer function of a survey's map-making, from a table."""

from dataclasses import dataclass

import numpy as np

from nilcps._errors import InputError
from nilcps._files.curves import FIELD_NAMES, LATEST_START, ell_column, require_reach
from nilcps._files.memory import Input
from nilcps._files.tables import read_tables
from nilcps._types import Array

_TRANSFER = r"(t_?(l|ell|ℓ)|tf|transfer)([\W_].*)?"
_ERROR = r".*(err|sigma|σ|std).*"
# A measured one scatters about 0 and 1. Beyond these, it is a per cent or another column.
_LOWEST, _HIGHEST = -0.05, 1.5
# One that has come this close to 1 may end before lmax.
_SETTLED = 0.02


@dataclass(frozen=True)
class TabulatedTransfer:
    ell: Array
    values: Array
    label: str
    """Where in the file it is."""

    def up_to(self, lmax: int) -> Array:
        """Nothing is known below the table, so it is 0 there, unless that is only ℓ < 2."""
        below = self.values[0] if self.ell[0] <= LATEST_START else 0
        return np.interp(np.arange(lmax + 1), self.ell, self.values, left=below)


def read_transfer(
    source: Input, lmax: int, polarised: bool, column: int | str | None
) -> TabulatedTransfer:
    """The factor on the a_ℓm, as it stands."""
    table = read_tables(source)[0]
    along = ell_column(table)
    ell = np.arange(len(table.columns[0]), dtype=float) if along is None else table.columns[along]
    if not np.all(np.diff(ell) > 0) or not ell[0] >= 0:
        raise InputError(f"{source}: the first column must be ℓ, and must rise. Sort the rows.")
    if column is None:
        named = table.find_all(FIELD_NAMES["E" if polarised else "T"]) or table.find_all(_TRANSFER)
        errors = table.find_all(_ERROR)
        offered = [at for at in named or table.beside(along) if at not in errors]
        if len(offered) != 1:
            raise InputError(
                f"{source} does not say which column is the transfer function: "
                f"{table.listed(table.beside(along))}. Set "
                f"{'transfer_pol_column' if polarised else 'transfer_column'} to choose."
            )
    across = offered[0] if column is None else table.index(source, column, along)
    values = table.finite(source, across)
    if values.min() < _LOWEST or not 0 < values.max() <= _HIGHEST:
        raise InputError(
            f"{source} runs from {values.min():g} to {values.max():g} in {table.label(across)}. "
            "Give the factor on the map's a_ℓm, which is 1 where map-making lost nothing."
        )
    if abs(values[-1] - 1) > _SETTLED:
        require_reach(source, ell, lmax)
    return TabulatedTransfer(ell, np.clip(values, 0, None), table.label(across))
