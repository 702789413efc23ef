"""Each analysis's part of the summary and of the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from nilcps._locations import PACKAGE

PAGE_TEMPLATE = Path(__file__).with_name("page.html")
SHARED_TEMPLATES = (PAGE_TEMPLATE, PAGE_TEMPLATE.with_name("contaminants.html"))
_MOST_FILES = 4


@dataclass(frozen=True)
class ReportSection:
    """An analysis's folder may have a report.py, and a section.html in place of a list of lines.

    ``summary(run)`` there gives the lines. ``record(run, table)`` adds entries to ``run.json``.
    """

    package: str
    title: str
    captions: dict[str, str]
    """By the name of the figure."""

    @property
    def module(self) -> ModuleType | None:
        name = f"{self.package}.report"
        return import_module(name) if find_spec(name) else None

    @property
    def template(self) -> Path:
        return PACKAGE.parent.joinpath(*self.package.split("."), "section.html")

    def record(self, run: Mapping[str, Any], table: Callable[[str], Any]) -> dict[str, Any]:
        return getattr(self.module, "record", lambda *_: {})(run, table)

    def summary(self, run: Mapping[str, Any]) -> list[str]:
        return getattr(self.module, "summary", lambda _: [])(run)


def report_modules(sections: Sequence[ReportSection]) -> list[str]:
    """Those whose functions the templates can call."""
    return [__name__, *(f"{section.package}.report" for section in sections)]


def summary_lines(run: Mapping[str, Any], sections: Sequence[ReportSection]) -> list[str]:
    lines = [line for section in sections for line in section.summary(run)]
    return [*lines, *_about_the_folder(run), *(f"Warning: {line}" for line in run["warnings"])]


def _about_the_folder(run: Mapping[str, Any]) -> list[str]:
    headings = {
        "removed": "Removed, as a run wrote them and the config no longer asks for them",
        "left_alone": "No results of this run, and left alone",
    }
    lines = []
    for key, heading in headings.items():
        if names := run[key]:
            rest = len(names) - _MOST_FILES
            more = f" and {rest} more that run.json lists" if rest > 0 else ""
            lines.append(f"{heading}: {', '.join(names[:_MOST_FILES])}{more}.")
    return lines
