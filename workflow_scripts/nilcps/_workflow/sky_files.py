"""The files of the skies and of their weights."""

from nilcps._config.schema import SkyName
from nilcps._layout import group_of
from nilcps._workflow.folder import PREFIXES, Folder


class SkyFiles(Folder):
    def components(
        self, names: list[str] | None = None, field: str | None = None, sky: SkyName = "model"
    ) -> list[str]:
        return [
            self.cache(f"{PREFIXES[sky]}sky/{group}/{name}.npz")
            for name in (self.setup.components_of(sky) if names is None else names)
            for group in self.setup.facts.groups[sky, name]
            if field is None or group == group_of(field)
        ]

    def for_weights(
        self, sky: SkyName = "model", field: str | None = None, is_scan: bool = False
    ) -> list[str]:
        own, names = self.setup.weight_sky(sky, is_scan)
        return self.components(names, field, own)

    def models(self, name: str, group: str, sky: SkyName = "model") -> list[str]:
        modelled = self.config.skies[sky][name].kind in ("cmb", "halos")
        return [self.cache(f"{PREFIXES[sky]}models/{group}/{name}.npz")] if modelled else []

    def tensor(self, wanted: bool, sky: SkyName = "model") -> list[str]:
        """A mock shares the model's, unless it has its own cosmology."""
        is_shared = self.config.cosmology_of(sky) == self.config.cosmology
        return [self.cache(f"{'' if is_shared else PREFIXES[sky]}tensor.npz")] if wanted else []

    def theory(self, wanted: bool) -> list[str]:
        """The CMB's spectra, from a component's model if there is one."""
        if not wanted:
            return []
        own = [
            path
            for name in self.setup.tensors
            for path in self.models(name, self.config.groups[-1])
        ]
        return own[:1] or [self.cache("theory.npz")]

    @property
    def for_simulation(self) -> dict[str, list[str]]:
        """What a job reads to draw skies by itself."""
        sources = self.setup.simulation.sources
        return {
            "models": [
                path for one in sources for path in self.models(one.component.name, one.group)
            ],
            "tensor": self.tensor(self.setup.needs_tensors()),
            "fixed": self.components(self.setup.unvarying),
        }


class WeightFiles(Folder):
    @property
    def designs(self) -> list[str]:
        return self._for_fields("design{f}.npz")

    def scales(self, field: str) -> range:
        return range(len(self.setup.designs[field].filters))

    def _for_scales(self, name: str, field: str | None) -> list[str]:
        fields = self.layout.fields if field is None else [field]
        return [f"{name}_{n}{self.layout.suffix(f)}.npz" for f in fields for n in self.scales(f)]

    def _prefix(self, sky: SkyName) -> str:
        return "" if self.setup.shares_weights else PREFIXES[sky]

    def of(self, sky: SkyName = "model", field: str | None = None) -> list[str]:
        return self._for_scales(self.result(f"weights/{self._prefix(sky)}scale"), field)

    def discarded(self, sky: SkyName) -> list[str]:
        return self._for_scales(self.cache(f"discarded/{self._prefix(sky)}scale"), None)

    def pyilc_runs(self, sky: SkyName) -> list[str]:
        runs = self.layout.labels if self.config.weights.path else []
        return [self.cache(f"{PREFIXES[sky]}pyilc/{p}") for p in runs]
