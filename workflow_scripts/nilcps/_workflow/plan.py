"""The files of a run, and the names and settings that the rules need to make them.

Two wildcards tell files apart where a plain run has only one: ``d`` is ``data_`` for the data and
empty for the model, and ``f`` is ``_T``, ``_E`` or ``_B``, and empty for temperature alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any

import numpy as np

from nilcps._config.schema import Config, SkyName
from nilcps._errors import InputError
from nilcps._ilc.maps import map_names
from nilcps._ilc.needlets import overlaps
from nilcps._layout import Layout, group_of
from nilcps._locations import STATE
from nilcps._setup.pyilc_output import Selection
from nilcps._warnings import Warnings
from nilcps._workflow.fingerprints import digest
from nilcps._workflow.resources import Costs
from nilcps._workflow.setup import Setup

_PREFIXES: dict[SkyName, str] = {"model": "", "data": "data_"}
_INFERENCE_TABLES = ("posterior", "calibration", "left_out", "shifts")
# A batch of skies should take far longer than a job takes to start, and still only minutes.
_SMALL_LMAX, _SMALL_BATCH, _LARGE_BATCH = 512, 25, 5


def sky_of(wildcards: Any) -> SkyName:
    return "data" if wildcards.d else "model"


def field_of(wildcards: Any) -> str:
    return wildcards.f[1:] or "T"


@dataclass(frozen=True)
class Plan:
    setup: Setup
    pyilc_maps: Selection
    warnings: Warnings
    """Those of the checks before the first job."""

    @property
    def config(self) -> Config:
        return self.setup.config

    @property
    def layout(self) -> Layout:
        return self.setup.layout

    @cached_property
    def components(self) -> list[str]:
        return self.setup.components

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.setup)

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

    # The sky.

    def skies(
        self, names: list[str] | None = None, field: str | None = None, sky: SkyName = "model"
    ) -> list[str]:
        return [
            self.cache(f"{_PREFIXES[sky]}sky/{group}/{name}.npz")
            for name in (self.components if names is None else names)
            for group in self.setup.facts.groups[sky, name]
            if field is None or group == group_of(field)
        ]

    def weight_skies(self, sky: SkyName = "model", field: str | None = None) -> list[str]:
        own, names = self.setup.weight_sky(sky)
        return self.skies(names, field, own)

    def models(self, name: str, group: str, sky: SkyName = "model") -> list[str]:
        modelled = self.config.skies[sky][name].kind in ("cmb", "halos")
        return [self.cache(f"{_PREFIXES[sky]}models/{group}/{name}.npz")] if modelled else []

    def tensor(self, wanted: bool) -> list[str]:
        return [self.cache("tensor.npz")] if wanted else []

    @property
    def simulation_inputs(self) -> dict[str, list[str]]:
        """What a job reads to draw skies by itself."""
        sources = self.setup.simulation.sources
        fixed = [name for name, one in self.config.all_components.items() if not one.varies]
        return {
            "models": [
                path for one in sources for path in self.models(one.component.name, one.group)
            ],
            "tensor": self.tensor(self.setup.needs_tensors),
            "fixed": self.skies(fixed),
        }

    # The weights.

    @property
    def designs(self) -> list[str]:
        return self._for_fields("design{f}.npz")

    def scales(self, field: str) -> range:
        return range(len(self.setup.designs[field].filters))

    def _for_scales(self, name: str, field: str | None) -> list[str]:
        fields = self.layout.fields if field is None else [field]
        return [f"{name}_{n}{self.layout.suffix(f)}.npz" for f in fields for n in self.scales(f)]

    def weights(self, field: str | None = None, sky: SkyName = "model") -> list[str]:
        shared = self.setup.shares_weights
        return self._for_scales(
            self.result(f"weights/{'' if shared else _PREFIXES[sky]}scale"), field
        )

    @property
    def discarded(self) -> list[str]:
        return self._for_scales(self.cache("discarded/scale"), None)

    def pyilc_runs(self, sky: SkyName) -> list[str]:
        runs = self.layout.labels if self.config.weights.path else []
        return [self.cache(f"{_PREFIXES[sky]}pyilc/{p}") for p in runs]

    def pyilc_files(self, scale: int) -> list[Path]:
        selected = self.pyilc_maps[scale] if self.pyilc_maps else []
        return sorted({saved.path for maps in selected for saved in maps})

    # The terms.

    def legs(self, name: str) -> list[str]:
        return self._for_fields(f"legs{{f}}/{name}.npz", self.setup.fields_of(name))

    def single_legs(self, name: str, channel: str, scale: str) -> list[str]:
        fields = [f for f in self.setup.fields_of(name) if int(scale) in self.scales(f)]
        return self._for_fields(f"legs{{f}}/{name}/{channel}-{scale}.npz", fields)

    def behind_legs(self, *names: str) -> list[str]:
        """The files that stored legs refer to."""
        return [*self.skies(list(dict.fromkeys(names))), *self.weights()]

    @property
    def parts(self) -> list[str]:
        named = ((name, self.setup.fields_of(name)) for name in self.components)
        return [
            path for name, own in named for path in self._for_fields(f"parts{{f}}/{name}.npz", own)
        ]

    def ilc(self, sky: SkyName) -> list[str]:
        return (
            [self.cache("direct/ilc.npz")]
            if sky == "model"
            else self._for_fields("data_ilc{f}/data.npz")
        )

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Components y ≤ z. The terms of (z, y) are the mirror image."""
        return list(combinations_with_replacement(self.components, 2))

    def _overlapping_scales(self, y: str, z: str) -> list[tuple[int, int]]:
        """In any pair of the two components' fields."""
        filters = (
            [self.setup.designs[f].filters for f in self.setup.fields_of(one)] for one in (y, z)
        )
        found = (np.argwhere(overlaps(*pair)).tolist() for pair in product(*filters))
        return sorted({(n, m) for pairs in found for n, m in pairs})

    def _leg_pairs(self, y: str, z: str) -> Iterator[tuple[str, bool]]:
        """The name of each stored term, and whether it also stands for its mirror image."""
        channels = list(enumerate(self.config.channel_names))
        for (i, one), (j, other), (n, m) in product(
            channels, channels, self._overlapping_scales(y, z)
        ):
            if y != z or (i, n) <= (j, m):
                yield f"{y}-{z}/{one}-{other}-{n}-{m}", y == z and (i, n) != (j, m)

    def term_files(self, y: str, z: str, mirrored_only: bool = False) -> list[str]:
        names = [name for name, twice in self._leg_pairs(y, z) if twice or not mirrored_only]
        return [self.result(f"terms/{name}.npz") for name in names]

    @property
    def term_count(self) -> int:
        channels, count = len(self.config.channels), 0
        for y, z in self.pairs:
            scales = self._overlapping_scales(y, z)
            ordered = channels**2 * len(scales)
            count += (
                ordered if y != z else (ordered + channels * sum(n == m for n, m in scales)) // 2
            )
        return count

    @property
    def blocks(self) -> list[str]:
        return [self.result(f"blocks/{y}-{z}.npz") for y, z in self.pairs]

    @cached_property
    def saved_tensors(self) -> list[str]:
        """By default, an explicit run saves the term whose fields differ most."""
        wanted, channels = self.config.terms.save_tensors, self.config.channel_names
        if wanted is None and self.config.terms.estimator != "explicit":
            return []
        y, z = self.pairs[min(1, len(self.pairs) - 1)]
        scales = [str(n) for n in min(map(self.scales, self.layout.fields), key=len)]
        example = f"{y}-{z}/{channels[0]}-{channels[-1]}-0-{scales[:2][-1]}"
        allowed = [self.components] * 2 + [channels] * 2 + [scales] * 2
        for name in wanted or []:
            parts = name.replace("/", "-").split("-")
            known = all(part in names for part, names in zip(parts, allowed, strict=False))
            if not known or len(parts) != len(allowed) or name.split("/")[0].count("-") != 1:
                raise InputError(
                    f"terms.save_tensors: {name} is not a term. Write y-z/i-j-n-m, as in {example}."
                )
        return [example] if wanted is None else wanted

    # The analyses.

    @property
    def coupling_pairs(self) -> list[tuple[str, str]]:
        if not self.config.coupling_matrices:
            return []
        one_channel = len(self.config.channels) == 1
        names = [
            y for y in self.components if one_channel or self.config.all_components[y].is_one_sky
        ]
        if not names:
            raise InputError(
                "coupling_matrices: no component is one map times a spectral response. "
                "Add such a component, or remove this key."
            )
        return list(product(names, names))

    @property
    def scan_points(self) -> list[tuple[str, float]]:
        return [
            (self.config.component_called(scan.component), factor)
            for scan in self.config.scans
            for factor in sorted(set(scan.factors))
        ]

    def gathered(self, table: str) -> list[str]:
        """The parts of the ``domains``, the ``deprojections`` or the ``scan`` table."""
        if table == "deprojections":
            return [
                self.cache(f"deprojections/{n}.csv")
                for n in range(len(self.config.compare_deprojections))
            ]
        if table == "domains":
            return [self.cache(f"domains/{domain}.csv") for domain in self.config.domains]
        return [self.cache(f"scan/{y}/{factor!r}.csv") for y, factor in self.scan_points]

    @property
    def moments(self) -> list[str]:
        return [self.cache(f"ensemble/sky_{n}.npz") for n in range(self.config.realisations)]

    # The measurement.

    @property
    def decoupler(self) -> list[str]:
        return [self.cache("bandpowers/decoupler.npz")] if self.config.has_bandpowers else []

    @property
    def analysis_mask(self) -> list[str]:
        options = self.config.bandpowers
        return (
            [self.result("maps/analysis_mask.fits")]
            if options and (options.mask or options.apodise_deg)
            else []
        )

    def measurement(self, sky: SkyName) -> list[str]:
        return [self.cache(f"bandpowers/{sky}.npz")] if sky in self.config.skies else []

    @property
    def observed_sky(self) -> SkyName:
        """Without data, the inference is a forecast on the model's sky."""
        return "model" if self.config.data is None else "data"

    @property
    def bandpower_tables(self) -> list[str]:
        config = self.config
        masked = (
            config.mask is not None or config.ilc.covariance_mask is not None or self.analysis_mask
        )
        wanted = {
            "mask_effect": masked,
            "null_test": config.splits > 1,
            "equivalent_r": "B" in config.fields,
        }
        names = ["bandpowers", "bandpower_budget", *(name for name in wanted if wanted[name])]
        return names if config.has_bandpowers else []

    @property
    def ensemble_covariance(self) -> list[str]:
        wanted = self.config.has_bandpowers and self.config.realisations > 1
        return [self.result("spectra/ensemble_covariance.npz")] if wanted else []

    @property
    def batches(self) -> list[str]:
        """Whole batches, so that more skies leave the earlier ones alone; files permitting."""
        skies = self.config.inference.skies if self.config.inference else 0
        size = _SMALL_BATCH if self.config.lmax <= _SMALL_LMAX else _LARGE_BATCH
        end = skies if any(one.is_templated for one in self.config.components) else skies + size
        return [
            self.cache(f"inference/skies_{n}-{min(n + size, end)}.npz")
            for n in range(0, skies, size)
        ]

    @property
    def inference_tables(self) -> list[str]:
        return [
            self.result(f"inference/{name}.csv")
            for name in _INFERENCE_TABLES
            if self.config.inference
        ]

    @property
    def chain(self) -> list[str]:
        kinds = ("txt", "paramnames", "ranges") if self.config.inference else ()
        return [self.result(f"inference/samples.{kind}") for kind in kinds]

    @property
    def verdicts(self) -> list[str]:
        wanted = {"bandpowers": self.config.has_bandpowers, "inference": self.config.inference}
        return [self.cache(f"verdicts/{name}.json") for name in wanted if wanted[name]]

    # The results.

    @property
    def optional_tables(self) -> list[str]:
        config = self.config
        wanted = {
            "cross": bool(config.cross_maps),
            "as_printed": config.terms.as_printed,
            "four_point": config.terms.four_point,
            "binned": config.terms.bispectrum_bin_width is not None,
            "domains": config.compare_domains,
            "deprojections": bool(config.compare_deprojections),
            "ensemble": config.realisations > 1,
            "ensemble_budget": config.realisations > 1,
            "scan": bool(config.scans),
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]

    @property
    def tables(self) -> list[str]:
        names = [
            "terms",
            "total",
            "inputs",
            "budget",
            "band_limit",
            *self.optional_tables,
            *self.bandpower_tables,
        ]
        names += ["ensemble_bandpowers", "ensemble_bandpower_budget"] * len(
            self.ensemble_covariance
        )
        return [*map(self.table, names), *self.inference_tables]

    @property
    def checked_tables(self) -> list[str]:
        """Besides ``terms``, the tables that must close."""
        optional = [n for n in self.optional_tables if n in ("cross", "four_point", "ensemble")]
        return [self.table(name) for name in ["total", *optional]]

    @cached_property
    def table_figures(self) -> dict[str, list[str]]:
        """The files that each is drawn from, in the order of the report."""
        figures = {}
        if self.config.has_bandpowers:
            figures["bandpowers"] = ["bandpowers"]
            figures["bandpower_budget"] = ["bandpower_budget", "bandpowers"]
            figures |= {
                name: [name]
                for name in ("null_test", "equivalent_r")
                if name in self.bandpower_tables
            }
        figures |= {"propagation": ["terms", "inputs"], "budget": ["budget"]}
        figures |= {name: [name] for name in self.optional_tables if name != "four_point"}
        if "cross" in figures:
            figures["cross"].append("terms")
        found = {name: [*map(self.table, tables)] for name, tables in figures.items()}
        if self.config.inference:
            found |= {
                name: [self.result(f"inference/{name}.csv")] for name in ("left_out", "shifts")
            }
        return found

    def figure_files(self, name: str) -> list[str]:
        """The PNG, which the report embeds, and then any other formats."""
        formats = dict.fromkeys(["png", *self.config.figures.formats])
        return [self.result(f"figures/{name}.{kind}") for kind in formats]

    @property
    def figures(self) -> list[str]:
        weights = [f"weights_{p}" for p in self.layout.labels]
        names = [
            *self.table_figures,
            *["posterior"] * bool(self.chain),
            "input_maps",
            "spectra",
            *weights,
        ]
        return [path for name in names for path in self.figure_files(name)]

    def maps(self, sky: SkyName) -> list[str]:
        prefix = "ilc" if sky == "model" else "data"
        return [self.result(f"maps/{prefix}_{name}.fits") for name in map_names(self.layout)]

    @property
    def products(self) -> list[str]:
        """Every result but the tables, the figures and the report."""
        by_term = self.config.terms.granularity == "term"
        return [
            *dict.fromkeys(path for sky in self.config.skies for path in self.weights(sky=sky)),
            *(path for pair in self.pairs if by_term for path in self.term_files(*pair)),
            *self.blocks,
            *(self.result(f"tensors/{name}.npz") for name in self.saved_tensors),
            *(self.result(f"coupling/{y}-{z}.npz") for y, z in self.coupling_pairs),
            *(path for sky in self.config.skies for path in self.maps(sky)),
            *[self.result("spectra/bandpowers.fits")] * len(self.decoupler),
            *self.analysis_mask,
            *self.ensemble_covariance,
            *self.chain,
        ]

    @property
    def names(self) -> dict[str, Any]:
        """Settings that many steps share. A step takes those that it needs."""
        return {"layout": self.layout, "scales": [len(self.scales(f)) for f in self.layout.fields]}

    @property
    def budget_settings(self) -> dict[str, Any]:
        return self.names | {"noise": self.setup.noise, "bin_width": self.config.budget.bin_width}

    @property
    def figure_settings(self) -> dict[str, Any]:
        style = {
            "units": self.setup.units,
            "f_sky": self.setup.facts.f_sky,
            "bins": self.config.figures.bins,
        }
        return {"style": style | {"layout": self.layout}, "dpi": self.config.figures.dpi}

    @property
    def description(self) -> dict[str, Any]:
        if not self.pyilc_maps or self.config.ilc.domain != "needlet":
            return self.setup.description
        channels = range(len(self.config.channels))
        usable = [np.isin(channels, [one.channel for one in row[0]]) for row in self.pyilc_maps]
        return self.setup.description | {"notes": self.setup.notes({"T": np.array(usable)})}
