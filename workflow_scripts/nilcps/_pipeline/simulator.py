"""Whole realisations of a model, in memory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from nilcps._config.settings import ComponentSettings, ObservationSettings, TheorySettings
from nilcps._setup.components import ComponentMaker, TheoryArrays
from nilcps._setup.theory import make_theory
from nilcps._sky.component import Components
from nilcps._types import Dataset

if TYPE_CHECKING:
    from nilcps._setup.setup import Setup


@dataclass
class Simulator:
    observation_settings: Mapping[str, ObservationSettings]
    sources: Sequence[ComponentSettings]
    theories: Mapping[tuple[str, str], TheoryArrays]
    """By spin and component."""
    tensor: TheoryArrays | None = None
    fixed: Components = field(default_factory=dict)
    """Components that are the same in every realisation."""
    diagnostics: bool = True
    halos: Mapping[str, TheorySettings] = field(default_factory=dict)
    """What the ``theories`` of the components in halos were made from, if σ₈ is to vary."""

    def __post_init__(self) -> None:
        by_spin = self.observation_settings.items()
        self.makers = {
            spin: ComponentMaker(settings, self.diagnostics) for spin, settings in by_spin
        }

    def draw(
        self,
        realisation: int = 0,
        sources: Iterable[ComponentSettings] | None = None,
        sigma_8: float | None = None,
    ) -> Components:
        """``sources`` replace its own, and ``sigma_8`` that of its ``halos``."""
        components = {name: dict(by_field) for name, by_field in self.fixed.items()}
        for source in self.sources if sources is None else sources:
            name = source.component.name
            theory = self.theories.get((source.spin, name))
            if sigma_8 is not None and name in self.halos:
                # It is cached, so the components of one lightcone share theirs.
                theory = make_theory(self.halos[name].with_sigma_8(sigma_8))
            by_field = self.makers[source.spin].make(source, theory, self.tensor, realisation)
            components.setdefault(name, {}).update(by_field)
        return components


def simulator_of(setup: "Setup", dataset: Dataset = "model") -> Simulator:
    sources, theories = setup.sources(dataset), {}
    for source in sources:
        if kind := (component := source.component).theory_kind:
            settings = setup.theory_of(kind, source.spin, component.halos, dataset)
            theories[source.spin, component.name] = make_theory(settings)
    tensor = None
    if setup.config.needs_tensors(dataset):
        tensor = make_theory(setup.theory_of("tensor", dataset=dataset))
    return Simulator(
        setup.observation_settings, sources, theories, tensor, diagnostics=dataset == "model"
    )
