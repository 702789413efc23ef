"""The config sections that describe the ILC and what is computed from it."""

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
from nilcps._config.files import MapFile, Mask
from nilcps._config.instrument import BeamWidth
from nilcps._config.sky import Component

Domain = Literal["needlet", "harmonic", "pixel"]
CovarianceWeight = Literal["none", "analysis", "depth"]
Tolerance = Annotated[Number, Field(ge=0, le=0.1)]
FieldName = Annotated[Literal["T", "E", "B"], BeforeValidator(lambda value: str(value).upper())]
Names = Annotated[list[Name], ONE_OR_MORE]


class Needlets(Section):
    type: Annotated[Literal["gaussian", "cosine", "file"], ANY_CASE]
    fwhm_arcmin: Annotated[list[Positive], ONE_OR_MORE] | None = None
    peaks: Annotated[list[Index], ONE_OR_MORE] | None = None
    file: InputFile | None = None
    tolerance: Tolerance = _defaults.FILTER_TOLERANCE

    @model_validator(mode="after")
    def _keys_of_its_type(self) -> Self:
        keys = {"gaussian": "fwhm_arcmin", "cosine": "peaks", "file": "file"}
        own = keys.pop(self.type)
        if getattr(self, own) is None:
            self.require([own], f"type {self.type}")
        self.forbid(keys.values(), f"type {self.type}")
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


class FieldOptions(Section):
    needlets: Needlets | None = None
    channels: Annotated[Names, Field(min_length=1)] | None = None
    deproject: Deprojection | None = None
    bias_tolerance: Fraction | None = None


class Ilc(Section):
    preserve: Annotated[Names, Field(min_length=1)]
    deproject: Deprojection = Field(default=[[]])
    bias_tolerance: Fraction = _defaults.BIAS_TOLERANCE
    beam_fwhm_arcmin: BeamWidth | None = None
    beam_threshold: Fraction = _defaults.BEAM_THRESHOLD
    domain: Annotated[Domain, ANY_CASE] = "needlet"
    bin_width: Count | None = None
    regions: MapFile | None = None
    covariance: Annotated[Literal["auto", "cross_split"], ANY_CASE] = "auto"
    covariance_mask: Mask | None = None
    covariance_weight: Annotated[CovarianceWeight, ANY_CASE] = "none"
    exclude_centre: bool = False
    taper_width: Index = 0
    lmin: Index = 0
    per_field: dict[FieldName, FieldOptions] = Field(default={})


class Weights(Section):
    backend: Annotated[Literal["native", "pyilc_output", "pyilc"], ANY_CASE] = "native"
    lmax: Annotated[Index, Field(le=_defaults.MAX_LMAX)] | None = None
    tolerance: Tolerance = _defaults.WEIGHT_TOLERANCE
    warn_above: Positive = 0.01
    from_components: Names | None = None
    sky: list[Component] | None = None
    from_data: bool = False
    directory: Directory | None = None
    prefix: Text | None = None
    suffix: Text | None = None
    path: Directory | None = None
    python: str | None = None

    @model_validator(mode="after")
    def _keys_of_its_backend(self) -> Self:
        reason = f"backend {self.backend}"
        if self.from_data:
            self.forbid(["from_components", "sky"], "from_data")
        if self.backend == "pyilc_output":
            self.require(["directory"], reason)
            self.forbid(["from_components", "sky"], reason)
        else:
            self.forbid(["directory", "prefix", "suffix"], reason)
        if self.backend == "pyilc":
            self.require(["path"], reason)
        else:
            self.forbid(["path", "python"], reason)
        return self


class TermOptions(Section):
    granularity: Annotated[Literal["term", "block"], ANY_CASE] = "term"
    estimator: Annotated[Literal["contracted", "explicit"], ANY_CASE] = "contracted"
    as_printed: bool = False
    four_point: bool = False
    bispectrum_bin_width: Count | None = None
    save_tensors: Annotated[list[str], ONE_OR_MORE] | None = None
    max_memory_gb: Positive = 4

    @property
    def forms(self) -> list[str]:
        """The paper's other forms that are asked for."""
        wanted = {
            "as_printed": self.as_printed,
            "four_point": self.four_point,
            "binned": self.bispectrum_bin_width,
        }
        return [name for name in wanted if wanted[name]]


class ClosureOptions(Section):
    tolerance: NonNegative = 1e-8


class Scan(Section):
    component: Name
    factors: Annotated[
        list[Annotated[Number, Field(ge=0, le=1e30)]], ONE_OR_MORE, Field(min_length=1)
    ]


class BudgetOptions(Section):
    bin_width: Count | None = None


class FigureOptions(Section):
    formats: Annotated[list[Annotated[Literal["png", "pdf", "svg"], ANY_CASE]], ONE_OR_MORE] = (
        Field(default=["png"])
    )
    dpi: Annotated[Count, Field(ge=30, le=600)] = 150
    bins: Annotated[Count, Field(ge=2)] = 60
