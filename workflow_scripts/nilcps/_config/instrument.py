"""The config section that describes a channel."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nilcps._config.base import (
    ANY_CASE,
    Count,
    Index,
    InputFile,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    Text,
)
from nilcps._config.files import Column, Columns, MapFile, Mask, NoiseFile

BeamWidth = Annotated[NonNegative, Field(le=10_800)]
Frequency = Annotated[Number, Field(ge=0.01, le=10_000)]
Slope = Annotated[Number, Field(ge=-10, lt=0)]


class FourierFilterOptions(Section):
    """It drops the modes with |ℓx| < kx, and those with |ℓy| < ky."""

    kx: NonNegative = 0
    ky: NonNegative = 0
    refill_from: Name | None = None
    refill_lmax: Count | None = None

    @model_validator(mode="after")
    def _drops_something(self) -> Self:
        if not (self.kx or self.ky):
            raise ValueError("it drops no mode. Give kx, ky or both.")
        if self.refill_from is None:
            self.forbid(["refill_lmax"], "a filter without refill_from")
        return self


class BeamChromaticity(Section):
    """B(ℓ, ν) = B(ℓ (ν / reference)^(−alpha / 2))."""

    alpha: Annotated[Number, Field(ge=-4, le=4)]
    reference_ghz: Frequency


class Optics(Section):
    """What a channel does to the sky, in temperature or in polarisation."""

    name: Name
    frequency_ghz: Frequency
    bandpass_file: InputFile | None = None
    bandpass_hdu: Text | None = None
    bandpass_column: Columns | None = None
    bandpass_convention: Annotated[Literal["intensity", "rayleigh_jeans"], ANY_CASE] | None = None
    beam_fwhm_arcmin: BeamWidth | None = None
    beam_file: InputFile | None = None
    beam_hdu: Text | None = None
    beam_column: Column | None = None
    normalise_beam: bool | None = None
    beam_chromaticity: BeamChromaticity | None = None
    fourier_filter: FourierFilterOptions | None = None
    transfer_file: InputFile | None = None
    transfer_column: Column | None = None
    mask: Mask | None = None
    apodise_deg: Annotated[Positive, Field(le=90)] | None = None

    @property
    def refill_source(self) -> str | None:
        return self.fourier_filter.refill_from if self.fourier_filter else None


class Errors(Section):
    """How the simulated channel differs from the one that the ILC assumes."""

    gain: Annotated[Positive, Field(le=10)] = 1
    band_shift_ghz: Number = 0
    beam_scale: Annotated[Number, Field(ge=0.5, le=2)] = 1


class Depth(Section):
    """A channel's noise, in temperature or in polarisation."""

    noise_uk_arcmin: NonNegative = 0
    knee_ell: Positive | None = None
    knee_slope: Slope | None = None
    hits_map: MapFile | None = None
    variance_map: NoiseFile | None = None
    variance_pol_map: NoiseFile | None = None
    smoothed_fwhm_arcmin: BeamWidth | None = None
    mask: Mask | None = None
    apodise_deg: Annotated[Positive, Field(le=90)] | None = None
    """Both as in `Optics`. Outside that mask, the maps of the noise may be empty."""

    @property
    def pattern(self) -> "Depth":
        """Its maps alone, which channels may share."""
        keys = "hits_map", "variance_map", "variance_pol_map", "mask", "apodise_deg"
        return Depth(**{key: getattr(self, key) for key in keys})

    @property
    def noise_map(self) -> tuple[str, MapFile] | None:
        """The one that counts, with its key."""
        keys = ("variance_pol_map", "variance_map", "hits_map")
        return next(((key, getattr(self, key)) for key in keys if getattr(self, key)), None)

    @property
    def is_uneven(self) -> bool:
        return self.noise_map is not None

    @property
    def is_noisy(self) -> bool:
        return self.noise_uk_arcmin > 0 or bool(self.variance_map or self.variance_pol_map)


class Channel(Depth, Optics):
    beam_pol_fwhm_arcmin: BeamWidth | None = None
    beam_pol_file: InputFile | None = None
    beam_pol_column: Column | None = None
    transfer_pol_file: InputFile | None = None
    transfer_pol_column: Column | None = None
    lmin: Index | None = None
    lmax: Count | None = None
    noise_pol_uk_arcmin: NonNegative | None = None
    knee_pol_ell: NonNegative | None = None
    knee_pol_slope: Slope | None = None
    gain_sigma: Annotated[NonNegative, Field(le=0.1)] | None = None
    errors: Errors | None = None

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for width, file in (
            ("beam_fwhm_arcmin", "beam_file"),
            ("beam_pol_fwhm_arcmin", "beam_pol_file"),
        ):
            if getattr(self, file) is not None and getattr(self, width):
                self.forbid([width], file)
        if self.bandpass_file is None:
            keys = ["bandpass_hdu", "bandpass_column", "bandpass_convention", "beam_chromaticity"]
            self.forbid(keys, "a channel without bandpass_file")
        if self.beam_file is None:
            keys = ["beam_hdu", "beam_pol_column", "normalise_beam"] * (not self.beam_pol_file)
            self.forbid(["beam_column", *keys], "a channel without beam_file")
        if self.transfer_file is None:
            keys = ["transfer_column", *["transfer_pol_column"] * (not self.transfer_pol_file)]
            self.forbid(keys, "a channel without transfer_file")
        if self.mask is None:
            self.forbid(["apodise_deg"], "a channel without a mask")
        if self.lmax is not None and self.lmax <= (self.lmin or 0):
            raise ValueError(f"lmin must be below lmax = {self.lmax}. Lower it.")
        if self.beam_pol_fwhm_arcmin:
            self.forbid(["beam_pol_column"], "beam_pol_fwhm_arcmin")
        if self.knee_ell or (self.knee_slope and not self.knee_pol_ell):
            self.require(["knee_ell", "knee_slope"], "1/f noise")
        if self.knee_pol_ell and not self.knee_slope:
            self.require(["knee_pol_slope"], "1/f noise")
        if self.variance_map is not None:
            self.forbid(["noise_uk_arcmin", "hits_map"], "variance_map, which sets the level")
        if self.variance_pol_map is not None:
            self.forbid(["noise_pol_uk_arcmin"], "variance_pol_map, which sets the level")
        return self

    @model_validator(mode="after")
    def _beams_fit(self) -> Self:
        both = self.optics(False), self.optics(True)
        widths = [depth.beam_fwhm_arcmin or 0 for depth in both if depth.beam_file is None]
        if widths and min(widths) < (self.smoothed_fwhm_arcmin or 0):
            raise ValueError(
                f"smoothed_fwhm_arcmin is wider than the beam of {min(widths):g} arcmin, which "
                "must include it. Give the beam of the smoothed map."
            )
        if widths == [0, 0]:
            self.forbid(["beam_chromaticity"], "a channel without a beam")
        colour = self.beam_chromaticity
        if colour and not 1 / 2 < colour.reference_ghz / self.frequency_ghz < 2:
            raise ValueError(
                "beam_chromaticity.reference_ghz is far from frequency_ghz. Give the frequency at "
                "which the channel's beam holds."
            )
        if self.errors and widths == [0, 0]:
            self.errors.forbid(["beam_scale"], "a channel without a beam")
        if self.errors and abs(self.errors.band_shift_ghz) >= self.frequency_ghz / 2:
            raise ValueError("errors.band_shift_ghz must be less than half of frequency_ghz.")
        return self

    def optics(self, polarised: bool) -> Optics:
        keys = {key: getattr(self, key) for key in Optics.model_fields}
        if polarised and (self.beam_pol_file is not None or self.beam_pol_fwhm_arcmin is not None):
            keys |= {"beam_file": self.beam_pol_file, "beam_fwhm_arcmin": self.beam_pol_fwhm_arcmin}
            keys["beam_column"] = None
        if polarised and self.beam_pol_column is not None:
            keys["beam_column"] = self.beam_pol_column
        if polarised and (self.transfer_pol_file or self.transfer_pol_column is not None):
            keys["transfer_file"] = self.transfer_pol_file or self.transfer_file
            keys["transfer_column"] = self.transfer_pol_column
        return Optics(**keys)

    def depth(self, polarised: bool) -> Depth:
        """With a variance map, ``noise_uk_arcmin`` is a factor on its root."""
        keys = {key: getattr(self, key) for key in Depth.model_fields}
        keys["variance_pol_map"] = self.variance_pol_map if polarised else None
        if self.variance_map is not None:
            keys["noise_uk_arcmin"] = 1
        if polarised:
            keys["noise_uk_arcmin"] *= 2**0.5
            if self.noise_pol_uk_arcmin is not None:
                keys |= {"noise_uk_arcmin": self.noise_pol_uk_arcmin, "variance_map": None}
            if self.variance_pol_map is not None:
                keys |= {"noise_uk_arcmin": 1, "variance_map": None, "hits_map": None}
            if self.knee_pol_ell is not None:
                keys["knee_ell"] = self.knee_pol_ell or None
            keys["knee_slope"] = self.knee_pol_slope or self.knee_slope
        return Depth(**keys)
