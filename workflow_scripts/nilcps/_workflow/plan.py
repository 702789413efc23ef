"""The files of a run, and the names and settings that the rules need to make them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._config.schema import Config
from nilcps._config.views import Instrument, Recipe
from nilcps._errors import InputError
from nilcps._ilc.design import Design
from nilcps._ilc.needlets import overlaps
from nilcps._locations import STATE
from nilcps._setup.instrument import beams_of
from nilcps._setup.pyilc_output import Selection
from nilcps._workflow.fingerprints import digest
from nilcps._workflow.inspection import Facts
from nilcps._workflow.resources import Size


@dataclass(frozen=True)
class Plan:
    config: Config
    design: Design
    facts: Facts
    pyilc_maps: Selection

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

    @cached_property
    def instrument(self) -> Instrument:
        return Instrument.of(self.config)

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe.of(self.config, self.config.ilc.domain)

    @cached_property
    def preserved(self) -> list[str]:
        return list(self.config.preserved)

    @property
    def components(self) -> list[str]:
        return self.config.component_names

    @property
    def channels(self) -> list[str]:
        return self.config.channel_names

    @property
    def scales(self) -> range:
        return range(len(self.design.filters))

    def skies(self, names: list[str] | None = None) -> list[str]:
        return [self.cache(f"sky/{y}.npz") for y in (self.components if names is None else names)]

    def models(self, names: list[str]) -> list[str]:
        modelled = [y for y in names if self.config.all_components[y].kind in ("cmb", "halos")]
        return [self.cache(f"models/{y}.npz") for y in modelled]

    @property
    def weights(self) -> list[str]:
        return [self.result(f"weights/scale_{n}.npz") for n in self.scales]

    def pyilc_files(self, scale: int) -> list[Path]:
        selected = self.pyilc_maps[scale] if self.pyilc_maps else []
        return sorted({saved.path for maps in selected for saved in maps})

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Components y ≤ z. The terms of (z, y) are the mirror image."""
        return list(combinations_with_replacement(self.components, 2))

    @cached_property
    def overlapping_scales(self) -> list[list[int]]:
        return np.argwhere(overlaps(self.design.filters, self.design.filters)).tolist()

    def _leg_pairs(self, y: str, z: str) -> Iterator[tuple[str, bool]]:
        """The name of each stored term, and whether it also stands for its mirror image."""
        channels = range(len(self.channels))
        for i, j, (n, m) in product(channels, channels, self.overlapping_scales):
            if y != z or (i, n) <= (j, m):
                name = f"{y}-{z}/{self.channels[i]}-{self.channels[j]}-{n}-{m}"
                yield name, y == z and (i, n) != (j, m)

    def term_files(self, y: str, z: str, mirrored_only: bool = False) -> list[str]:
        names = [name for name, twice in self._leg_pairs(y, z) if twice or not mirrored_only]
        return [self.result(f"terms/{name}.npz") for name in names]

    @property
    def term_count(self) -> int:
        ordered = (len(self.components) * len(self.channels)) ** 2 * len(self.overlapping_scales)
        return (ordered + len(self.components) * len(self.channels) * len(self.scales)) // 2

    @property
    def blocks(self) -> list[str]:
        return [self.result(f"blocks/{y}-{z}.npz") for y, z in self.pairs]

    @cached_property
    def saved_tensors(self) -> list[str]:
        """By default, an explicit run saves the term whose fields differ most."""
        wanted = self.config.terms.save_tensors
        if wanted is None and self.config.terms.estimator != "explicit":
            return []
        y, z = self.pairs[min(1, len(self.pairs) - 1)]
        example = f"{y}-{z}/{self.channels[0]}-{self.channels[-1]}-0-{min(1, self.scales[-1])}"
        scales = [str(n) for n in self.scales]
        allowed = [self.components] * 2 + [self.channels] * 2 + [scales] * 2
        for name in wanted or []:
            parts = name.replace("/", "-").split("-")
            known = all(part in names for part, names in zip(parts, allowed, strict=False))
            if not known or len(parts) != len(allowed) or name.split("/")[0].count("-") != 1:
                raise InputError(
                    f"terms.save_tensors: {name} is not a term. Write y-z/i-j-n-m, as in {example}."
                )
        return [example] if wanted is None else wanted

    def has_one_field(self, name: str) -> bool:
        component = self.config.all_components[name]
        if component.kind in ("maps", "noise", "pysm"):
            return len(self.channels) == 1
        beams = beams_of(self.instrument).channels
        return self.config.mask is None or bool(np.all(beams == beams[0]))

    @property
    def coupling_pairs(self) -> list[tuple[str, str]]:
        names = [y for y in self.components if self.has_one_field(y)]
        if self.config.coupling_matrices and not names:
            raise InputError(
                "coupling_matrices: no component is one map times a spectral response; under a "
                "mask, that also needs equal beams. Add such a component, or remove this key."
            )
        return list(product(names, names)) if self.config.coupling_matrices else []

    @property
    def scan_points(self) -> list[tuple[str, float]]:
        return [
            (self.config.component_called(scan.component), factor)
            for scan in self.config.scans
            for factor in sorted(set(scan.factors))
        ]

    def gathered(self, table: str) -> list[str]:
        """The parts of the ``domains`` or the ``scan`` table."""
        if table == "domains":
            return [self.cache(f"domains/{domain}.csv") for domain in self.config.domains]
        return [self.cache(f"scan/{y}/{factor!r}.csv") for y, factor in self.scan_points]

    @property
    def optional_tables(self) -> list[str]:
        config = self.config
        wanted = {
            "cross": bool(config.cross_maps),
            "as_printed": config.terms.as_printed,
            "four_point": config.terms.four_point,
            "binned": config.terms.bispectrum_bin_width is not None,
            "domains": config.compare_domains,
            "ensemble": config.realisations > 1,
            "ensemble_budget": config.realisations > 1,
            "scan": bool(config.scans),
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]

    @property
    def tables(self) -> list[str]:
        always = ["terms", "total", "inputs", "budget", "band_limit"]
        return [self.table(name) for name in always + self.optional_tables]

    @property
    def checked_tables(self) -> list[str]:
        """Besides ``terms``, the tables that must close."""
        optional = [n for n in self.optional_tables if n in ("cross", "four_point", "ensemble")]
        return [self.table(name) for name in ["total", *optional]]

    def figure_tables(self, figure: str) -> list[str]:
        names = {"propagation": ["terms", "inputs"], "cross": ["cross", "terms"]}
        return [self.table(name) for name in names.get(figure, [figure])]

    @property
    def table_figures(self) -> list[str]:
        return ["propagation", "budget", *(n for n in self.optional_tables if n != "four_point")]

    def figure_files(self, name: str) -> list[str]:
        """The PNG, which the report embeds, and then any other formats."""
        formats = dict.fromkeys(["png", *self.config.figures.formats])
        return [self.result(f"figures/{name}.{kind}") for kind in formats]

    @property
    def figures(self) -> list[str]:
        weights = [f"weights_{p}" for p in self.preserved]
        names = [*self.table_figures, "input_maps", "spectra", *weights]
        return [path for name in names for path in self.figure_files(name)]

    @property
    def maps(self) -> list[str]:
        return [self.result(f"maps/ilc_{p}.fits") for p in self.preserved]

    @property
    def products(self) -> list[str]:
        """Every result but the tables, the figures and the report."""
        by_term = self.config.terms.granularity == "term"
        return [
            *self.weights,
            *(path for pair in self.pairs if by_term for path in self.term_files(*pair)),
            *self.blocks,
            *(self.result(f"tensors/{name}.npz") for name in self.saved_tensors),
            *(self.result(f"coupling/{y}-{z}.npz") for y, z in self.coupling_pairs),
            *self.maps,
        ]

    @property
    def units(self) -> dict[str, str]:
        own = {name: self.config.unit_of(name) for name in self.components + self.preserved}
        tracers = {
            tracer.name: own[self.config.component_called(tracer.name)]
            for tracer in self.config.cross_maps
            if tracer.map is None
        }
        return tracers | self.facts.cross_units | own

    @property
    def budget_settings(self) -> dict[str, Any]:
        noise = [one.name for one in self.config.components if one.is_noise]
        return {"noise": noise, "bin_width": self.config.budget.bin_width}

    @property
    def figure_settings(self) -> dict[str, Any]:
        style = {"units": self.units, "f_sky": self.facts.f_sky, "bins": self.config.figures.bins}
        return {"style": style, "dpi": self.config.figures.dpi}

    @property
    def dropped_channels(self) -> list[str]:
        usable = self.design.usable.copy()
        for scale, selected in enumerate(self.pyilc_maps):
            usable[scale] = np.isin(range(len(self.channels)), [one.channel for one in selected[0]])
        return [
            f"Channel {name} is dropped at scale {', '.join(map(str, np.flatnonzero(~used)))}, "
            "which its beam does not resolve."
            for name, used in zip(self.channels, usable.T, strict=True)
            if not used.all()
        ]

    @property
    def description(self) -> dict[str, Any]:
        """The part of ``run.json`` that is known before the run."""
        return {
            "preserved": self.preserved,
            "components": self.components,
            "channels": self.channels,
            "scales": len(self.scales),
            "noise": self.budget_settings["noise"],
            "units": self.units,
            "f_sky": self.facts.f_sky,
            "notes": self.dropped_channels,
            "config": self.config.model_dump(mode="json", exclude_none=True),
        }

    @cached_property
    def size(self) -> Size:
        names = self.config.all_components
        return Size(
            lmax=self.config.lmax,
            weight_lmax=0 if self.design.domain == "harmonic" else self.design.weight_lmax,
            nside=self.config.nside,
            channels=len(self.channels),
            scales=len(self.scales),
            preserved=len(self.preserved),
            components=len(self.components),
            fields=sum(1 if self.has_one_field(y) else len(self.channels) for y in names),
            input_pixels=self.facts.largest_map,
            halos=self.facts.most_halos,
            skies=self.config.realisations,
        )
