"""The keys that name a catalogue, and say how to read it."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator

from nilcps._config.base import ANY_CASE, InputFile, Number, Section, Text
from nilcps._config.files import Column, FrameName
from nilcps._config.sky import IN_HALOS

if TYPE_CHECKING:
    from nilcps._config.schema import Config
    from nilcps._types import Dataset

CATALOGUE_KEYS = ["coordinates", "angle_unit", "select", "weight"]
"""Those that a map has no use for."""
HALO_COLUMNS = ("M200m", "z", "Y", "theta500")
"""Of the simulated catalogues, beside their positions."""
_UNITS = {"degrees": "deg", "degree": "deg", "radians": "rad", "radian": "rad", "hour": "hours"}


def _range(value: Any) -> Any:
    """One value stands for a range that holds only it."""
    if isinstance(value, bool):
        return int(value), int(value)
    if isinstance(value, int | float):
        return value, value
    if isinstance(value, str):
        return value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give [least, most], with null for an open end, or one value.")
    return value


Selection = dict[
    Text, Annotated[tuple[Number | None, Number | None] | str, BeforeValidator(_range)]
]
AngleUnit = Annotated[
    Literal["deg", "rad", "hours"],
    BeforeValidator(lambda unit: _UNITS.get(str(unit), unit)),
    ANY_CASE,
]


class CatalogueOptions(Section):
    catalogue: InputFile | None = None
    simulate: Annotated[Literal["halos", "galaxies"], ANY_CASE] | None = None
    hdu: Column | None = None
    frame: FrameName | None = None
    coordinates: tuple[Column, Column] | None = None
    angle_unit: AngleUnit | None = None
    select: Selection | None = None
    weight: Column | None = None

    def check_simulated(self) -> None:
        if self.simulate is not None:
            self.forbid(["hdu", "frame", "coordinates", "angle_unit"], "simulate")


def halo_cut(
    select: Selection, strict: bool = True
) -> dict[str, tuple[float | None, float | None]]:
    """Its ranges in the `HALO_COLUMNS`. If it is ``strict``, it may have no others."""
    known, cut = {name.lower(): name for name in HALO_COLUMNS}, {}
    for column, wanted in select.items():
        if column.lower() in known and not isinstance(wanted, str):
            cut[known[column.lower()]] = wanted
        elif strict:
            raise ValueError(
                f"the model's halos cannot be cut by {column}. Give the same cut in model_select, "
                f"as ranges in {', '.join(HALO_COLUMNS)}. Y is the whole flux in arcmin²."
            )
    return cut


def check_skies(
    config: "Config", key: str, options: CatalogueOptions, model: CatalogueOptions | None
) -> None:
    """Of a tracer or a stack, with its form for the model."""
    if model is not None and not (config.components and config.data):
        raise ValueError(
            f"{key}.model: this is for a run that has both data and components. Remove it, and "
            "give the form that this run's sky needs beside the name."
        )
    forms: dict[Dataset, CatalogueOptions] = {"data": options, "model": model or options}
    for dataset, components in config.datasets.items():
        if forms[dataset].simulate and not any(y.kind in IN_HALOS for y in components.values()):
            cure = "Put simulate under model" if dataset == "data" else "Add one"
            raise ValueError(
                f"{key}.simulate: the {dataset} has no component that lives in these halos, such "
                f"as simulate: halo_tsz. {cure}, or give a file."
            )
