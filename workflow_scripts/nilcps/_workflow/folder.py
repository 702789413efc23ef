"""Where the files of a run go.

Two wildcards tell files apart where a plain run has only one: ``d`` is ``data_`` for the data and
empty for the model, and ``f`` is ``_T``, ``_E`` or ``_B``, and empty for temperature alone.
"""

from pathlib import Path
from typing import Any

from nilcps._config.schema import Config, SkyName
from nilcps._layout import Layout
from nilcps._locations import STATE
from nilcps._workflow.fingerprints import digest
from nilcps._workflow.requests import Requests
from nilcps._workflow.setup import Setup

PREFIXES: dict[SkyName, str] = {"model": "", "data": "data_"}


def sky_of(wildcards: Any) -> SkyName:
    return "data" if wildcards.d else "model"


def field_of(wildcards: Any) -> str:
    return wildcards.f[1:] or "T"


class Folder:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.requests = setup, Requests(setup)

    @property
    def config(self) -> Config:
        return self.setup.config

    @property
    def layout(self) -> Layout:
        return self.setup.layout

    def result(self, name: str) -> str:
        return str(Path(self.config.output_dir, name))

    def cache(self, name: str) -> str:
        return self.result(f"cache/{name}")

    def log(self, name: str) -> str:
        return self.result(f"logs/{name}.log")

    def table(self, name: str) -> str:
        return self.result(f"spectra/{name}.csv")

    @property
    def history(self) -> str:
        """Names the Snakemake records that cover the results folder. All jobs descend from it."""
        return self.cache("history")

    @property
    def own_history(self) -> str:
        """Names this working directory's records of the results folder."""
        return str(STATE / f"history-{digest(self.result(''))}")

    def _for_fields(self, name: str, fields: list[str] | None = None) -> list[str]:
        """``name`` under the cache, with {f} filled in."""
        chosen = self.layout.fields if fields is None else fields
        return [self.cache(name.format(f=self.layout.suffix(field))) for field in chosen]
