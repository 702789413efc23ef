"""The section ``bandpowers.mask_clusters``, and the component that it adds to the model."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from nilcps._config.base import Positive
from nilcps._config.catalogues import CatalogueOptions, Selection, halo_cut
from nilcps._config.files import Column
from nilcps._config.sky import MASKED_HALOS, Component

if TYPE_CHECKING:
    from nilcps._config.schema import Config

MASK_KEY = "bandpowers.mask_clusters"
_COMPONENT = "masked_clusters"


class ClusterMask(CatalogueOptions):
    radius_arcmin: Annotated[Positive, Field(le=1800)]
    size: Column | None = None
    size_factor: Annotated[Positive, Field(le=20)] = 3
    model_select: Selection | None = None

    @model_validator(mode="after")
    def _one_catalogue(self) -> Self:
        if (self.catalogue is None) == (self.simulate is None) or self.simulate == "galaxies":
            raise ValueError("give either a catalogue, or simulate: halos.")
        self.check_simulated()
        self.forbid(["weight"], "a mask")
        return self

    @property
    def size_column(self) -> Column | None:
        return "theta500" if self.simulate and self.size is None else self.size

    @property
    def cut(self) -> dict[str, tuple[float | None, float | None]]:
        """What the model's halos are cut by."""
        return halo_cut(self.model_select or self.select or {})


def halos_in(components: list[Component]) -> list[Component]:
    return [component for component in components if component.is_tsz_of_halos]


def check(config: "Config") -> None:
    options = config.bandpower_options.mask_clusters
    for dataset, components in config.datasets.items():
        is_allowed = dataset == "model" and options and halos_in(config.components)
        for y in components.values():
            if y.kind == MASKED_HALOS and not is_allowed:
                raise ValueError(
                    f"components: {y.name} stands for the halos of the model that {MASK_KEY} "
                    "takes, and there are none. Remove it."
                )
    if options is None:
        return
    if "T" not in config.fields:
        raise ValueError(f"{MASK_KEY}: clusters are in T. Add it to fields, or remove this key.")
    observed = halos_in(list(config.datasets[config.observed_dataset].values()))
    if options.simulate and not observed:
        raise ValueError(
            f"{MASK_KEY}.simulate: the {config.observed_dataset} has no simulated halos. Give a "
            "catalogue."
        )
    if len(halos_in(config.components)) > 1 or (options.simulate and len(observed) > 1):
        raise ValueError(
            f"{MASK_KEY}: it cuts one population of halos, and a sky has more. Keep one."
        )
    if halos_in(config.components) or config.fitted_tsz:
        try:
            cut = options.cut
        except ValueError as error:
            raise ValueError(f"{MASK_KEY}: {error}") from None
        if not cut:
            raise ValueError(
                f"{MASK_KEY}: the model's halos must be cut as the catalogue was. Add "
                "model_select, as in {Y: [0.005, null]} for all above a flux of 0.005 arcmin²."
            )


def with_masked_halos(config: "Config") -> "Config":
    """The model's halos that the mask takes are a component of their own, in the holes."""
    halos = halos_in(config.components)
    has_them = any(y.kind == MASKED_HALOS for y in config.components)
    if config.bandpower_options.mask_clusters is None or not halos or has_them:
        return config
    masked = Component(
        name=_COMPONENT, simulate=MASKED_HALOS, sed=halos[0].sed, amplitude=halos[0].amplitude
    )
    return config.model_copy(update={"components": [*config.components, masked]})
