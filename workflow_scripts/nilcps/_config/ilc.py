"""The config sections that describe the ILC and its weights."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nilcps import _defaults
from nilcps._config.base import (
    ANY_CASE,
    ONE_OR_MORE,
    Count,
    Directory,
    Fraction,
    Index,
    InputFile,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    Text,
)
from nilcps._config.files import LabelFile, Mask
from nilcps._config.instrument import BeamWidth
from nilcps._config.sky import Component
from nilcps._ilc.needlets import NARROWEST, WIDEST

Domain = Literal["needlet", "harmonic", "pixel"]
CovarianceWeight = Literal["none", "analysis", "depth"]
Tolerance = Annotated[Number, Field(ge=0, le=0.1)]
FieldName = Annotated[Literal["T", "E", "B"], BeforeValidator(lambda value: str(value).upper())]
Names = Annotated[list[Name], ONE_OR_MORE]


class Needlets(Section):
    type: Annotated[Literal["gaussian", "cosine", "standard", "mexican", "file"], ANY_CASE]
    fwhm_arcmin: Annotated[list[Positive], ONE_OR_MORE] | None = None
    peaks: Annotated[list[Index], ONE_OR_MORE] | None = None
    width: Annotated[Number, Field(ge=NARROWEST, le=WIDEST)] | None = None
    file: InputFile | None = None
    merge: Annotated[list[Index], ONE_OR_MORE, Field(min_length=1)] | None = None
    tolerance: Tolerance = _defaults.FILTER_TOLERANCE

    @model_validator(mode="after")
    def _keys_of_its_type(self) -> Self:
        keys = {"gaussian": "fwhm_arcmin", "cosine": "peaks", "file": "file"}
        needed = keys.get(self.type, "width")
        if getattr(self, needed) is None:
            self.require([needed], f"type {self.type}")
        self.forbid({*keys.values(), "width"} - {needed}, f"type {self.type}")
        if any(low >= high for low, high in pairwise(self.merge or [])):
            raise ValueError(f"merge must rise, but is {self.merge}. Sort it.")
        return self


def _per_scale(value: Any) -> Any:
    """One list for every scale becomes a list of that one list."""
    if not isinstance(value, list | tuple):
        return [[value]]
    nested = [isinstance(item, list | tuple) for item in value]
    if any(nested) and not all(nested):
        raise ValueError("give either a list of names, or one such list for each scale.")
    return value if any(nested) else [value]


Deprojection = Annotated[list[list[Name]], BeforeValidator(_per_scale)]

Leftovers = dict[Name, Number]
"""The response that is left of each deprojected name."""


class MapOptions(Section):
    deproject: Deprojection | None = None
    partial_deprojection: Leftovers | None = None


class Variant(MapOptions):
    """One more map of a signal. What it leaves out is as in that signal's own map."""

    preserve: Name


class ClusterOptions(Section):
    """MC-NILC."""

    tracer: LabelFile | None = None
    ratio: tuple[Name, Name] | None = None
    count: Annotated[list[Annotated[Index, Field(le=1000)]], ONE_OR_MORE, Field(min_length=1)]

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("tracer"), list | tuple):
            return {"ratio": value["tracer"]} | value | {"tracer": None}
        return value

    @model_validator(mode="after")
    def _one_tracer(self) -> Self:
        if (self.tracer is None) == (self.ratio is None):
            raise ValueError("give either tracer, a map file, or ratio, the names of two channels.")
        if self.ratio and self.ratio[0] == self.ratio[1]:
            raise ValueError("ratio names one channel twice. Give two.")
        return self


class FieldOptions(Section):
    needlets: Needlets | None = None
    channels: Annotated[Names, Field(min_length=1)] | None = None
    deproject: Deprojection | None = None
    bias_tolerance: Fraction | None = None


class IlcOptions(Section):
    preserve: Annotated[Names, Field(min_length=1)]
    deproject: Deprojection = Field(default=[[]])
    partial_deprojection: Leftovers = Field(default={})
    bias_tolerance: Fraction = _defaults.BIAS_TOLERANCE
    beam_fwhm_arcmin: BeamWidth | None = None
    beam_threshold: Fraction = _defaults.BEAM_THRESHOLD
    domain: Annotated[Domain, ANY_CASE] = "needlet"
    bin_width: Count | None = None
    regions: LabelFile | None = None
    groups: ClusterOptions | None = None
    noise_debias: Annotated[
        list[Annotated[NonNegative, Field(le=1)]], ONE_OR_MORE, Field(min_length=1)
    ] = Field(default=[0])
    covariance: Annotated[Literal["auto", "cross_split"], ANY_CASE] = "auto"
    covariance_mask: Mask | None = None
    covariance_weight: Annotated[CovarianceWeight, ANY_CASE] = "none"
    exclude_centre: bool = False
    taper_width: Index = 0
    lmin: Index = 0
    per_field: dict[FieldName, FieldOptions] = Field(default={})
    per_map: dict[Name, MapOptions] = Field(default={})
    variants: Annotated[dict[Name, Variant], Field(max_length=_defaults.MAX_COMPONENTS)] = Field(
        default={}
    )

    @property
    def weights_covariances(self) -> bool:
        """Whether they have a mask or a weight of their own."""
        return self.covariance_mask is not None or self.covariance_weight != "none"

    @property
    def removes_noise(self) -> bool:
        """From the covariance."""
        return self.covariance == "cross_split" or any(self.noise_debias)


Backend = Literal["native", "nilcps_output", "pyilc_output", "pyilc"]


class WeightOptions(Section):
    backend: Annotated[Backend, ANY_CASE] = "native"
    lmax: Annotated[Index, Field(le=_defaults.MAX_LMAX)] | None = None
    tolerance: Tolerance = _defaults.WEIGHT_TOLERANCE
    warn_above: Positive = 0.01
    whole_sphere: bool = False
    from_components: Names | None = None
    sky: Annotated[list[Component], Field(max_length=_defaults.MAX_COMPONENTS)] | None = None
    from_data: bool = False
    directory: Directory | None = None
    of: Annotated[Literal["data", "model"], ANY_CASE] | None = None
    prefix: Text | None = None
    suffix: Text | None = None
    path: Directory | None = None
    python: str | None = None

    @model_validator(mode="after")
    def _keys_of_its_backend(self) -> Self:
        reason = f"backend {self.backend}"
        if self.from_data:
            self.forbid(["from_components", "sky"], "from_data")
        if self.are_saved:
            self.require(["directory"], reason)
            self.forbid(["from_components", "sky"], reason)
        else:
            self.forbid(["directory"], reason)
        self.forbid(["lmax"] if self.backend == "nilcps_output" else ["of"], reason)
        if self.backend != "pyilc_output":
            self.forbid(["prefix", "suffix"], reason)
        if self.backend == "pyilc":
            self.require(["path"], reason)
        else:
            self.forbid(["path", "python"], reason)
        return self

    @property
    def are_saved(self) -> bool:
        """Whether they are read, and so the same for every sky."""
        return self.backend in ("nilcps_output", "pyilc_output")

    @property
    def are_pyilcs(self) -> bool:
        return self.backend in ("pyilc", "pyilc_output")
