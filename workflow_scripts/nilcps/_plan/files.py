"""Where a run keeps the files that its analyses share.

Two wildcards tell files apart where a plain run has only one: ``d`` is ``data_`` for the data and
empty for the model, and ``f`` is ``_T``, ``_E`` or ``_B``, and empty for temperature alone.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from nilcps._layout import spin_of
from nilcps._setup.setup import Setup
from nilcps._types import Dataset

PREFIXES: dict[Dataset, str] = {"model": "", "data": "data_"}


def dataset_of(wildcards: Any) -> Dataset:
    return "data" if wildcards.d else "model"


def field_of(wildcards: Any) -> str:
    return wildcards.f[1:] or "T"


class Folder:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.config, self.layout = setup, setup.config, setup.layout

    def result(self, name: str) -> str:
        return str(Path(self.config.output_dir, name))

    def cache(self, name: str) -> str:
        return self.result(f"cache/{name}")

    def log(self, name: str) -> str:
        return self.result(f"logs/{name}.log")

    def for_fields(self, name: str, fields: list[str] | None = None) -> list[str]:
        """``name`` under the cache, with {f} filled in."""
        chosen = self.layout.fields if fields is None else fields
        return [self.cache(name.format(f=self.layout.suffix(field))) for field in chosen]


class SkyFiles(Folder):
    def components(
        self, names: list[str] | None = None, field: str | None = None, dataset: Dataset = "model"
    ) -> list[str]:
        return [
            self.cache(f"{PREFIXES[dataset]}sky/{spin}/{name}.npz")
            for name in (self.setup.components_of(dataset) if names is None else names)
            for spin in self.setup.metadata.spins[dataset, name]
            if field is None or spin == spin_of(field)
        ]

    def for_weights(self, dataset: Dataset = "model", field: str | None = None) -> list[str]:
        owner, names = self.setup.weight_components(dataset)
        return self.components(names, field, owner)

    def for_another_ilc(self, dataset: Dataset, field: str | None = None) -> dict[str, list[str]]:
        """A job's inputs. Components that set their own weights are read only once."""
        components, others = self.components(None, field, dataset), self.for_weights(dataset, field)
        return {"components": components, "weight_components": others * (others != components)}

    def theories(self, name: str, spin: str, dataset: Dataset = "model") -> list[str]:
        has_theory = self.config.datasets[dataset][name].theory_kind is not None
        return [self.cache(f"{PREFIXES[dataset]}models/{spin}/{name}.npz")] * has_theory

    def tensor(self, wanted: bool, dataset: Dataset = "model") -> list[str]:
        """A mock shares the model's spectra, unless it has its own cosmology."""
        is_shared = self.config.cosmology_of(dataset) == self.config.cosmology
        return [self.cache(f"{'' if is_shared else PREFIXES[dataset]}tensor.npz")] * wanted

    @property
    def scalar(self) -> str:
        """The CMB's spectra, which a simulated CMB has already."""
        spin = self.config.spins[-1]
        simulated = (path for name in self.setup.tensors for path in self.theories(name, spin))
        return next(simulated, self.cache("theory.npz"))

    @property
    def for_simulation(self) -> dict[str, list[str]]:
        """What a job reads to draw realisations by itself."""
        sources = self.setup.simulation.sources
        return {
            "theories": [path for s in sources for path in self.theories(s.component.name, s.spin)],
            "tensor": self.tensor(self.config.needs_tensors()),
            "fixed": self.components(self.setup.unvarying),
        }


class WeightFiles(Folder):
    @property
    def designs(self) -> list[str]:
        return self.for_fields("design{f}.npz")

    def names(self, dataset: Dataset, field: str | None = None) -> list[str]:
        prefix = "" if self.setup.shares_weights else PREFIXES[dataset]
        return [
            f"{prefix}scale_{n}{self.layout.suffix(f)}"
            for f in (self.layout.fields if field is None else [field])
            for n in range(len(self.setup.designs[f].filters))
        ]

    def of(self, dataset: Dataset = "model", field: str | None = None) -> list[str]:
        return [self.result(f"weights/{name}.npz") for name in self.names(dataset, field)]

    def discarded(self, dataset: Dataset) -> list[str]:
        return [self.cache(f"discarded/{name}.npz") for name in self.names(dataset)]

    def pyilc_runs(self, dataset: Dataset) -> list[str]:
        runs = self.layout.labels if self.config.weights.path else []
        return [self.cache(f"{PREFIXES[dataset]}pyilc/{p}") for p in runs]


class PropagationFiles(Folder):
    def legs(self, name: str) -> list[str]:
        return self.for_fields(f"legs{{f}}/{name}.npz", self.setup.fields_of(name))

    def single_legs(self, name: str, channel: str, scale: str) -> list[str]:
        designs = self.setup.designs
        fields = [f for f in self.setup.fields_of(name) if int(scale) < len(designs[f].filters)]
        return self.for_fields(f"legs{{f}}/{name}/{channel}-{scale}.npz", fields)

    def behind_legs(self, *names: str) -> list[str]:
        """The files that stored legs refer to."""
        components = SkyFiles(self.setup).components(list(dict.fromkeys(names)))
        return [*components, *WeightFiles(self.setup).of()]

    @property
    def parts(self) -> list[str]:
        """What each of the model's components leaves in the ILC maps."""
        return [
            path
            for name in self.setup.components
            for path in self.for_fields(f"parts{{f}}/{name}.npz", self.setup.fields_of(name))
        ]

    @property
    def correlations(self) -> list[str]:
        """None if the model's signals are independent of all else."""
        return [self.cache("direct/correlations.npz")] * bool(self.setup.correlated)

    def parts_of(self, names: Collection[str]) -> list[str]:
        return [path for path in self.parts if Path(path).stem in names]

    def ilc(self, dataset: Dataset) -> list[str]:
        is_model = dataset == "model"
        return (
            [self.cache("direct/ilc.npz")] if is_model else self.for_fields("data_ilc{f}/data.npz")
        )
