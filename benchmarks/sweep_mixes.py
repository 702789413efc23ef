"""The options of the sweep, and for each mix of them a config and maps made by healpy and pixell.

A new option gets an entry in `OPTIONS`, its keys in `Mix.config`, and its effect on a sky in
`Mix.observe`. Nothing here may use nilcps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import healpy as hp
import numpy as np
from numpy.typing import NDArray

import sweep_ground
from sweep_ground import GROUND_OPTIONS, Ground, blackbody, has_ground

Array = NDArray[np.float64]

OPTIONS: dict[str, tuple[Any, ...]] = {
    "fields": ("T", "TEB"),
    "mask": (None, "band", "holes", "apodised"),
    "analysis_mask": (None, "own", "apodise"),
    "beams": (None, "equal", "unequal"),
    "common_beam": (False, True),
    "taper": (False, True),
    "lmin": (False, True),
    "pixel_window": (False, True),
    "finer_data": (False, True),
    "sky_beyond_lmax": (False, True),
    "depth": (None, "hits", "one channel", "polarised"),
    "knee": (False, True),
    "smoothed": (False, True),
    "splits": (1, 2, 3),
    "dipole": (False, True),
    "errors": (False, True),
    "flat": ("cl", "dl"),
    "domain": ("needlet", "harmonic", "pixel"),
    "covariance": ("auto", "cross_split", "exclude_centre", "noise_debias"),
    "covariance_weight": (None, "mask", "analysis", "depth"),
    "deproject": (None, "whole", "partial", "per_map"),
    "needlets": ("cosine", "standard", "mexican"),
    "groups": (None, "tracer", "ratio"),
    "foregrounds": (False, True),
    "frame": (None, "maps", "one channel", "masks"),
    "inpaint": (False, True),
    "gain_sigma": (None, 0.02),
    "variant": (False, True),
    **GROUND_OPTIONS,
}

GHZ = np.array([90.0, 150.0, 220.0])
DUST = np.array([0.2, 1.0, 4.0])
GAINS, BEAM_SCALES = (1.02, 1, 1), (1, 1.05, 1)
KNEE_SLOPE = -1.5
# The share of pixels that hold a source, and its brightness in K.
SOURCE_SHARE, SOURCE = 0.03, 0.1
DEPROJECTIONS: dict[str | None, dict[str, Any]] = {
    None: {},
    "whole": {"deproject": ["dust"]},
    "partial": {"deproject": ["mu"], "partial_deprojection": {"mu": 0.1}},
    "per_map": {"per_map": {"cmb": {"deproject": ["rsz"]}}},
}
TO_GALACTIC = hp.Rotator(coord="CG")


@dataclass(frozen=True)
class Mix:
    choice: dict[str, Any]
    nside: int = 16
    dust: float = 0.5
    """Its amplitude at 150 GHz, over the CMB's."""
    beta: float | None = None
    """Makes the data's dust a modified blackbody, in place of the model's `DUST`."""

    def __getitem__(self, option: str) -> Any:
        return self.choice[option]

    def __str__(self) -> str:
        chosen = ((key, value) for key, value in self.choice.items() if value != OPTIONS[key][0])
        return ", ".join(key if value is True else f"{key}={value}" for key, value in chosen)

    @property
    def lmax(self) -> int:
        return 2 * self.nside

    @property
    def data_nside(self) -> int:
        return self.nside * (1 + self["finer_data"])

    @property
    def _pixel_arcmin(self) -> float:
        return float(hp.nside2resol(self.nside, arcmin=True))

    @property
    def signal_is_exact(self) -> bool:
        """Whether the windows alone describe the signal, without the model's `mask_effect`."""
        differs = self["beams"] == "unequal" or self["sky_beyond_lmax"]
        differs |= self["frame"] == "one channel"
        differs |= self._ground is not None
        if self["footprint"] or self["fourier_filter"]:
            return False
        return not (self["errors"] or ((self["mask"] or self["inpaint"]) and differs))

    @cached_property
    def _ground(self) -> Ground | None:
        if not has_ground(self.choice):
            return None
        return Ground(self.choice, self.lmax, 0.7 * self._pixel_arcmin, self._noise_uk_arcmin[1])

    def _frame(self, what: int | str) -> str | None:
        """Of a channel's maps, or of the masks. The run is equatorial."""
        galactic = {"maps": (0, 1, 2), "one channel": (1,), "masks": ("masks",)}
        return self["frame"] and ("galactic" if what in galactic[self["frame"]] else "equatorial")

    @cached_property
    def _sources(self) -> NDArray[np.intp]:
        """Their pixels, in the masks' frame."""
        return np.flatnonzero(np.random.default_rng(1).random(12 * self.nside**2) < SOURCE_SHARE)

    def _source_pixels(self, channel: int) -> Any:
        vectors = hp.pix2vec(self.nside, self._sources)
        if self._frame(channel) != self._frame("masks"):
            vectors = TO_GALACTIC(vectors, inv=self["frame"] == "masks")
        return hp.vec2pix(self.data_nside, *vectors)

    @cached_property
    def theory(self) -> Array:
        """TT, EE and BB in K², up to where the sky ends."""
        ell = np.arange((3 * self.nside - 1 if self["sky_beyond_lmax"] else self.lmax) + 1)
        shapes = [self.lmax**2 / (ell * (ell + 1) + 1), 1 + 0 * ell, 0.2 + 0 * ell]
        return 1e-12 * (ell > 1) * np.array(shapes)

    @property
    def _noise_uk_arcmin(self) -> Array:
        """About the signal at lmax, so that both matter."""
        return np.array([1.0, 0.8, 1.5]) * 60 * np.degrees(1) * 0.6

    @property
    def _fwhm_arcmin(self) -> Array:
        shares = {None: (0, 0, 0), "equal": (1, 1, 1), "unequal": (1.2, 0.9, 0.7)}[self["beams"]]
        return np.hypot(0.7 * self._pixel_arcmin * np.array(shares), self._smoothing_arcmin)

    @property
    def _smoothing_arcmin(self) -> float:
        return 0.6 * self._pixel_arcmin * self["smoothed"]

    def _heights(self, nside: int) -> Array:
        return hp.pix2vec(nside, np.arange(12 * nside**2))[2]

    @cached_property
    def _mask(self) -> Array | None:
        height = np.abs(self._heights(self.nside))
        masks = {
            "band": 1.0 * (height > 0.25),
            "holes": 1.0 * (np.random.default_rng(0).random(len(height)) > 0.04),
            "apodised": np.sin(np.pi / 2 * np.clip((height - 0.15) / 0.4, 0, 1)) ** 2,
        }
        return masks.get(self["mask"])

    def _relative_variance(self, channel: int, polarised: bool) -> Array | None:
        """Of hits that are ten times denser at the poles, over the variance at their mean."""
        uneven = {"hits": True, "one channel": channel == 2, "polarised": polarised}
        if not uneven.get(self["depth"]):
            return None
        hits = 1 + 9 * self._heights(self.data_nside) ** 4
        return hits.mean() / hits

    def _pixel_rms(self, channel: int, polarised: bool) -> Array:
        """Of the mean of the splits, in K."""
        side = hp.nside2resol(self.data_nside, arcmin=True)
        variance = self._relative_variance(channel, polarised)
        level = 1e-6 * self._noise_uk_arcmin[channel] / side * np.sqrt(1 + polarised)
        return level * np.sqrt(np.ones(12 * self.data_nside**2) if variance is None else variance)

    def _channel(self, at: int) -> dict[str, Any]:
        keys = {
            "name": f"f{GHZ[at]:.0f}",
            "frequency_ghz": GHZ[at],
            "noise_uk_arcmin": self._noise_uk_arcmin[at],
            "beam_fwhm_arcmin": self._fwhm_arcmin[at],
            "smoothed_fwhm_arcmin": self._smoothing_arcmin,
            "gain_sigma": self["gain_sigma"],
        }
        if self["knee"]:
            keys |= {"knee_ell": self.lmax / 3, "knee_slope": KNEE_SLOPE}
        if (variance := self._relative_variance(at, False)) is not None:
            keys["hits_map"] = {"file": 1 / variance, "frame": self._frame(at)}
        elif self["depth"] == "polarised":
            keys["variance_pol_map"] = {
                "file": self._pixel_rms(at, True) ** 2,
                "frame": self._frame(at),
            }
        if self["errors"]:
            scale = BEAM_SCALES[at] if self._fwhm_arcmin[at] else 1
            keys["errors"] = {"gain": GAINS[at], "beam_scale": scale}
        return keys

    @property
    def _needlets(self) -> dict[str, Any]:
        """Two scales. The first of the merged ones ends at about half of lmax."""
        if self["needlets"] == "cosine":
            return {"type": "cosine", "peaks": [0, self.lmax + 1]}
        first = round(np.log2(self.lmax)) - (self["needlets"] == "mexican")
        return {"type": self["needlets"], "width": 2, "merge": [first, 99]}

    @property
    def _groups(self) -> dict[str, Any] | None:
        pattern = {"file": np.sin(3 * self._heights(self.nside)), "frame": self._frame("masks")}
        groups: dict[str, dict[str, Any]] = {
            "tracer": {"tracer": pattern},
            "ratio": {"ratio": ["f220", "f150"]},
        }
        return self["groups"] and groups[self["groups"]] | {"count": 3}

    def config(self, maps: Any) -> dict[str, Any]:
        """``maps`` are the data, as from `observe`."""
        lmax, weight, ell = self.lmax, self["covariance_weight"], np.arange(self.theory.shape[-1])
        spectra = {
            key: np.column_stack([ell, values])
            for key, values in zip(
                ("spectrum", "spectrum_ee", "spectrum_bb"), self.theory, strict=True
            )
        }
        gaussian = {"simulate": "gaussian", "unit": "K"} | spectra
        channels = [self._channel(at) for at in range(len(GHZ))]
        channels += [self._ground.channel()] if self._ground else []
        dust = [*DUST.tolist(), sweep_ground.DUST][: len(channels)]
        first = lmax // 4 if self["lmin"] else 2
        of_masks, unfilled = {"frame": self._frame("masks")}, np.ones(12 * self.nside**2)
        unfilled[self._sources] = 0
        return {
            "frame": self["frame"] and "equatorial",
            "nside": self.nside,
            "lmax": lmax,
            "fields": list(self["fields"]),
            "splits": self["splits"],
            "channels": channels,
            "components": [
                {"name": "cmb", "sed": "cmb"} | gaussian,
                {"name": "dust", "sed": dust, "amplitude": self.dust} | gaussian,
                {"name": "noise", "simulate": "noise"},
            ],
            "data": {
                "maps": {
                    channel["name"]: list(splits)
                    for channel, splits in zip(channels, maps, strict=False)
                },
                "pixel_window": {c["name"]: self["pixel_window"] for c in channels[: len(GHZ)]},
                "frame": {channel["name"]: self._frame(at) for at, channel in enumerate(channels)},
            },
            "mask": self["mask"] and {"file": self._mask} | of_masks,
            "inpaint": {"file": unfilled} | of_masks if self["inpaint"] else None,
            "remove_dipole": self["dipole"],
            "needlets": self._needlets,
            "foregrounds": {"criterion": "sampling", "deproject": ["free_free"]}
            if self["foregrounds"]
            else None,
            "ilc": {
                "preserve": ["cmb"],
                **DEPROJECTIONS[self["deproject"]],
                "variants": {"variant": {"preserve": "cmb", "deproject": "tsz"}}
                if self["variant"]
                else {},
                "groups": self._groups,
                "noise_debias": 0.5 * (self["covariance"] == "noise_debias"),
                "bias_tolerance": 0.03 * (16 / self.nside) ** 2,
                "beam_fwhm_arcmin": 1.8 * self._pixel_arcmin if self["common_beam"] else None,
                "taper_width": lmax // 3 * self["taper"],
                "lmin": first * self["lmin"],
                "domain": self["domain"],
                "bin_width": lmax // 2,
                "covariance": "cross_split" if self["covariance"] == "cross_split" else "auto",
                "exclude_centre": self["covariance"] == "exclude_centre",
                "covariance_mask": {"latitude_cut_deg": 10} if weight == "mask" else None,
                "covariance_weight": weight if weight in ("analysis", "depth") else "none",
            },
            "weights": {"tolerance": 1e-2},
            "bandpowers": {
                "mask": {"latitude_cut_deg": 20} | of_masks
                if self["analysis_mask"] == "own"
                else None,
                "apodise_deg": 3 * self._pixel_arcmin / 60 * bool(self["analysis_mask"]),
                "edges": np.linspace(first, lmax + 1, 5).round().astype(int).tolist(),
                "flat": self["flat"],
            },
        }

    def draw_fields(self, rng: np.random.Generator) -> list[Any]:
        """The a_ℓm of the CMB and of the dust. `observe` starts with these."""
        return [_alms(rng, self.theory[: 1 + 2 * (self["fields"] != "T")]) for _ in range(2)]

    def observe(self, rng: np.random.Generator) -> list[list[Any]]:
        """A new sky: for each channel and split, a map with rows for I or for I, Q and U."""
        nside, splits = self.data_nside, self["splits"]
        cmb, dust = self.draw_fields(rng)
        maps, response = [], DUST if self.beta is None else blackbody(GHZ, self.beta)
        for at, fwhm in enumerate(self._fwhm_arcmin):
            gain, scale = (GAINS[at], BEAM_SCALES[at]) if self["errors"] else (1, 1)
            sky = _smoothed(gain * (cmb + self.dust * response[at] * dust), scale * fwhm)
            if self._frame(at) == "galactic":
                sky = np.atleast_2d(TO_GALACTIC.rotate_alm(sky.squeeze()))
            # An average over finer pixels is the pixel window, without healpy's tables.
            pixels = _to_map(sky, nside * (4 if self["pixel_window"] else 1))
            pixels = np.array([hp.ud_grade(row, nside) for row in pixels])
            if self["dipole"]:
                pixels[0] += (
                    1e-3 * (at - 0.5) + 3e-3 * hp.pix2vec(nside, np.arange(12 * nside**2))[0]
                )
            if self["inpaint"]:
                pixels[:, self._source_pixels(at)] += SOURCE
            maps.append([pixels + np.sqrt(splits) * self._noise(rng, at) for _ in range(splits)])
        if self._ground:
            sky = cmb + self.dust * self._ground.dust_alms(dust, self.beta)
            maps.append(self._ground.observe(sky, rng, splits))
        return maps

    def channel_maps(self, rng: np.random.Generator) -> list[list[Any]]:
        """The same as a notebook has it: without an axis for I alone."""
        maps = self.observe(rng)
        return (
            [[split[0] for split in splits] for splits in maps] if self["fields"] == "T" else maps
        )

    def _noise(self, rng: np.random.Generator, channel: int) -> Array:
        nside, rows = self.data_nside, 1 if self["fields"] == "T" else 3
        pixels = rng.standard_normal((rows, 12 * nside**2))
        if self["knee"]:
            ell = np.maximum(np.arange(3 * self.nside), 1)
            drift = hp.nside2pixarea(nside) * (3 * ell / self.lmax) ** KNEE_SLOPE
            pixels += _to_map(_alms(rng, np.tile(drift, (rows, 1))), nside)
        pixels *= [self._pixel_rms(channel, row > 0) for row in range(rows)]
        if self["smoothed"]:
            alms = np.atleast_2d(hp.map2alm(pixels.squeeze(), iter=0))
            pixels = _to_map(_smoothed(alms, self._smoothing_arcmin), nside)
        return pixels


def _alms(rng: np.random.Generator, spectra: Array) -> Any:
    ell, m = hp.Alm.getlm(spectra.shape[-1] - 1)
    real, imaginary = rng.standard_normal((2, len(spectra), len(ell)))
    return np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2)) * np.sqrt(spectra[:, ell])


def _smoothed(alms: Any, fwhm_arcmin: float) -> Any:
    beam = hp.gauss_beam(np.radians(fwhm_arcmin / 60), hp.Alm.getlmax(alms.shape[-1]))
    return np.array([hp.almxfl(alm, beam) for alm in alms])


def _to_map(alms: Any, nside: int) -> Array:
    return np.atleast_2d(hp.alm2map(alms.squeeze(), nside))
