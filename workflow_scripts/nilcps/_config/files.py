"""The config sections that name a map file, a mask or a spectrum."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_serializer, model_validator

from nilcps._config.base import (
    ANY_CASE,
    ONE_OR_MORE,
    Count,
    InputFile,
    Number,
    Positive,
    Section,
    for_realisation,
)
from nilcps._files.memory import InMemory, Input
from nilcps._sphere.frames import Frame


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must be a name, or a number counted from 0.")
    return value


def _any_columns(value: Any) -> Any:
    return (
        tuple(map(_column, value)) if value and isinstance(value, list | tuple) else _column(value)
    )


def _columns(value: Any) -> Any:
    if isinstance(value, list | tuple) and not 1 <= len(value) <= 3:
        raise ValueError("must be one column, or a list of up to three.")
    return _any_columns(value)


def as_tuple(columns: "Columns | None") -> tuple[int | str, ...]:
    return () if columns is None else columns if isinstance(columns, tuple) else (columns,)


Column = Annotated[int | str, BeforeValidator(_column)]
Columns = Annotated[int | str | tuple[int | str, ...], BeforeValidator(_columns)]
FrameName = Annotated[Frame, ANY_CASE]
Convention = Annotated[Literal["cosmo", "iau"], ANY_CASE]
UnitName = Annotated[str, BeforeValidator(str)]


class FileOptions(Section):
    """How to read a map, where its header does not say."""

    column: Columns | None = None
    hdu: Column | None = None
    ordering: Annotated[Literal["ring", "nested", "nest"], ANY_CASE] | None = None
    frame: FrameName | None = None


class NamesAFile(Section):
    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path | InMemory) else value


class SkyFile(FileOptions, NamesAFile):
    """One sky. What it leaves unset, it takes from its component."""

    file: Annotated[list[InputFile], ONE_OR_MORE, Field(min_length=1, max_length=3)]
    unit: UnitName | None = None
    override_unit: bool | None = None
    pixel_window: bool | None = None
    convention: Convention | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, list | tuple) else super().from_shorthand(value)

    @model_serializer(mode="wrap")
    def _as_typed(self, write: Any) -> Any:
        keys = {key: value for key, value in write(self).items() if value is not None}
        keys["file"] = keys["file"][0] if len(self.file) == 1 else keys["file"]
        return keys["file"] if len(keys) == len(self.file) == 1 else keys

    def within(self, owner: Section) -> Self:
        """With the options of its component where it has none."""
        unset = (key for key, value in self if value is None and hasattr(owner, key))
        return self.model_copy(update={key: getattr(owner, key) for key in unset})

    def numbered(self, realisation: int) -> Self:
        files: list[Input] = [for_realisation(source, realisation) for source in self.file]
        return self.model_copy(update={"file": files})

    def __str__(self) -> str:
        return ", ".join(map(str, self.file))


class MapFile(FileOptions, NamesAFile):
    file: InputFile


class LabelFile(MapFile):
    """A map of regions, or of a tracer."""

    @model_validator(mode="after")
    def _one_column(self) -> Self:
        if len(as_tuple(self.column)) > 1:
            raise ValueError("this map is one column. Give one.")
        return self


class HolesFile(MapFile):
    """With several columns, the holes of all are filled."""

    column: Annotated[int | str | tuple[int | str, ...], BeforeValidator(_any_columns)] | None = (
        None
    )


class NoiseFile(MapFile):
    unit: str | None = None
    kind: Annotated[Literal["variance", "inverse_variance", "rms"], ANY_CASE] | None = None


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
        if len(as_tuple(self.column)) > 1:
            raise ValueError("a mask is one column. Give one.")
        return self


def as_sky_files(section: Mask | MapFile | None) -> list[SkyFile]:
    """Its file, if it has one, as those that help to settle the run's frame."""
    if section is None or section.file is None:
        return []
    return [SkyFile(file=[section.file]).within(section)]


class Spectrum(NamesAFile):
    file: InputFile | None = None
    column: Column | None = None
    kind: Annotated[Literal["cl", "dl"], ANY_CASE] | None = None
    dl: Positive | None = None
    index: Annotated[Number, Field(ge=-10, le=10)] | None = None
    pivot: Count | None = None

    @model_validator(mode="after")
    def _file_or_power_law(self) -> Self:
        if self.file is None:
            self.require(["dl", "index", "pivot"], "a spectrum without a file")
            self.forbid(["kind", "column"], "a power law")
        else:
            self.forbid(["dl", "index", "pivot"], "file")
        return self
