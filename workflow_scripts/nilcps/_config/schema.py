"""The whole config, and the rules that tie its sections together."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from nilcps import _defaults
from nilcps._config.analysis import (
    BudgetOptions,
    ClosureOptions,
    Domain,
    FigureOptions,
    Ilc,
    Needlets,
    Scan,
    TermOptions,
    Weights,
)
from nilcps._config.base import ONE_OR_MORE, Count, Directory, Index, Section, suggestion
from nilcps._config.sky import (
    NAMED_SEDS,
    Channel,
    Component,
    Cosmology,
    CrossMap,
    MapFile,
    Response,
    Sed,
)
from nilcps._files.units import DIMENSIONLESS, KELVIN, is_dimensionless
from nilcps._sphere.healpix import highest_lmax, lowest_nside


class Config(Section):
    output_dir: Directory = "results"
    seed: Index = 0
    nside: Annotated[Count, Field(le=_defaults.MAX_NSIDE)]
    lmax: Annotated[Count, Field(ge=2, le=_defaults.MAX_LMAX)]
    channels: Annotated[list[Channel], Field(min_length=1)]
    components: Annotated[list[Component], Field(min_length=1)]
    responses: list[Response] = Field(default=[])
    cosmology: Cosmology = Field(default_factory=Cosmology)
    mask: MapFile | None = None
    needlets: Needlets | None = None
    ilc: Ilc
    weights: Weights = Field(default_factory=Weights)
    terms: TermOptions = Field(default_factory=TermOptions)
    closure: ClosureOptions = Field(default_factory=ClosureOptions)
    cross_maps: Annotated[list[CrossMap], ONE_OR_MORE] = Field(default=[])
    coupling_matrices: bool = False
    compare_domains: bool = False
    realisations: Count = 1
    scans: Annotated[list[Scan], ONE_OR_MORE] = Field(default=[])
    budget: BudgetOptions = Field(default_factory=BudgetOptions)
    figures: FigureOptions = Field(default_factory=FigureOptions)

    @property
    def channel_names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    @property
    def component_names(self) -> list[str]:
        return [component.name for component in self.components]

    @property
    def all_components(self) -> dict[str, Component]:
        """Those that are propagated, and those that only set the weights."""
        return {one.name: one for one in self.components + (self.weights.sky or [])}

    @property
    def weight_sky(self) -> list[str]:
        """The components whose sum sets the weights."""
        own = [component.name for component in self.weights.sky or []]
        shared = [self.component_called(name) for name in self.weights.from_components or []]
        return own + shared or self.component_names

    @property
    def preserved(self) -> dict[str, Sed]:
        return dict(self._response("ilc.preserve", name) for name in self.ilc.preserve)

    @property
    def deprojected(self) -> list[dict[str, Sed]]:
        """One entry for all scales, or one for each."""
        return [
            dict(self._response("ilc.deproject", name) for name in names)
            for names in self.ilc.deproject
        ]

    @property
    def domains(self) -> list[Domain]:
        return ["needlet", "harmonic", "pixel"] if self.compare_domains else [self.ilc.domain]

    def component_called(self, name: str, key: str = "weights.from_components") -> str:
        """A propagated component's own spelling of ``name``."""
        for known in self.component_names:
            if known.lower() == name.lower():
                return known
        raise ValueError(
            f"{key}: no component is called {name}. {suggestion(name, self.component_names)}"
        )

    def unit_of(self, name: str) -> str:
        """The unit of a component's own map, or of the ILC map that preserves it."""
        component = self.all_components.get(name)
        sed = self.preserved.get(name) or (component and component.sed)
        declared = component.unit if component and isinstance(component.unit, str) else ""
        return (
            DIMENSIONLESS if (sed and sed.type == "tsz") or is_dimensionless(declared) else KELVIN
        )

    @property
    def _named(self) -> list[Component | Response]:
        return [*self.components, *(self.weights.sky or []), *self.responses]

    def _response(self, key: str, name: str) -> tuple[str, Sed]:
        known: dict[str, Any] = {one: Sed.model_validate(one) for one in NAMED_SEDS}
        for entry in self._named:
            known.pop(entry.name.lower(), None)
            known[entry.name] = entry.sed
        for candidate, sed in known.items():
            if candidate.lower() == name.lower():
                if sed is None:
                    raise ValueError(f"{key}: {candidate} has no spectral response. Give it a sed.")
                return candidate, sed
        raise ValueError(
            f"{key}: no component or response is called {name}. {suggestion(name, known)}"
        )

    @model_validator(mode="after")
    def _resolution(self) -> Self:
        if self.nside & (self.nside - 1):
            raise ValueError(f"nside: must be a power of 2, not {self.nside}.")
        if self.lmax > highest_lmax(self.nside):
            raise ValueError(
                f"lmax: maps of nside {self.nside} hold multipoles up to "
                f"{highest_lmax(self.nside)}, not {self.lmax}. Lower lmax, or raise nside to "
                f"{lowest_nside(self.lmax)}."
            )
        return self

    @model_validator(mode="after")
    def _names(self) -> Self:
        if re.search(r"""[{}<>$`"\\\n]""", self.output_dir):
            raise ValueError(
                f"output_dir: {self.output_dir!r} is not safe in a path or a shell. "
                'Choose a folder without { } < > $ ` " or \\ in its name.'
            )
        _refuse_repeats("channels", self.channel_names)
        _refuse_repeats("components, responses, weights.sky", [one.name for one in self._named])
        _refuse_repeats("cross_maps", [one.name for one in self.cross_maps])
        _refuse_repeats("scans", [scan.component for scan in self.scans])
        _refuse_repeats("weights.from_components", self.weight_sky)
        for names in self.ilc.deproject:
            _refuse_repeats("ilc.preserve, ilc.deproject", self.ilc.preserve + names)
        for tracer in self.cross_maps:
            if tracer.map is None:
                self.component_called(tracer.name, "cross_maps (an entry without a map)")
        for scan in self.scans:
            self.component_called(scan.component, "scans")
        return self

    @model_validator(mode="after")
    def _one_value_per_channel(self) -> Self:
        seds = {name: one.sed for name, one in self.all_components.items()} | self.preserved
        for deprojected in self.deprojected:
            seds |= deprojected
        for name, sed in seds.items():
            if sed and sed.values is not None and len(sed.values) != len(self.channels):
                raise ValueError(
                    f"sed of {name}: {len(sed.values)} values for {len(self.channels)} channels. "
                    "Give one for each channel, in order."
                )
        for name, component in self.all_components.items():
            if component.maps is not None:
                self._check_channels(f"maps of {name}", component.maps, complete=True)
            if isinstance(component.unit, dict):
                self._check_channels(f"unit of {name}", component.unit, complete=False)
        return self

    def _check_channels(self, key: str, given: Iterable[str], complete: bool) -> None:
        for name in given:
            if name not in self.channel_names:
                hint = suggestion(name, self.channel_names)
                raise ValueError(f"{key}: no channel is called {name}. {hint}")
        missing = [name for name in self.channel_names if name not in given]
        if complete and missing:
            raise ValueError(f"{key}: channel {missing[0]} has no file. Give one for each channel.")

    @model_validator(mode="after")
    def _options_fit_together(self) -> Self:
        if "needlet" in self.domains and self.needlets is None:
            raise ValueError(
                "needlets: a needlet ILC needs this section. "
                "Add, for example, needlets: {type: gaussian, fwhm_arcmin: [600, 300]}."
            )
        if "harmonic" in self.domains and self.ilc.bin_width is None:
            raise ValueError("ilc.bin_width: a harmonic ILC needs the width of its ℓ-bins. Add it.")
        if self.compare_domains and len(self.ilc.deproject) > 1:
            raise ValueError(
                "compare_domains: the domains have different scales. "
                "Give ilc.deproject one list for all of them."
            )
        if self.realisations > 1 and not any(one.is_random for one in self.all_components.values()):
            raise ValueError(
                "realisations: no component is random, so every sky would be the same. "
                "Simulate a component, or remove this key."
            )
        native_only = {
            "ilc.domain": self.ilc.domain != "needlet",
            "compare_domains": self.compare_domains,
            "scans": bool(self.scans),
            "realisations": self.realisations > 1 and self.weights_are_random,
        }
        for key, wanted in native_only.items():
            if wanted and self.weights.backend != "native":
                raise ValueError(
                    f"{key}: this needs weights that the {self.weights.backend} backend cannot "
                    "give. Remove it, or set weights: {backend: native}."
                )
        return self

    @property
    def weights_are_random(self) -> bool:
        """Whether each sky of an ensemble has its own weights."""
        random = any(self.all_components[name].is_random for name in self.weight_sky)
        return random and self.weights.backend != "pyilc_output"


def _refuse_repeats(key: str, names: Iterable[str]) -> None:
    # Names become file names, and some file systems ignore case.
    for name, count in Counter(name.lower() for name in names).items():
        if count > 1:
            raise ValueError(f"{key}: {name} appears {count} times. Rename or remove one.")
