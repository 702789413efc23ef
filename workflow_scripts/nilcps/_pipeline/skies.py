"""Whole skies in memory."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from nilcps._config.measurement import TENSOR_RATIO
from nilcps._config.views import Observing, Source
from nilcps._defaults import FIRST_SKY
from nilcps._setup.components import Model, SkyMaker
from nilcps._sky.component import Sky, scaled


@dataclass
class SkyFactory:
    observings: Mapping[str, Observing]
    sources: Sequence[Source]
    models: Mapping[tuple[str, str], Model]
    """By group and component."""
    tensor: Model | None = None
    fixed: Sky = field(default_factory=dict)
    """Components that are the same in every sky."""
    diagnostics: bool = True

    def __post_init__(self) -> None:
        self.makers = {g: SkyMaker(one, self.diagnostics) for g, one in self.observings.items()}

    def sky(self, realisation: int = 0) -> Sky:
        return self._drawn(self.sources, realisation)

    def inference_sky(self, number: int, parameters: Mapping[str, float] = {}) -> Sky:
        """With these values of r and of the components' power, and no draw of the model's skies."""
        powers = {name: value for name, value in parameters.items() if name != TENSOR_RATIO}

        def adjusted(source: Source) -> Source:
            # The CMB's parameter multiplies its scalar modes alone.
            power, r = powers.get(source.component.name, 1), parameters.get(TENSOR_RATIO, source.r)
            first = FIRST_SKY["inference"] * source.component.is_random
            return source.model_copy(update={"r": r / power if power else 0, "number": first})

        sky = self._drawn(map(adjusted, self.sources), number)
        return scaled(sky, {name: power**0.5 for name, power in powers.items()})

    def _drawn(self, sources: Iterable[Source], realisation: int) -> Sky:
        sky = {name: dict(fields) for name, fields in self.fixed.items()}
        for source in sources:
            name = source.component.name
            model = self.models.get((source.group, name))
            made = self.makers[source.group].make(source, model, self.tensor, realisation)
            sky.setdefault(name, {}).update(made)
        return sky
