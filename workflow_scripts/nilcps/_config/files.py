"""The config sections that name a map file, a mask or a spectrum."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nilcps._config.base import ANY_CASE, Count, InputFile, Number, Positive, Section
from nilcps._files.memory import InMemory


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must be a column's name, or its number counted from 0.")
    return value


Column = Annotated[int | str, BeforeValidator(_column)]


class FileOptions(Section):
    """How to read a map, where its header does not say."""

    column: Column | None = None
    ordering: Annotated[Literal["ring", "nested", "nest"], ANY_CASE] | None = None
    frame: Annotated[Literal["galactic", "equatorial", "ecliptic"], ANY_CASE] | None = None


class NamesAFile(Section):
    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path | InMemory) else value


class MapFile(FileOptions, NamesAFile):
    file: InputFile


class VarianceMap(MapFile):
    unit: str | None = None


class Mask(FileOptions, NamesAFile):
    file: InputFile | None = None
    latitude_cut_deg: Annotated[Positive, Field(lt=90)] | None = None
    cap_radius_deg: Annotated[Positive, Field(le=180)] | None = None
    cap_centre_deg: tuple[Number, Annotated[Number, Field(ge=-90, le=90)]] | None = None

    @model_validator(mode="after")
    def _file_or_shape(self) -> Self:
        shapes = ["latitude_cut_deg", "cap_radius_deg", "cap_centre_deg"]
        if self.file is not None:
            self.forbid(shapes, "file")
        elif self.cap_radius_deg is None:
            self.require(shapes[:1], "a mask without file or cap_radius_deg")
            self.forbid(shapes[2:], "latitude_cut_deg alone")
        return self


class Spectrum(NamesAFile):
    file: InputFile | None = None
    kind: Annotated[Literal["cl", "dl"], ANY_CASE] | None = None
    dl: Positive | None = None
    index: Annotated[Number, Field(ge=-10, le=10)] | None = None
    pivot: Count | None = None

    @model_validator(mode="after")
    def _file_or_power_law(self) -> Self:
        if self.file is None:
            self.require(["dl", "index", "pivot"], "a spectrum without a file")
            self.forbid(["kind"], "a power law")
        else:
            self.forbid(["dl", "index", "pivot"], "file")
        return self
