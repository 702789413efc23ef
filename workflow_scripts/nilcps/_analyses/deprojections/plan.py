"""Its results, its checks, and the settings and costs of its jobs."""

from itertools import product
from typing import Any

from nilcps._checks.early import check_ilc
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._config.settings import Constraints, IlcSettings
from nilcps._plan.analysis import Analysis
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.run import Run
from nilcps._types import Dataset
from nilcps._warnings import warn


class DeprojectionAnalysis(Analysis):
    title = "Choice of deprojection"
    outputs = (
        File("spectra/deprojections.csv", parts=lambda analysis: range(len(analysis.labels))),
        File("spectra/deprojection_choice.csv"),
        record_of("deprojections"),
    )
    plots = (
        Plot(
            "deprojection_choice",
            "The error of a fit to all bins. On the model, the bias is the foregrounds' residual. "
            "On data it is a lower bound, from the excess over another choice, and is not drawn "
            "where there is none.",
            tables=["deprojection_choice"],
        ),
        Plot(
            "deprojections",
            "The terms that carry each component into the map, as more responses are deprojected: "
            "residuals fall, and the noise rises.",
            tables=["deprojections"],
        ),
    )

    @staticmethod
    def is_wanted(config: Config) -> bool:
        return bool(config.compare_deprojections)

    @property
    def labels(self) -> list[str]:
        def label(name: str, left: float) -> str:
            (spelt,) = self.config.seds_of([name])
            return spelt + f"={left:g}" * bool(left)

        choices = self.config.compare_deprojections
        return [" ".join(label(*item) for item in left.items()) or "nothing" for left in choices]

    @property
    def datasets(self) -> list[Dataset]:
        """Those that are compared. The data need a way to remove their noise."""
        return [d for d in self.config.datasets if d == "model" or self.config.can_remove_noise]

    @property
    def candidates(self) -> list[str]:
        """By dataset, and then by choice."""
        return [
            self.plan.cache(
                f"deprojections/{'data_' * (dataset != self.config.main_dataset)}{n}.npz"
            )
            for dataset in self.datasets
            for n in range(len(self.labels))
        ]

    @property
    def measures_r(self) -> bool:
        return "B" in self.config.fields and bool(self.config.cmb_responses)

    def check(self, inspection: Inspection) -> None:
        for choice in range(len(self.labels)):
            check_ilc(self.setup, self._ilc_settings(choice, "model"))
        if self.datasets != list(self.config.datasets):
            warn(
                "compare_deprojections judges the model alone, because the data's noise is not "
                "known. Give splits, or noise_uk_arcmin in each channel."
            )

    def _ilc_settings(self, choice: int, dataset: Dataset) -> dict[str, IlcSettings]:
        """That choice is deprojected at every scale, from every map but its own."""
        left = self.config.compare_deprojections[choice]
        seds = self.config.seds_of(list(left))

        def constraints(name: str) -> Constraints:
            signal = self.plan.layout.signal_of(name)
            return Constraints.of([{y: sed for y, sed in seds.items() if y != signal}], left)

        def changed(field: str, settings: IlcSettings) -> IlcSettings:
            changes: dict[str, Any] = {
                "constraints": {p: constraints(p) for p in settings.preserved}
            }
            if dataset == "data" and self.config.splits == 1:
                changes["noise"] = self.setup.nuisance_settings(["noise"], field)
            return settings.model_copy(update=changes)

        return {f: changed(f, settings) for f, settings in self.setup.ilc_settings.items()}

    def inputs(self, dataset: Dataset) -> dict[str, list[str]]:
        """Components that set their own weights are read only once."""
        components = self.plan.sky.components(dataset=dataset)
        others = self.plan.sky.for_weights(dataset)
        others *= others != components
        return {
            "components": components,
            "weight_components": others,
            "workspace": self.plan.workspace,
        }

    def settings(self, choice: int, dataset: Dataset) -> dict[str, Any]:
        noise = [name for name in self.setup.noise if name in self.setup.components]
        return {
            "ilc_settings": self._ilc_settings(choice, dataset),
            "weight_dataset": self.setup.weight_components(dataset)[0],
            "noise": noise if dataset == "model" else None,
            "label": self.labels[choice] if dataset == self.config.main_dataset else None,
        }

    @property
    def choice_settings(self) -> dict[str, Any]:
        cmb_maps = self.config.cmb_responses
        return {"datasets": self.datasets, "labels": self.labels, "cmb_maps": cmb_maps}

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.deprojections import steps
        from nilcps._steps.tables import gather

        solved = [
            steps.solve(
                run.components(d), run.weight_components(d), run.workspace, **self.settings(n, d)
            )
            for d, n in product(self.datasets, range(len(self.labels)))
        ]
        tensor = run.spectra("tensor") if self.measures_r else None
        candidates = [products["candidate"] for products in solved]
        terms = gather([products["part"] for products in solved if "part" in products])["table"]
        chosen = steps.choose(candidates, run.workspace, tensor, **self.choice_settings)
        return chosen | {"deprojections": terms}
