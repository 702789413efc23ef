"""How an error budget is made from a table of terms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BudgetSettings:
    noise: list[str]
    bin_width: int | None
    f_sky: float | None
