"""Its results, its checks, and the settings and costs of its jobs."""

from functools import cached_property
from itertools import product
from typing import Any

from nilcps._analyses.cross.plan import CrossAnalysis, tracers_and_coupling
from nilcps._analyses.deprojections.config import UNKNOWN_NOISE
from nilcps._analyses.deprojections.judges import judges_of, reference_responses
from nilcps._analyses.stacks.plan import StackAnalysis, placed_apertures
from nilcps._checks.early import check_ilc
from nilcps._checks.inspection import Inspection
from nilcps._config.schema import Config
from nilcps._config.settings import Constraints, IlcSettings
from nilcps._errors import InputError
from nilcps._ilc.design import check_constraints
from nilcps._plan.analysis import Analysis
from nilcps._plan.cost import Cost
from nilcps._plan.outputs import File, Plot, record_of
from nilcps._plan.run import Run
from nilcps._setup.design import design_without_maps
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
            "On data it is a lower bound, and is not drawn where there is none. For a tracer or a "
            "stack, it is the rms over the bins, and both are shares of the signal.",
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
        """Those that are compared. The data's own spectra need a way to remove their noise."""
        return [
            dataset
            for dataset in self.config.datasets
            if dataset == "model" or self.config.can_remove_noise or self._tracers_judge(dataset)
        ]

    def results(self, kind: str) -> list[str]:
        """The files of each ``candidate``, or of what is ``traced``: by dataset, then by choice."""
        ending = "" if kind == "candidate" else f"_{kind}"
        return [
            self.plan.cache(
                f"deprojections/{'data_' * (dataset != self.config.main_dataset)}{n}{ending}.npz"
            )
            for dataset in self.datasets
            for n in range(len(self.labels))
        ]

    @property
    def reference_file(self) -> list[str]:
        return [self.plan.cache("deprojections/reference.npz")] * self._tracers_judge("data")

    @property
    def measures_r(self) -> bool:
        return "B" in self.config.fields and bool(self.config.cmb_responses)

    def check(self, inspection: Inspection) -> None:
        for choice in range(len(self.labels)):
            check_ilc(self.setup, self._ilc_settings(choice, "model"))
        if self.config.data and self._judges("data") != judges_of(self.config, "data"):
            warn(
                "compare_deprojections cannot judge the data by a tracer or a stack, because some "
                "scale has too few channels to deproject the CIB and its first moment."
            )
        if self.datasets != list(self.config.datasets):
            if not self.datasets:
                raise InputError(f"compare_deprojections: {UNKNOWN_NOISE}")
            warn(
                "compare_deprojections judges the model alone, because the data's noise is not "
                "known. Give splits, or noise_uk_arcmin in each channel."
            )

    @cached_property
    def _has_a_reference(self) -> bool:
        if "T" not in self.config.fields:
            return False
        settings = self._ilc_settings(None, "model")["T"]
        try:
            check_constraints(design_without_maps(settings), list(settings.preserved))
        except InputError:
            return False
        return True

    def _judges(self, dataset: Dataset) -> dict[str, list[str]]:
        by_map = judges_of(self.config, dataset)
        if dataset == "data" and not self._has_a_reference:
            return {p: [] for p in by_map}
        return by_map

    def _tracers_judge(self, dataset: Dataset) -> bool:
        return dataset in self.config.datasets and any(self._judges(dataset).values())

    def _ilc_settings(self, choice: int | None, dataset: Dataset) -> dict[str, IlcSettings]:
        """That choice is deprojected at every scale, from every map but its own.

        Without one, it is the reference that stands for the data's signal.
        """
        config = self.config
        left = {} if choice is None else config.compare_deprojections[choice]
        seds = reference_responses(config) if choice is None else config.seds_of(list(left))

        def constraints(name: str, field: str) -> Constraints:
            signal = self.plan.layout.signal_of(name)
            is_needed = choice is not None or field == "T"
            return Constraints.of(
                [{y: sed for y, sed in seds.items() if y != signal and is_needed}], left
            )

        def changed(field: str, settings: IlcSettings) -> IlcSettings:
            changes: dict[str, Any] = {
                "constraints": {p: constraints(p, field) for p in settings.preserved}
            }
            if dataset == "data" and config.splits == 1 and config.can_remove_noise:
                changes["noise"] = self.setup.nuisance_settings(["noise"], field)
            return settings.model_copy(update=changes)

        return {f: changed(f, settings) for f, settings in self.setup.ilc_settings.items()}

    def _kinds(self, dataset: Dataset) -> set[str]:
        """Which of ``cross`` and ``stack`` judge it."""
        return {key.split()[0] for keys in self._judges(dataset).values() for key in keys}

    def inputs(self, choice: int | None, dataset: Dataset) -> dict[str, list[str]]:
        cross, kinds = self.plan.of(CrossAnalysis), self._kinds(dataset)
        return self.plan.sky.for_another_ilc(dataset) | {
            "workspace": self.plan.workspace,
            "fitted_index": self.plan.fitted_index(self._ilc_settings(choice, dataset)),
            "tracers": cross.tracer_files(dataset) * ("cross" in kinds),
            "coupling": [cross.coupling_file(dataset)] * ("cross" in kinds),
            "apertures": self.plan.of(StackAnalysis).aperture_files(dataset) * ("stack" in kinds),
        }

    def settings(self, choice: int | None, dataset: Dataset) -> dict[str, Any]:
        noise = [name for name in self.setup.noise if name in self.setup.components]
        is_shown = dataset == self.config.main_dataset
        return {
            "ilc_settings": self._ilc_settings(choice, dataset),
            "weight_dataset": self.setup.weight_components(dataset)[0],
            "noise": noise if dataset == "model" else None,
            "label": self.labels[choice] if is_shown and choice is not None else None,
        }

    def cost(self, dataset: Dataset) -> Cost:
        costs, kinds = self.plan.costs, self._kinds(dataset)
        cost = costs.whole_ilc(1 + (dataset == self.config.main_dataset), dataset)
        if "cross" in kinds:
            cost += self.plan.of(CrossAnalysis).held_tracers()
        return cost + costs.objects() if "stack" in kinds else cost

    @property
    def choice_settings(self) -> dict[str, Any]:
        judges = {dataset: self._judges(dataset) for dataset in self.datasets}
        if "data" in judges and not self.config.can_remove_noise:
            judges["data"] = {p: keys for p, keys in judges["data"].items() if keys}
        return {"judges": judges, "labels": self.labels, "cmb_maps": self.config.cmb_responses}

    def _solved(self, run: Run, choice: int | None, dataset: Dataset) -> dict[str, Any]:
        from nilcps._analyses.deprojections import steps

        settings, kinds = self.settings(choice, dataset), self._kinds(dataset)
        tracers, coupling = tracers_and_coupling(run, dataset) if "cross" in kinds else ([], None)
        stacks = self.config.stacks if "stack" in kinds else []
        return steps.solve(
            run.components(dataset),
            run.weight_components(dataset),
            run.workspace,
            run.fitted_index(settings["ilc_settings"]),
            tracers,
            coupling,
            [placed_apertures(run, stack.name, dataset) for stack in stacks],
            **settings,
        )

    def in_memory(self, run: Run) -> dict[str, Any]:
        from nilcps._analyses.deprojections import steps
        from nilcps._steps.tables import gather

        solved = [
            self._solved(run, n, d) for d, n in product(self.datasets, range(len(self.labels)))
        ]
        reference = self._solved(run, None, "data")["traced"] if self.reference_file else None
        tensor = run.spectra("tensor") if self.measures_r else None
        candidates, traced = ([each[key] for each in solved] for key in ("candidate", "traced"))
        terms = gather([products["part"] for products in solved if "part" in products])["table"]
        chosen = steps.choose(
            candidates, traced, reference, run.workspace, tensor, **self.choice_settings
        )
        return chosen | {"deprojections": terms}
