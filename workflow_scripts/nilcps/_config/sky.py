"""The config sections that describe the instrument and the sky."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nilcps._config.base import (
    ANY_CASE,
    ONE_OR_MORE,
    Count,
    Fraction,
    InputFile,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    suggestion,
)

_DUST = {"type": "modified_blackbody", "beta": 1.54, "temperature_k": 20, "reference_ghz": 353}
# The CIB and radio parameters are pyilc's defaults.
_CIB = _DUST | {"beta": 1.2, "temperature_k": 24}
_RADIO = {"type": "power_law", "beta": -0.5, "reference_ghz": 150}
NAMED_SEDS: dict[str, dict[str, Any]] = {
    "cmb": {"type": "cmb"},
    "ksz": {"type": "cmb"},
    "tsz": {"type": "tsz"},
    "dust": _DUST,
    "dust_dbeta": _DUST | {"moment": "beta"},
    "dust_dt": _DUST | {"moment": "temperature"},
    "cib": _CIB,
    "cib_dbeta": _CIB | {"moment": "beta"},
    "cib_dt": _CIB | {"moment": "temperature"},
    "radio": _RADIO,
    "radio_dbeta": _RADIO | {"moment": "beta"},
    "synchrotron": {"type": "power_law", "beta": -1, "reference_ghz": 30},
}


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("must be a column's name, or its number counted from 0.")
    return value


Column = Annotated[int | str, BeforeValidator(_column)]


class Channel(Section):
    name: Name
    frequency_ghz: Annotated[Number, Field(ge=0.01, le=10_000)]
    bandpass_file: InputFile | None = None
    beam_fwhm_arcmin: Annotated[NonNegative, Field(le=10_800)] | None = None
    beam_file: InputFile | None = None
    noise_uk_arcmin: NonNegative = 0

    @model_validator(mode="after")
    def _one_beam(self) -> Self:
        if self.beam_file is not None and self.beam_fwhm_arcmin:
            self.forbid(["beam_fwhm_arcmin"], "beam_file")
        return self


class Sed(Section):
    type: Annotated[Literal["cmb", "tsz", "modified_blackbody", "power_law", "list"], ANY_CASE]
    beta: Annotated[Number, Field(ge=-20, le=20)] | None = None
    temperature_k: Annotated[Number, Field(ge=1)] | None = None
    reference_ghz: Annotated[Number, Field(ge=0.01, le=10_000)] | None = None
    moment: Annotated[Literal["beta", "temperature"], ANY_CASE] | None = None
    values: list[Number] | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return {"type": "list", "values": value}
        if not isinstance(value, str):
            return value
        if value.strip().lower() not in NAMED_SEDS:
            raise ValueError(f"no response is called {value!r}. {suggestion(value, NAMED_SEDS)}")
        return NAMED_SEDS[value.strip().lower()]

    @model_validator(mode="after")
    def _parameters(self) -> Self:
        needed = {
            "modified_blackbody": ["beta", "temperature_k", "reference_ghz"],
            "power_law": ["beta", "reference_ghz"],
            "list": ["values"],
        }.get(self.type, [])
        self.require(needed, f"type {self.type}")
        allowed = {"type", *needed}
        if {"beta": "beta", "temperature": "temperature_k"}.get(self.moment or "") in needed:
            allowed.add("moment")
        self.forbid([key for key in Sed.model_fields if key not in allowed], f"type {self.type}")
        return self


class Response(Section):
    name: Name
    sed: Sed


class Cosmology(Section):
    h: Annotated[Number, Field(ge=0.2, le=1.5)] = 0.68
    omega_m: Fraction = 0.31
    omega_b: Fraction = 0.049
    n_s: Annotated[Number, Field(ge=0.5, le=1.5)] = 0.965
    sigma_8: Annotated[Number, Field(ge=0.1, le=2)] = 0.81
    a_s: Annotated[Positive, Field(le=2e-8)] = 2.1e-9
    tau: Fraction = 0.054

    @model_validator(mode="after")
    def _baryons_are_matter(self) -> Self:
        if self.omega_b >= self.omega_m:
            raise ValueError("omega_b must be less than omega_m, which includes it.")
        return self


HaloMass = Annotated[Number, Field(ge=1e10, le=1e17)]


class Halos(Section):
    mass_min: HaloMass = 5e14
    mass_max: HaloMass = 1e16
    z_min: NonNegative = 0
    z_max: Annotated[Positive, Field(le=20)] = 5
    cut_radius: Annotated[Positive, Field(le=10)] = 4
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.1)] = 1e-3

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mass_min >= self.mass_max or self.z_min >= self.z_max:
            raise ValueError("mass_min must be less than mass_max, and z_min less than z_max.")
        return self


class Spectrum(Section):
    file: InputFile | None = None
    kind: Annotated[Literal["cl", "dl"], ANY_CASE] | None = None
    dl: Positive | None = None
    index: Annotated[Number, Field(ge=-10, le=10)] | None = None
    pivot: Count | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _file_or_power_law(self) -> Self:
        if self.file is None:
            self.require(["dl", "index", "pivot"], "a spectrum without a file")
            self.forbid(["kind"], "a power law")
        else:
            self.forbid(["dl", "index", "pivot"], "file")
        return self


class MapFile(Section):
    file: InputFile
    column: Column = 0

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value


def _unit(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(channel): str(unit) for channel, unit in value.items()}
    return str(value)


# For each kind of component: the keys that it needs, and the others that it takes.
_KINDS = {
    "map": (["map", "sed"], ["unit", "column"]),
    "maps": (["maps"], ["sed", "unit", "column"]),
    "cmb": ([], ["sed"]),
    "halos": ([], ["sed", "halos"]),
    "noise": ([], []),
    "gaussian": (["sed", "spectrum"], ["unit", "column"]),
    "lognormal": (["sed", "spectrum"], ["unit", "column", "contrast"]),
    "pysm": (["presets"], []),
}
_IMPLIED_SEDS = {"cmb": "cmb", "halos": "tsz"}


class Component(Section):
    name: Name
    sed: Sed | None = None
    amplitude: Annotated[Number, Field(ge=-1e30, le=1e30)] = 1
    simulate: (
        Annotated[Literal["cmb", "halos", "noise", "gaussian", "lognormal", "pysm"], ANY_CASE]
        | None
    ) = None
    map: InputFile | None = None
    maps: dict[Name, InputFile] | None = None
    unit: Annotated[str | dict[str, str], BeforeValidator(_unit)] | None = None
    column: Column | None = None
    halos: Halos | None = None
    spectrum: Spectrum | None = None
    contrast: Annotated[Positive, Field(le=100)] | None = None
    presets: Annotated[list[str], ONE_OR_MORE] | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if isinstance(value, dict) and value.get("sed") is None:
            return value | {"sed": _IMPLIED_SEDS.get(str(value.get("simulate")).lower())}
        return value

    @property
    def kind(self) -> str:
        return self.simulate or ("map" if self.map is not None else "maps")

    @property
    def is_random(self) -> bool:
        return self.kind not in ("map", "maps", "pysm")

    @property
    def is_noise(self) -> bool:
        return self.kind == "noise" or self.name.lower() == "noise"

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        if sum(source is not None for source in (self.simulate, self.map, self.maps)) != 1:
            raise ValueError(f"{self.name} needs exactly one of simulate, map and maps.")
        needed, optional = _KINDS[self.kind]
        reason = f"simulate: {self.simulate}" if self.simulate else self.kind
        self.require(needed, f"a component with {reason}")
        allowed = {"name", "amplitude", "simulate", *needed, *optional}
        self.forbid([key for key in Component.model_fields if key not in allowed], reason)
        if isinstance(self.unit, dict) and self.maps is None:
            raise ValueError("unit can differ between channels only with maps. Give one unit.")
        return self


class CrossMap(Section):
    name: Name
    map: InputFile | None = None
    unit: str | None = None
    column: Column | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _file_options(self) -> Self:
        if self.map is None:
            self.forbid(["unit", "column"], "a component's name")
        return self
