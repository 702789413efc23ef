"""The config sections that describe the sky."""

from typing import Annotated, Any, Final, Literal, Self

from pydantic import Field, WrapSerializer, model_validator

from nilcps._config.base import (
    ANY_CASE,
    ONE_OR_MORE,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    is_templated,
    suggestion,
)
from nilcps._config.files import Convention, FileOptions, SkyFile, Spectrum, UnitName, as_tuple
from nilcps._files.memory import Input

_DUST = {"type": "modified_blackbody", "beta": 1.54, "temperature_k": 20, "reference_ghz": 353}
# The CIB and radio parameters are pyilc's defaults.
_CIB = _DUST | {"beta": 1.2, "temperature_k": 24}
_RADIO = {"type": "power_law", "beta": -0.5, "reference_ghz": 150}
_SYNCHROTRON = {"type": "power_law", "beta": -1, "reference_ghz": 30}
# For each moment: what it adds to a name, and the order of its derivative by β and by T.
_MOMENTS = {
    "beta": ("dbeta", 1, 0),
    "temperature": ("dt", 0, 1),
    "beta2": ("dbeta2", 2, 0),
    "temperature2": ("dt2", 0, 2),
    "beta_temperature": ("dbeta_dt", 1, 1),
}


def _with_moments(name: str, sed: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: sed} | {
        f"{name}_{ending}": sed | {"moment": moment}
        for moment, (ending, _, in_temperature) in _MOMENTS.items()
        if "temperature_k" in sed or not in_temperature
    }


NAMED_SEDS: dict[str, dict[str, Any]] = {
    "cmb": {"type": "cmb"},
    "ksz": {"type": "cmb"},
    "tsz": {"type": "tsz"},
    "rsz": {"type": "rsz", "electron_kev": 5},
    "mu": {"type": "mu"},
    "free_free": {"type": "free_free", "temperature_k": 7000, "reference_ghz": 30},
    **_with_moments("dust", _DUST),
    **_with_moments("cib", _CIB),
    **_with_moments("radio", _RADIO),
    **_with_moments("synchrotron", _SYNCHROTRON),
}
# For each type of response: the keys that it needs, and the others that it takes.
_SED_KEYS = {
    "cmb": ([], []),
    "tsz": ([], ["electron_kev"]),
    "rsz": (["electron_kev"], []),
    "mu": ([], []),
    "free_free": (["temperature_k", "reference_ghz"], []),
    "modified_blackbody": (["beta", "temperature_k", "reference_ghz"], ["moment"]),
    "power_law": (["beta", "reference_ghz"], ["moment"]),
    "list": (["values"], []),
}

SedType = Literal["cmb", "tsz", "rsz", "mu", "free_free", "modified_blackbody", "power_law", "list"]
Moment = Literal["beta", "temperature", "beta2", "temperature2", "beta_temperature"]


class Sed(Section):
    type: Annotated[SedType, ANY_CASE]
    beta: Annotated[Number, Field(ge=-20, le=20)] | None = None
    temperature_k: Annotated[Number, Field(ge=1)] | None = None
    reference_ghz: Annotated[Number, Field(ge=0.01, le=10_000)] | None = None
    moment: Annotated[Moment, ANY_CASE] | None = None
    electron_kev: Annotated[Number, Field(ge=0.01, le=50)] | None = None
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
        needed, optional = _SED_KEYS[self.type]
        self.require(needed, f"type {self.type}")
        lacks_temperature = self.orders[1] and "temperature_k" not in needed
        allowed = {"type", *needed, *([] if lacks_temperature else optional)}
        self.forbid([key for key in Sed.model_fields if key not in allowed], f"type {self.type}")
        return self

    @property
    def orders(self) -> tuple[int, int]:
        """Of its derivative by β, and by the temperature."""
        return _MOMENTS[self.moment][1:] if self.moment else (0, 0)

    @property
    def is_compton(self) -> bool:
        return self.type in ("tsz", "rsz")

    @property
    def is_distortion(self) -> bool:
        """Whether its map is a Compton-y or a µ, which have no unit and no polarisation."""
        return self.type in ("tsz", "rsz", "mu")


class Response(Section):
    name: Name
    sed: Sed


HaloMass = Annotated[Number, Field(ge=1e10, le=1e17)]


class Halos(Section):
    mass_min: HaloMass = 5e14
    mass_max: HaloMass = 1e16
    z_min: NonNegative = 0
    z_max: Annotated[Positive, Field(le=20)] = 5
    profile: Annotated[Literal["battaglia", "arnaud"], ANY_CASE] = "battaglia"
    cut_radius: Annotated[Positive, Field(le=10)] = 4
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.1)] = 1e-3

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.mass_min >= self.mass_max or self.z_min >= self.z_max:
            raise ValueError("mass_min must be less than mass_max, and z_min less than z_max.")
        return self


class Galaxies(Section):
    """Zheng et al.'s (2007) halo occupation, within a range of redshift."""

    z_min: NonNegative = 0.2
    z_max: Annotated[Positive, Field(le=20)] = 0.6
    mass_min: HaloMass = 3e13
    log_mass_width: Annotated[Positive, Field(le=1)] = 0.3
    satellite_mass: HaloMass = 3e14
    alpha: Annotated[NonNegative, Field(le=2)] = 1

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.z_min >= self.z_max:
            raise ValueError("z_min must be less than z_max.")
        return self


class LightconeOptions(Halos):
    mass_min: HaloMass = 1e14
    cib_cut_mjy: Positive = 400
    radio_cut_mjy: Annotated[Number, Field(ge=1, le=1000)] = 15
    galaxies: Galaxies = Field(default_factory=Galaxies)


IN_HALOS = {"halo_tsz": "tsz", "halo_cib": "cib", "halo_radio": "radio"}
"""The kinds of component that share the lightcone, with what each emits."""
MASKED_HALOS: Final = "masked_halos"
"""The kind of those that ``bandpowers.mask_clusters`` takes."""
_OF_HALOS = ("halos", MASKED_HALOS, *IN_HALOS)
FILE_OPTIONS = [key for key in SkyFile.model_fields if key != "file"]
_OF_SPECTRA = ["unit", "override_unit", "column"]
# For each kind of component: the keys that it needs, and the others that it takes.
_KINDS = {
    "map": (["map", "sed"], FILE_OPTIONS),
    "maps": (["maps"], ["sed", "apply_beams", *FILE_OPTIONS]),
    "cmb": ([], ["sed"]),
    "halos": ([], ["sed", "halos"]),
    **dict.fromkeys([*IN_HALOS, MASKED_HALOS], ([], ["sed"])),
    "noise": ([], []),
    "gaussian": (["sed"], ["spectrum", "spectrum_ee", "spectrum_bb", *_OF_SPECTRA]),
    "lognormal": (["sed", "spectrum"], ["contrast", *_OF_SPECTRA]),
    "dust": ([], ["sed", "beta_rms"]),
    "synchrotron": ([], ["sed", "beta_rms"]),
    "pysm": (["presets"], []),
}
_IMPLIED_SEDS = {"cmb": "cmb", "halos": "tsz", "dust": "dust", "synchrotron": "synchrotron"}
_IMPLIED_SEDS |= IN_HALOS | {MASKED_HALOS: "tsz"}
# PySM's models that draw a new sky each time.
_RANDOM_PRESETS = {"c1", "d6", "d11", "s6"}

Simulated = Literal[
    "cmb", "halos", "halo_tsz", "halo_cib", "halo_radio", "noise", "gaussian", "lognormal", "dust",
    "synchrotron", "pysm", "masked_halos",
]  # fmt: skip
SplitFiles = Annotated[
    list[SkyFile],
    ONE_OR_MORE,
    Field(min_length=1),
    WrapSerializer(lambda files, write: write(files)[0] if len(files) == 1 else write(files)),
]


class SkyOptions(FileOptions):
    """Those of a `SkyFile`, for all of a component's."""

    unit: UnitName | None = None
    override_unit: bool = False
    pixel_window: bool = False
    convention: Convention | None = None


def _with_options_in_files(keys: dict[str, Any]) -> dict[str, Any]:
    """Move each option that is given by channel into that channel's files."""
    for key in (key for key in FILE_OPTIONS if isinstance(keys.get(key), dict)):
        if not isinstance(keys.get("maps"), dict):
            raise ValueError(f"{key} can differ between channels only with maps. Give one {key}.")
        maps = {str(name): files for name, files in keys["maps"].items()}
        for name, value in keys[key].items():
            if (files := maps.get(name := str(name))) is None:
                raise ValueError(f"{key}: no channel is called {name}. {suggestion(name, maps)}")
            listed = map(SkyFile.from_shorthand, files if isinstance(files, list) else [files])
            maps[name] = [
                {key: value} | file if isinstance(file, dict) else file for file in listed
            ]
        keys = keys | {"maps": maps, key: None}
    return keys


class Component(SkyOptions):
    name: Name
    sed: Sed | None = None
    amplitude: Annotated[Number, Field(ge=-1e30, le=1e30)] = 1
    simulate: Annotated[Simulated, ANY_CASE] | None = None
    map: SkyFile | None = None
    maps: dict[Name, SplitFiles] | None = None
    apply_beams: bool = False
    halos: Halos | None = None
    spectrum: Spectrum | None = None
    spectrum_ee: Spectrum | None = None
    spectrum_bb: Spectrum | None = None
    contrast: Annotated[Positive, Field(le=100)] | None = None
    beta_rms: Annotated[NonNegative, Field(le=1)] | None = None
    presets: Annotated[list[str], ONE_OR_MORE] | None = None

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if value.get("sed") is None:
            value = value | {"sed": _IMPLIED_SEDS.get(str(value.get("simulate")).lower())}
        return _with_options_in_files(value)

    @property
    def kind(self) -> str:
        return self.simulate or ("map" if self.map is not None else "maps")

    def sky_files(self, channel: str | None = None) -> list[SkyFile]:
        """Its ``map``, or the splits of one channel or of all, each with its options."""
        maps = (self.maps or {}).items()
        listed = [file for name, files in maps if channel in (None, name) for file in files]
        return [file.within(self) for file in (listed if self.map is None else [self.map])]

    def states_pixel_window(self, channel: str) -> bool:
        """Whether the config says that a channel's maps have one, or that they have none."""
        of_channel = (self.maps or {})[channel][0].pixel_window
        return of_channel is not None or "pixel_window" in self.model_fields_set

    @property
    def files(self) -> list[Input]:
        return [file for sky_file in self.sky_files() for file in sky_file.file]

    @property
    def has_splits(self) -> bool:
        return any(len(files) > 1 for files in (self.maps or {}).values())

    @property
    def is_random(self) -> bool:
        if self.kind == "pysm":
            return not _RANDOM_PRESETS.isdisjoint(self.presets or [])
        return self.simulate is not None

    @property
    def is_templated(self) -> bool:
        return any(map(is_templated, self.files))

    @property
    def varies(self) -> bool:
        """Whether each sky of an ensemble has its own."""
        return self.is_random or self.is_templated

    @property
    def is_noise(self) -> bool:
        return self.kind == "noise" or self.name.lower() == "noise"

    @property
    def theory_kind(self) -> str | None:
        """That of the theory which it is drawn from, if it needs one."""
        if self.kind in IN_HALOS:
            return "lightcone"
        return self.kind if self.kind in ("cmb", "halos", MASKED_HALOS) else None

    @property
    def is_tsz_of_halos(self) -> bool:
        return self.kind in ("halos", "halo_tsz")

    @property
    def is_gaussian(self) -> bool:
        return self.kind in ("cmb", "gaussian", "noise")

    @property
    def is_galaxy(self) -> bool:
        """Whether it is simulated in the Galactic frame."""
        return self.kind in ("dust", "synchrotron", "pysm")

    @property
    def is_one_sky(self) -> bool:
        """Whether the channels see one map times a response."""
        return self.kind in ("map", "cmb", "gaussian", "lognormal", *_OF_HALOS)

    @property
    def meets_the_optics(self) -> bool:
        """Whether it has yet to pass the channels' bands, gains and beams."""
        return self.apply_beams or self.kind not in ("maps", "noise")

    def may_trace(self, other: "Component") -> bool:
        """Whether two may follow the same structures.

        Files may, and so may the Galaxy's, and the lightcone's. All else is drawn independently.
        """
        return (
            self.name != other.name and self._origin is not None and self._origin == other._origin
        )

    @property
    def _origin(self) -> str | None:
        if self.simulate is None:
            return None if self.is_noise else "files"
        return "Galaxy" if self.is_galaxy else "lightcone" if self.kind in IN_HALOS else None

    def may_have(self, spin: str) -> bool:
        """Whether it has temperature (T) or polarisation (P), as far as the config tells."""
        if self.kind == "gaussian" and spin == "T":
            return self.spectrum is not None
        if self.kind == "gaussian":
            return self.spectrum_ee is not None or self.spectrum_bb is not None
        is_distortion = self.sed is not None and self.sed.is_distortion
        return spin == "T" or not (is_distortion or self.kind in ("lognormal", *_OF_HALOS))

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        self._check_source()
        return self

    def _check_source(self) -> None:
        if sum(source is not None for source in (self.simulate, self.map, self.maps)) != 1:
            raise ValueError(f"{self.name} needs exactly one of simulate, map and maps.")
        self._check_keys()

    def _check_keys(self) -> None:
        needed, optional = _KINDS[self.kind]
        reason = f"simulate: {self.simulate}" if self.simulate else self.kind
        self.require(needed, f"a component with {reason}")
        if self.kind == "gaussian" and not self.may_have("P"):
            self.require(["spectrum"], f"a component with {reason}")
        allowed = {"name", "amplitude", "simulate", *needed, *optional}
        self.forbid([key for key in Component.model_fields if key not in allowed], reason)
        if self.simulate and len(as_tuple(self.column)) > 1:
            raise ValueError("column: a spectrum is one column. Give one.")
        if self.override_unit and not any(file.unit for file in self.sky_files()):
            self.require(["unit"], "override_unit")
        if "beta_rms" in optional and (self.sed is None or self.sed.beta is None):
            raise ValueError(f"{reason} needs a sed that has a beta. Give one, or remove sed.")
