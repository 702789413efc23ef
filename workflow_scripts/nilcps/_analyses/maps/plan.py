"""Its results, its checks, and the settings and costs of its jobs."""

from itertools import chain
from typing import Any

import numpy as np

from nilcps._analyses.foregrounds.plan import ForegroundAnalysis
from nilcps._config.schema import Config
from nilcps._ilc.maps import map_names
from nilcps._ilc.truncation import EXACT_LMAX, lost_power
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import UNIT_LMAX, Cost, grid_size
from nilcps._plan.outputs import File, Files, Plot
from nilcps._plan.run import Run
from nilcps._setup.output import Cards, OutputSettings, ilc_cards
from nilcps._sky.component import channels_of, spectra_of
from nilcps._sphere.harmonics import power
from nilcps._types import Dataset

# Of each scale that is propagated exactly: so many grids, and this much work at the unit ℓ.
_EXACT_GRIDS, _BAND_LIMIT_WORK = 6, 1.5
# The discarded weights are held in single precision, with a copy of their rest.
_SINGLE_PRECISION = 0.7


class MapAnalysis(Analysis):
    title = "Inputs and weights"
    outputs = (
        Files("weights", "weights/{}.npz", lambda maps: maps.weight_names),
        Files("model", "maps/ilc_{}.fits", lambda maps: maps.names("model")),
        Files("data", "maps/data_{}.fits", lambda maps: maps.names("data")),
        File("spectra/inputs.csv"),
        File("spectra/band_limit.csv"),
    )
    plots = (
        Plot(
            "input_maps",
            "The components that have one map, at the common beam, and the total sky as each "
            "channel sees it. Scales that the picture cannot show are smoothed.",
        ),
        Plot(
            "spectra",
            "The spectrum of each component in each channel at the common beam, and the filters. "
            "A channel's curves rise steeply where a much wider beam is deconvolved.",
        ),
        Plot(
            "weights_{}",
            "The weight of each channel at each scale, in the ILC that preserves {}.",
            each=lambda maps: maps.plan.layout.labels,
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return True

    def names(self, dataset: Dataset) -> list[str]:
        return map_names(self.plan.layout) if dataset in self.config.datasets else []

    @property
    def weight_names(self) -> list[str]:
        names = map(self.plan.weights.names, self.config.datasets)
        return list(dict.fromkeys(chain(*names)))

    def job_counts(self) -> dict[str, int]:
        return {"needlets, ilc.bin_width": len(self.plan.weights.of())}

    def map_settings(self, nside: int | None = None) -> dict[str, Any]:
        like = self.config.output_maps.like if self.config.output_maps else None
        output = OutputSettings(
            nside=nside or self.config.nside, frame=self.setup.metadata.frame, like=like
        )
        cards = {
            name: of_map | self._beside(name) for name, of_map in ilc_cards(self.setup).items()
        }
        return {
            "layout": self.plan.layout,
            "units": self.setup.units,
            "cards": cards,
            "output": output,
        }

    def _beside(self, name: str) -> Cards:
        """The cards that name the files beside a map."""
        maps = self.plan.layout.maps
        labels = [name] if name in maps else [p for p in maps if maps[p][0] == name]
        files = {"BEAMFILE": [f"beam_{p}.txt" for p in labels], "MASKFILE": ["input_mask.fits"]}
        due = (card for card, names in files.items() if self.plan.due(f"maps/{names[0]}"))
        return {card: ", ".join(files[card]) for card in due}

    @property
    def input_settings(self) -> dict[str, Any]:
        return {"f_sky": self.setup.metadata.f_sky, "instruments": self.setup.instruments}

    @property
    def band_limit_settings(self) -> dict[str, Any]:
        gnilc = self.config.channel_layout.labels if self.config.foregrounds else []
        return {
            "layout": self.plan.layout,
            "foregrounds": [f"foreground_{label}" for label in gnilc],
            "warn_above": self.config.weights.warn_above,
        }

    def band_limit_cost(self) -> Cost:
        costs, dataset = self.plan.costs, self.config.main_dataset
        # The sets' weights fill their range in ℓ, and two scales of them overlap.
        discarded = max(
            costs.preserved(field)
            * costs.channels
            * max(scale.solver_lmax**2, 2 * scale.blend_lmax**2)
            for field, scales in costs.scales.items()
            for scale in scales
        )
        summed = max(costs.summed(dataset, field) for field in costs.scales)
        adding = (summed + costs.map_count) * costs.alm
        propagating = (min(summed, costs.channels) + 2) * costs.alm + _SINGLE_PRECISION * discarded
        # An exact product takes its weights in double precision.
        propagating += discarded * min(EXACT_LMAX / costs.lmax, 1) ** 2
        grids = _EXACT_GRIDS * grid_size(4 * min(costs.lmax, EXACT_LMAX))
        work = _BAND_LIMIT_WORK * costs.channels * costs.map_count * (costs.lmax / UNIT_LMAX) ** 2
        return Cost(max(adding, propagating) + grids, work)

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.maps import steps

        main, settings = self.config.main_dataset, self.map_settings(run.nside)
        components, foregrounds = run.components(main), self.plan.of(ForegroundAnalysis)
        lost = (
            lost_power(channels_of(components, field).alm, (s.remainder for s in solutions))
            for field, solutions in run.solutions(main).items()
        )
        separated = run.once(foregrounds.separations).get(self.config.observed_dataset, {})
        losses = [steps.Loss(power(run.ilc_maps(main).alm), np.vstack([*lost]))]
        losses += [steps.Loss(power(s.maps), s.beyond_the_limit) for s in separated.values()]
        maps: dict[str, Any] = {
            d: steps.ilc_maps(run.ilc_maps(d).alm, **settings)["maps"] for d in self.config.datasets
        }
        inputs = steps.inputs(spectra_of(components), run.ilc, **self.input_settings)
        return {**maps, **inputs, **steps.of_losses(losses, **self.band_limit_settings)}
