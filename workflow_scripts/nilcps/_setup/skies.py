"""Whole skies in memory, and their weights."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from nilcps._config.views import Instrument, Source
from nilcps._ilc.design import Design
from nilcps._ilc.native import solve_all_scales
from nilcps._ilc.weights import ScaleWeights
from nilcps._setup.components import Model, SkyMaker
from nilcps._sky.component import SkyComponent, total_sky

Sky = dict[str, dict[str, SkyComponent]]
"""Each component, in each field that it has."""

# Simulated skies of the inference are numbered from here, clear of an ensemble's.
_INFERENCE_STREAMS = 1_000_000


@dataclass
class SkyFactory:
    instruments: Mapping[str, Instrument]
    sources: Sequence[Source]
    models: Mapping[tuple[str, str], Model]
    """By group and component."""
    tensor: Model | None = None
    fixed: Sky = field(default_factory=dict)
    """Components that are the same in every sky."""
    diagnostics: bool = True

    def __post_init__(self) -> None:
        self._makers = {g: SkyMaker(one, self.diagnostics) for g, one in self.instruments.items()}

    def sky(self, realisation: int = 0, r: float | None = None, apart: bool = False) -> Sky:
        """``r`` replaces the config's. A sky ``apart`` shares no random draw with the model's."""
        sky = {name: dict(fields) for name, fields in self.fixed.items()}
        for source in self.sources:
            component = source.component
            number = realisation + _INFERENCE_STREAMS * (apart and component.is_random)
            sky.setdefault(component.name, {}).update(
                self._makers[source.group].make(
                    source if r is None else source.model_copy(update={"r": r}),
                    self.models.get((source.group, component.name)),
                    self.tensor,
                    number,
                )
            )
        return sky


def scaled(sky: Sky, factors: Mapping[str, float]) -> Sky:
    return {
        name: {f: one.scaled(factors.get(name, 1)) for f, one in fields.items()}
        for name, fields in sky.items()
    }


def only(sky: Sky, names: Iterable[str]) -> Sky:
    return {name: sky[name] for name in names}


def channels_of(sky: Sky, fields: Iterable[str]) -> dict[str, SkyComponent]:
    """The sum of all components in each field."""
    return {f: total_sky(one[f] for one in sky.values() if f in one) for f in fields}


def weights_of(
    designs: Mapping[str, Design], channels: Mapping[str, SkyComponent]
) -> dict[str, list[ScaleWeights]]:
    return {f: solve_all_scales(design, channels[f]) for f, design in designs.items()}
