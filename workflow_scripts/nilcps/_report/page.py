"""The self-contained HTML page of a run."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from nilcps._figures.labels import budget_labels, power_unit
from nilcps._report import findings
from nilcps._report.captions import caption

_OF_BANDPOWERS = (
    "bandpowers",
    "bandpower_budget",
    "null_test",
    "equivalent_r",
    "deprojection_choice",
)
_OF_FOREGROUNDS = ("foreground_template", "foreground_maps", "modes", "foreground_budget")
_OF_INFERENCE = ("posterior", "left_out", "shifts")
_OF_LIKELIHOOD = ("best_fit", "parameter_shifts")


def render_page(
    run: Mapping[str, Any], budget: pd.DataFrame | None, figures: Sequence[Path]
) -> str:
    pictures = {
        path.stem: {
            "name": path.stem,
            "caption": caption(path.stem),
            "data": base64.b64encode(path.read_bytes()).decode(),
        }
        for path in figures
    }
    clean_map = pictures.pop("clean_map", None)
    by_map = [] if budget is None else list(budget.groupby("p", sort=False))
    of_bandpowers, of_foregrounds, of_inference, of_likelihood = (
        [pictures.pop(n) for n in names if n in pictures]
        for names in (_OF_BANDPOWERS, _OF_FOREGROUNDS, _OF_INFERENCE, _OF_LIKELIHOOD)
    )
    files = pd.DataFrame(run["files"]).ne("").drop(columns="remark", errors="ignore")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template("page.html").render(
        run=run,
        findings=findings,
        of_bandpowers=of_bandpowers,
        of_foregrounds=of_foregrounds,
        of_inference=of_inference,
        of_likelihood=of_likelihood,
        clean_map=clean_map,
        file_columns=[key for key in files if files[key].any()],
        budgets=[_budget(str(p), run["units"][p], rows) for p, rows in by_map],
        figures=pictures.values(),
        config=yaml.safe_dump(
            run["config"], sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
    )


def _budget(name: str, unit: str, rows: pd.DataFrame) -> dict[str, Any]:
    """A row for each ℓ-bin: the total, and each part as a share of it."""
    labels = budget_labels(rows["part"], rows["component"])
    table = rows.assign(label=labels).pivot_table(
        index=["ell_min", "ell_max"], columns="label", values="power", sort=False
    )
    total = table.pop("total")
    table = table.loc[:, table.any()]
    master = rows.loc[rows["part"] == "total", "master"].to_numpy()
    factor, symbol = power_unit(unit, unit)
    shares = table.div(total, axis=0).assign(**{"MASTER alone": master / total})
    return {
        "name": name,
        "unit": symbol or "dimensionless",
        "columns": list(shares.columns),
        "rows": [
            {"low": low, "high": high, "total": factor * power, "shares": 100 * row}
            for (low, high), power, row in zip(table.index, total, shares.to_numpy(), strict=True)
        ],
    }
