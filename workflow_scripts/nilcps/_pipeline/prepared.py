"""Components that remember how they were prepared, for the objects that a notebook uses."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from nilcps._sky.component import Components, SkyComponent
from nilcps._types import Dataset

if TYPE_CHECKING:
    from nilcps._pipeline.notebook.preparation import Observer


class PreparedComponent(dict[str, SkyComponent]):
    """The a_ℓm of a component in each field, at the common beam."""

    def __init__(
        self,
        by_field: Mapping[str, SkyComponent],
        observer: "Observer",
        dataset: Dataset,
        is_noise: bool,
        is_whole: bool,
    ) -> None:
        """``is_whole`` says that no mask or error has touched its one map."""
        super().__init__(by_field)
        self.observer, self.dataset = observer, dataset
        self.is_noise, self.is_whole = is_noise, is_whole

    def __repr__(self) -> str:
        return f"<nilcps: prepared {', '.join(self)}>"


def prepared_among(components: Components) -> dict[str, PreparedComponent]:
    """A job's own components are plain dictionaries."""
    return {name: y for name, y in components.items() if isinstance(y, PreparedComponent)}


def observer_of(components: Components) -> "Observer":
    """That of the data, if they are among them."""
    return min(prepared_among(components).values(), key=lambda y: y.dataset != "data").observer
