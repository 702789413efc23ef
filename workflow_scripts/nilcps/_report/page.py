"""The self-contained HTML page of a run."""

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from nilcps._locations import PACKAGE
from nilcps._report.sections import PAGE_TEMPLATE, ReportSection


def render_page(
    run: Mapping[str, Any],
    sections: Sequence[ReportSection],
    table: Callable[[str], pd.DataFrame],
    figures: Path,
) -> str:
    """``figures`` is their folder."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PACKAGE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )

    def load(path: Path) -> jinja2.Template | None:
        return (
            environment.get_template(path.relative_to(PACKAGE).as_posix())
            if path.is_file()
            else None
        )

    def picture(name: str) -> str:
        return base64.b64encode((figures / f"{name}.png").read_bytes()).decode()

    files = pd.DataFrame(run["files"]).ne("").drop(columns="remark", errors="ignore")
    return environment.from_string(PAGE_TEMPLATE.read_text("utf-8")).render(
        run=run,
        sections=sections,
        load=load,
        picture=picture,
        table=table,
        file_columns=[key for key in files if files[key].any()],
        config=yaml.safe_dump(
            run["config"], sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
    )
