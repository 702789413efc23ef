"""A finished run, stage by stage: its time, its transforms, and the fewest that it needs."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from common import Cost, job_logs, judge_declared_memory, verdict
from nilcps._analyses.registry import plan_of
from nilcps._config.load import validate
from nilcps._files import store
from nilcps._files.stored_components import load_field
from nilcps._ilc.design import kernel_lmax
from nilcps._ilc.maps import map_names
from nilcps._layout import SPINS, spin_of
from nilcps._setup.setup import Setup
from nilcps._sky.component import SkyComponent
from nilcps._sphere.harmonics import lmax_of, support
from nilcps._types import Array, Dataset

# The first pattern that a job's log matches.
STAGES = {
    "theory": r"sky/(\w*model|tensor|theory)",
    "skies": r"sky/",
    "weights": r"weights/",
    "legs": r"legs|bandpowers/data_ilc",
    "coupling": r"bandpowers/decoupler",
    "maps": r"\w+/\w+_maps$(?<!input_maps)",
    "bandpowers": r"bandpowers/(model|data)",
    "blocks": r"blocks/|terms/",
    "figures": r"figures/",
    "tables": r"",
}
# These make as many as their tolerance asks for, so no count is known beforehand.
ADAPTIVE = ("coupling",)
OVER_NEEDED = "time over that in the needed transforms"


class Needs:
    """By band limit, the fewest scalar transforms of each stage. Q and U count as two."""

    def __init__(self, setup: Setup, results: Path) -> None:
        self._setup, self._config, self._results = setup, setup.config, results
        self.by_stage: dict[str, Counter[int]] = {stage: Counter() for stage in STAGES}
        for sky in self._config.datasets:
            for field in setup.layout.fields:
                components = dict(self._components(sky, field))
                for name, component in components.items():
                    self._add_component(sky, field, name, component)
                for scale in range(len(setup.designs[field].filters)):
                    self._add_scale(sky, field, scale, components)
            stokes = len(map_names(setup.layout)) - len(setup.layout.maps)
            self.by_stage["maps"][self._config.lmax] += len(setup.layout.maps) + 2 * stokes

    def _components(self, sky: Dataset, field: str) -> Iterator[tuple[str, SkyComponent]]:
        folder = self._results / f"cache/{'data_' * (sky == 'data')}sky" / spin_of(field)
        for name in self._setup.components_of(sky):
            yield name, load_field(folder / f"{name}.npz", field)

    def _add_component(self, sky: Dataset, field: str, name: str, component: SkyComponent) -> None:
        """One row of its transforms."""
        config, needed = self._config, self.by_stage["skies"]
        kind, reach = (
            config.datasets[sky][name].kind,
            self._setup.observation_settings[spin_of(field)].reach,
        )
        # The leakage is stored with B, and takes both rows.
        maps = len(component.alm) * (
            1 + len(component.nulls()) + 2 * (component.leakage is not None)
        )
        if kind in ("dust", "synchrotron"):
            needed[reach] += 1 + len(component.alm)
        if config.mask is not None:
            needed[reach] += maps * (kind not in ("noise", "maps"))
            # The cure of the leakage takes Q and U through the mask once more.
            needed[config.lmax] += maps * (3 if field in SPINS["P"] else 1)
            if field == "T" and self._setup.observation_settings["T"].remove_dipole:
                needed[1] += 2 * maps
        if config.has_bandpowers and config.bandpower_options.has_mask:
            arrays = (
                1
                + len(component.nulls())
                + (component.leakage is not None)
                + (component.unmasked is not None)
            )
            preserved = len(self._setup.layout.preserved[field])
            self.by_stage["bandpowers"][config.lmax] += 2 * arrays * preserved

    def _add_scale(
        self, sky: Dataset, field: str, scale: int, components: Mapping[str, SkyComponent]
    ) -> None:
        design, preserved = self._setup.designs[field], self._setup.layout.preserved[field]
        file = f"{'data_' * (sky == 'data')}scale_{scale}{self._setup.layout.suffix(field)}.npz"
        kept = store.load_array(self._results / "weights" / file, "fields")
        rest = store.load_array(self._results / "cache/discarded" / file, "rest")
        lmax, channels = len(support(design.filters[scale])) - 1, int(design.usable[scale].sum())
        kernel, is_masked = kernel_lmax(design.kernel_width(scale)), self._config.mask is not None
        needed = self.by_stage["weights"]
        needed[lmax] += channels
        # Each pair of channels is smoothed, and under a mask each channel and the mask too.
        smoothed = channels * (channels + 1) // 2 + is_masked * (channels + 1)
        needed[kernel if is_masked else min(kernel, 2 * lmax)] += 2 * smoothed
        needed[lmax_of(np.append(kept[0, 0], rest[0, 0]))] += channels * len(preserved)

        needed = self.by_stage["legs"]
        for name, component in components.items():
            fields = min(len(component.alm), channels)
            # The weight on a signal with one field is a constant.
            maps = len(preserved) - (name in preserved and component.has_one_map)
            arrays = 1 + len(component.nulls()) + (component.leakage is not None)
            # The model's products are analysed for each side of the closure.
            needed[lmax] += arrays * fields * (maps > 0) + (arrays + (sky == "model")) * maps
            needed[lmax_of(kept)] += fields * maps


def seconds_in(needed: Counter[int], tallies: Array) -> float:
    """At each band limit the largest grids count first, because the trials are on smaller ones."""
    left, total = needed.copy(), 0.0
    for lmax, _, count, seconds in tallies[np.argsort(-tallies[:, 1])]:
        taken = min(left[lmax], count)
        left[lmax] -= taken
        total += seconds * taken / count
    return total


def by_stage(jobs: pd.DataFrame, needs: Needs | None) -> pd.DataFrame:
    """CPU seconds: in all, in transforms, and in those that are needed."""
    stages = np.array([next(s for s in STAGES if re.match(STAGES[s], job)) for job in jobs.index])
    rows = {}
    for stage in filter(stages.__contains__, STAGES):
        of_stage = jobs[stages == stage]
        tallies = np.reshape([row for tally in of_stage["transforms"] for row in tally], (-1, 4))
        needed: Counter[int] = Counter()
        for lmax, _, count, _ in tallies:
            needed[int(lmax)] += int(count)
        if needs is not None and stage not in ADAPTIVE:
            needed = needs.by_stage[stage]
        rows[stage] = {
            "cpu": of_stage["cpu"].sum(),
            "in transforms": tallies[:, 3].sum(),
            "in needed ones": seconds_in(needed, tallies),
            "made": tallies[:, 2].sum(),
            "needed": needed.total(),
        }
    return pd.DataFrame(rows).T


def report(
    folder: Path, cost: Cost, pair: float, config: Mapping[str, Any] | None, spare_memory: float = 2
) -> dict[str, float]:
    """Print the stages, judge the closure and the memory, and return the run's figures.

    Without ``config``, every transform counts as needed. A large job may declare ``spare_memory``
    times its peak.
    """
    results, jobs = folder.resolve() / "results", job_logs(folder)
    with contextlib.chdir(folder):
        stages = by_stage(jobs, Needs(plan_of(validate(config)).setup, results) if config else None)
    stages.loc["Snakemake and checks"] = [cost.cpu - jobs["cpu"].sum(), 0, 0, 0, 0]
    stages.loc["all"] = stages.sum()
    stages.iloc[:, :3] /= pair
    print(f"{cost}; {len(jobs)} jobs. Times in pairs of {pair:.3g} s, and counts of transforms:")
    print(stages.astype({"made": int, "needed": int}).round(1).to_string())
    judge_declared_memory(jobs, spare_memory)
    if (results / "closure.json").exists():
        closure = store.load_record(results / "closure.json")["error"]
        verdict("closure", closure, "at most 1e-8", closure <= 1e-8)
    return {
        "pairs": cost.cpu / pair,
        "pairs without the theory": cost.cpu / pair - stages["cpu"].get("theory", 0),
        "largest process in GB": cost.peak_mb / 1e3,
        "GB written": sum(path.stat().st_size for path in results.rglob("*")) / 1e9,
        OVER_NEEDED: stages["cpu"]["all"] / stages["in needed ones"]["all"],
    }


def judge(figures: Mapping[str, float], most: Mapping[str, float]) -> None:
    for what, value in figures.items():
        if what in most:
            verdict(what, value, f"at most {most[what]}", value <= most[what])
        else:
            print(f"{what}: {value:.4g}")
