"""The config section that describes a channel."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from nilcps._config.base import InputFile, Name, NonNegative, Number, Positive, Section, Text
from nilcps._config.files import MapFile, VarianceMap

BeamWidth = Annotated[NonNegative, Field(le=10_800)]
Slope = Annotated[Number, Field(ge=-10, lt=0)]


class Optics(Section):
    """What a channel does to the sky, in temperature or in polarisation."""

    name: Name
    frequency_ghz: Annotated[Number, Field(ge=0.01, le=10_000)]
    bandpass_file: InputFile | None = None
    bandpass_hdu: Text | None = None
    beam_fwhm_arcmin: BeamWidth | None = None
    beam_file: InputFile | None = None
    beam_hdu: Text | None = None


class Depth(Section):
    """A channel's noise, likewise."""

    noise_uk_arcmin: NonNegative = 0
    knee_ell: Positive | None = None
    knee_slope: Slope | None = None
    hits_map: MapFile | None = None
    variance_map: VarianceMap | None = None

    @property
    def is_noisy(self) -> bool:
        return self.noise_uk_arcmin > 0 or self.variance_map is not None


class Channel(Depth, Optics):
    beam_pol_fwhm_arcmin: BeamWidth | None = None
    beam_pol_file: InputFile | None = None
    noise_pol_uk_arcmin: NonNegative | None = None
    knee_pol_ell: NonNegative | None = None
    knee_pol_slope: Slope | None = None
    variance_pol_map: VarianceMap | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for width, file in (
            ("beam_fwhm_arcmin", "beam_file"),
            ("beam_pol_fwhm_arcmin", "beam_pol_file"),
        ):
            if getattr(self, file) is not None and getattr(self, width):
                self.forbid([width], file)
        if self.bandpass_file is None:
            self.forbid(["bandpass_hdu"], "a channel without bandpass_file")
        if self.beam_file is None and self.beam_pol_file is None:
            self.forbid(["beam_hdu"], "a channel without beam_file")
        if self.knee_ell or (self.knee_slope and not self.knee_pol_ell):
            self.require(["knee_ell", "knee_slope"], "1/f noise")
        if self.knee_pol_ell and not self.knee_slope:
            self.require(["knee_pol_slope"], "1/f noise")
        if self.variance_map is not None:
            self.forbid(["noise_uk_arcmin", "hits_map"], "variance_map, which sets the level")
        if self.variance_pol_map is not None:
            self.forbid(["noise_pol_uk_arcmin"], "variance_pol_map, which sets the level")
        return self

    def optics(self, polarised: bool) -> Optics:
        keys = {key: getattr(self, key) for key in Optics.model_fields}
        if polarised and (self.beam_pol_file is not None or self.beam_pol_fwhm_arcmin is not None):
            keys |= {"beam_file": self.beam_pol_file, "beam_fwhm_arcmin": self.beam_pol_fwhm_arcmin}
        return Optics(**keys)

    def depth(self, polarised: bool) -> Depth:
        """With a variance map, ``noise_uk_arcmin`` is a factor on its root."""
        keys = {key: getattr(self, key) for key in Depth.model_fields}
        if self.variance_map is not None:
            keys["noise_uk_arcmin"] = 1
        if polarised:
            keys["noise_uk_arcmin"] *= 2**0.5
            if self.noise_pol_uk_arcmin is not None:
                keys |= {"noise_uk_arcmin": self.noise_pol_uk_arcmin, "variance_map": None}
            if self.variance_pol_map is not None:
                keys |= {
                    "noise_uk_arcmin": 1,
                    "variance_map": self.variance_pol_map,
                    "hits_map": None,
                }
            if self.knee_pol_ell is not None:
                keys["knee_ell"] = self.knee_pol_ell or None
            keys["knee_slope"] = self.knee_pol_slope or self.knee_slope
        return Depth(**keys)
