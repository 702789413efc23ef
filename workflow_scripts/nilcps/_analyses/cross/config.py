"""The section ``cross_maps``."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nilcps._config.base import Count, Index, InputFile, Name, Positive
from nilcps._config.catalogues import CATALOGUE_KEYS, CatalogueOptions, check_skies
from nilcps._config.files import Column, MapFile, Mask, SkyFile
from nilcps._config.instrument import BeamWidth
from nilcps._config.requirements import refuse_repeats
from nilcps._config.sky import FILE_OPTIONS, SkyOptions

if TYPE_CHECKING:
    from nilcps._config.schema import Config
    from nilcps._types import Dataset

Quantity = Literal[
    "galaxy_density", "galaxy_shear", "galaxy_convergence", "cluster_density", "cmb_convergence",
    "cmb_temperature", "cmb_tSZ", "generic",
]  # fmt: skip
_SOURCES = ("map", "catalogue", "simulate")
_OF_MAPS = [key for key in FILE_OPTIONS if key not in ("hdu", "frame")]
_OF_BEAMS = ["beam_fwhm_arcmin", "beam_file", "beam_column"]


class TracerSource(SkyOptions, CatalogueOptions):
    """The form that a tracer has in one sky."""

    map: SkyFile | None = None
    signs: tuple[Literal[1, -1], Literal[1, -1]] | None = None
    completeness: MapFile | None = None
    beam_fwhm_arcmin: BeamWidth | None = None
    beam_file: InputFile | None = None
    beam_column: Column | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError("give map, catalogue or simulate, as in {map: " + value + "}.")
        return value

    @property
    def is_given(self) -> bool:
        return any(getattr(self, key) is not None for key in _SOURCES)

    @model_validator(mode="after")
    def _keys_of_its_source(self) -> Self:
        if sum(getattr(self, key) is not None for key in _SOURCES) > 1:
            raise ValueError("give only one of map, catalogue and simulate.")
        if self.map is not None:
            self.forbid([*CATALOGUE_KEYS, "completeness"], "a map")
        elif self.is_given:
            self.forbid([*_OF_MAPS, *_OF_BEAMS, "signs"], "a catalogue")
        if self.simulate is not None:
            self.check_simulated()
            self.forbid(["completeness"], "simulate")
        if self.beam_file is None:
            self.forbid(["beam_column"], "a tracer without beam_file")
        else:
            self.forbid(["beam_fwhm_arcmin"], "beam_file")
        if self.override_unit and not (self.map and self.map.unit):
            self.require(["unit"], "override_unit")
        return self


class CrossMap(TracerSource):
    name: Name
    spin: Annotated[Literal[0, 2], BeforeValidator(lambda v: {"0": 0, "2": 2}.get(str(v), v))] = 0
    mask: Mask | None = None
    apodise_deg: Annotated[Positive, Field(le=90)] | None = None
    lmin: Index | None = None
    lmax: Count | None = None
    quantity: Quantity | None = None
    redshift_file: InputFile | None = None
    redshift_column: Column | None = None
    model: TracerSource | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str | int) else value

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if not self.is_given:
            self.forbid(
                [key for key in CrossMap.model_fields if key != "name"], "a component's name"
            )
        if self.model is not None and not self.model.is_given:
            raise ValueError("model needs one of map, catalogue and simulate. Add it.")
        for source in self.sources:
            if self.spin and source.map is None:
                raise ValueError("spin: 2 needs a map of the two shear components. Give one.")
            if source.signs and not self.spin:
                raise ValueError("signs are those of the two shear components. Set spin: 2.")
        if self.redshift_file is None:
            self.forbid(["redshift_column"], "a tracer without redshift_file")
        if self.lmax is not None and (self.lmin or 0) > self.lmax:
            raise ValueError("lmin is above lmax. Correct them.")
        return self

    @property
    def sources(self) -> list[TracerSource]:
        return [self] if self.model is None else [self, self.model]

    def source_in(self, dataset: "Dataset") -> TracerSource:
        if dataset == "model" and self.model is not None:
            return self.model
        return self.as_section(TracerSource)


def check(config: "Config") -> None:
    refuse_repeats("cross_maps", [tracer.name for tracer in config.cross_maps])
    for at, tracer in enumerate(config.cross_maps):
        if tracer.is_given:
            check_skies(config, f"cross_maps[{at}]", tracer, tracer.model)
        elif not config.components:
            raise ValueError(
                f"cross_maps: {tracer.name} has no map or catalogue, so it names a component, and "
                "the run has no model. Give its file, or add components."
            )
        else:
            config.component_called(tracer.name, "cross_maps (an entry without a map)")


def tracers_of(config: "Config") -> list[CrossMap]:
    """Those that are not components."""
    return [tracer for tracer in config.cross_maps if tracer.is_given]
