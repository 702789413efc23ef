"""How well the constraints hold, in words."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

# Less is the rounding of the weights, or of the constraints of saved ones.
_NOTICEABLE = 1e-5


def record(run: Mapping[str, Any], table: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    misses = [
        {
            "p": p,
            "response": response,
            "miss": float(rows["miss"].abs().max()),
            "ell": int(rows["ell"].iloc[rows["miss"].abs().argmax()]),
        }
        for (p, response), rows in table("responses").groupby(["p", "response"], sort=False)
    ]
    return {"constraints": misses}


def summary(run: Mapping[str, Any]) -> list[str]:
    missed = [row for row in run["constraints"] if row["miss"] > _NOTICEABLE]
    if not missed:
        return []
    worst = {row["p"]: row for row in sorted(missed, key=lambda row: row["miss"])}
    parts = (
        f"{100 * row['miss']:.2g}% for {row['response']} in {p} (ℓ = {row['ell']})"
        for p in run["preserved"]
        if (row := worst.get(p))
    )
    return [f"Over the kept sky, the constraints miss by up to {'; '.join(parts)}."]
