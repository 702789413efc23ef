"""Read a component's files before any job runs, and compare the channels of an observed sky."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial

import numpy as np

from nilcps._checks import readings
from nilcps._checks.blank_patches import BlankPatch, blank_patches
from nilcps._config.files import Mask
from nilcps._config.sky import Component
from nilcps._errors import InputError
from nilcps._files.maps.request import UnpolarisedError
from nilcps._setup.instrument import bands_of, beams_of
from nilcps._setup.maps import CheckedSky, read_component_map
from nilcps._setup.masks import Footprint
from nilcps._setup.metadata import CheckResult
from nilcps._setup.observation import dipole_fit_of
from nilcps._sky.dipole import DipoleFit
from nilcps._sky.inpainting import seen_in
from nilcps._sky.masking import as_e
from nilcps._sky.noise import KELVIN_RADIAN
from nilcps._spectra.channel_comparison import COMPARED_LMAX, Seen, compare_channels
from nilcps._sphere import healpix
from nilcps._sphere.harmonics import FULL_SKY, lmax_of
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map, Pixelisation
from nilcps._types import Array, BoolArray, IntArray

_SAMPLED_PIXELS = 100_000
# The median of |x| for a unit Gaussian.
_MEDIAN_DEVIATION = 0.6745


def inspect_map(component: Component, footprint: Footprint) -> CheckResult:
    try:
        sky = read_component_map(component.sky_files()[0], component.sed, None, footprint)
    except UnpolarisedError:
        return {"unpolarised": True}
    row = readings.of_map(component.name, sky.file_map, footprint.instrument.frame, beam="none")
    return {"size": sky.values.shape[-1], "readings": [row]}


def inspect_maps(
    component: Component, is_observed: bool, analysis_mask: Mask | None, footprint: Footprint
) -> CheckResult:
    try:
        return _inspect_each_file(component, is_observed, analysis_mask, footprint)
    except UnpolarisedError:
        if is_observed or component.is_noise or not _is_unpolarised(component, footprint):
            raise
        return {"unpolarised": True}


def pixels_of_maps(component: Component, footprint: Footprint) -> CheckResult:
    """The part of `inspect_maps` that sets the ILC up, from the first split of each channel."""
    instrument, count = footprint.instrument, len(footprint.instrument.channels)
    result: CheckResult = {"reach": [instrument.lmax] * count, "grids": [None] * count}
    maps = []
    for at in instrument.used:
        channel = instrument.channels[at]
        try:
            sky = read_component_map(component.sky_files(channel.name)[0], None, channel, footprint)
        except UnpolarisedError:
            if (
                component.name == "data"
                or component.is_noise
                or not _is_unpolarised(component, footprint)
            ):
                raise
            return {"unpolarised": True}
        result["grids"][at] = sky.pixelisation and asdict(sky.pixelisation)
        result["reach"][at] = min(instrument.lmax, sky.reach)
        if (
            at == instrument.used[-1]
            and max(result["reach"][n] for n in instrument.used) < instrument.lmax
        ):
            sky.require_reach(instrument.lmax)
        maps.append(
            readings.of_map(f"{component.name} {channel.name}", sky.file_map, instrument.frame)
        )
    return result | {"readings": maps}


def _inspect_each_file(
    component: Component, is_observed: bool, analysis_mask: Mask | None, footprint: Footprint
) -> CheckResult:
    """One at a time. The channels of an observed sky are compared where the masks keep it."""
    instrument, used = footprint.instrument, footprint.instrument.used
    reach, grids = [instrument.lmax] * len(instrument.channels), [None] * len(instrument.channels)
    notes: CheckResult = {"size": 0, "readings": [], "reach": reach, "grids": grids, "noise": {}}
    notes["blank"] = {}
    # It reads the analysis mask, which a model's maps need only if they have a blank patch.
    fit = cache(lambda seen: dipole_fit_of(seen, analysis_mask))
    preview = _ChannelPreview(footprint) if is_observed and len(used) > 1 else None
    for at in used:
        channel, samples, taken = instrument.channels[at], [], set()
        of_channel = footprint.of_channel(channel.mask, channel.apodise_deg)
        files, blank = component.sky_files(channel.name), list[BlankPatch]()
        for split, file in enumerate(files):
            sky = read_component_map(file, None, channel, footprint)
            source = sky.file_map.files, sky.file_map.columns, file.hdu
            if source in taken and (is_observed or component.is_noise):
                raise InputError(
                    f"maps of {component.name}: channel {channel.name} has one file as two splits, "
                    f"{source[1]} of {source[0]}. Give each its own file or column."
                )
            taken.add(source)
            notes["size"] = max(notes["size"], sky.values.shape[-1])
            notes["grids"][at] = sky.pixelisation and asdict(sky.pixelisation)
            reach[at] = min(reach[at], sky.reach)
            if max(reach[index] for index in used) < instrument.lmax:
                sky.require_reach(instrument.lmax)
            key = f"{component.name} {channel.name}" + f" split {split}" * (len(files) > 1)
            beam = readings.beam_width(channel, instrument) + ", applied" * component.apply_beams
            row = readings.of_map(key, sky.file_map, instrument.frame, beam=beam)
            row["resolution"] += ", averaged" * sky.averaged
            notes["readings"].append(row | {"channel": channel.name})
            if (pixels := sky.pixelisation) is not None:
                seen = seen_in(pixels, of_channel.mask, of_channel.inpainting)
                blank += blank_patches(sky, seen, of_channel.mask, partial(fit, of_channel))
                if len(files) > 1 and split < 2:
                    samples.append(_Sample.of(sky.values, pixels, seen))
                if preview is not None and split == 0:
                    preview.add(sky, pixels, seen, at, fit(of_channel), of_channel is footprint)
            del sky
        if blank:
            notes["blank"][channel.name] = asdict(max(blank, key=lambda patch: patch.shares))
        if level := _level_of_splits(samples, len(files)):
            notes["noise"][channel.name] = level
    if preview is not None:
        preview.compare()
        notes["discarded_variance"] = preview.discarded_variance
    return notes


def _is_unpolarised(component: Component, footprint: Footprint) -> bool:
    """Whether no file has Q and U."""
    instrument = footprint.instrument
    for channel in (instrument.channels[at] for at in instrument.used):
        for file in component.sky_files(channel.name):
            with contextlib.suppress(UnpolarisedError):
                read_component_map(file, None, channel, footprint)
                return False
    return True


@dataclass(frozen=True)
class _Sample:
    """Some of the kept pixels of a split, each times the root of its area."""

    values: Array
    pixelisation: object

    @classmethod
    def of(cls, values: Array, pixels: Pixelisation, seen: BoolArray) -> "_Sample":
        kept = _some_of(seen)
        return cls(values[:, kept] * np.sqrt(pixels.areas()[kept]), pixels)


def _some_of(pixels: BoolArray) -> IntArray:
    indices = np.flatnonzero(pixels)
    return indices[:: len(indices) // _SAMPLED_PIXELS + 1]


def _level_of_splits(samples: Sequence[_Sample], splits: int) -> float:
    """The median white noise of their mean in µK arcmin, or 0 if they do not tell."""
    first, second = [*samples, None, None][:2]
    if not (first and second and first.values.size) or first.pixelisation != second.pixelisation:
        return 0
    difference = first.values - second.values
    deviation = np.median(np.abs(difference - np.median(difference))) / _MEDIAN_DEVIATION
    return float(deviation / math.sqrt(2 * splits) / KELVIN_RADIAN)


class _ChannelPreview:
    """Each channel by one plain sum over its pixels, without its dipole and its sources."""

    def __init__(self, footprint: Footprint) -> None:
        self._instrument = instrument = footprint.instrument
        self._lmax = min(instrument.lmax, COMPARED_LMAX)
        self._beams, self._bands = beams_of(instrument).channels, bands_of(instrument.channels)
        self._whole: list[Seen] = []
        self._partial: dict[int, tuple[DipoleFit, list[Seen]]] = {}
        self.discarded_variance = 0.0
        """The most that a channel has outside the analysis mask, over what it has inside."""

    def add(
        self,
        sky: CheckedSky,
        pixels: Pixelisation,
        seen: BoolArray,
        channel: int,
        fit: DipoleFit,
        is_whole: bool,
    ) -> None:
        """``is_whole`` says that the channel has all of the kept sky."""
        lmax, values = min(self._lmax, sky.reach), sky.values
        if len(values) == 1:
            values = fit.removed_from_map(Map(values, pixels)).values
        weight = fit.weight(pixels)
        some = _some_of(seen)
        variance = np.sum(values[:, some] ** 2, axis=0) * pixels.areas()[some]
        inside = variance[np.broadcast_to(weight, seen.shape)[some] > 0].sum()
        if inside:
            self.discarded_variance = max(
                self.discarded_variance, float(variance.sum() / inside - 1)
            )
        alm = pixels.integrate(weight * values, lmax)[0]
        beam = self._beams[channel, : lmax + 1] * (pixels.window(lmax) if sky.averaged else 1)
        f_sky = float(np.sum(weight**2 * pixels.areas()) / FULL_SKY)
        name = self._instrument.channel_names[channel]
        group = self._whole if is_whole else self._partial.setdefault(id(fit), (fit, []))[1]
        group.append(Seen(name, alm, beam, self._bands[channel], f_sky))

    def compare(self) -> None:
        """Channels with a footprint of their own are compared, on it, with those that have none."""
        field, lmin = "E" if self._instrument.polarised else "T", self._instrument.lmin
        warned = compare_channels(self._whole, field, lmin)
        sound = [channel for channel in self._whole if channel.name not in warned]
        for fit, channels in self._partial.values():
            others = [_on_a_footprint(channel, fit, field == "E") for channel in sound]
            compare_channels([*others, *channels], field, lmin, [seen.name for seen in channels])


def _on_a_footprint(channel: Seen, fit: DipoleFit, is_polarised: bool) -> Seen:
    """The first mask of the ``fit`` is the footprint. The others are in the a_ℓm already."""
    lmax = lmax_of(channel.alm)
    pixels = Healpix(healpix.lowest_nside(3 * lmax // 2))
    footprint, weight = fit.masks[0].on(pixels), fit.weight(pixels)
    values = pixels.synthesise(as_e(channel.alm) if is_polarised else channel.alm[None])
    alm = pixels.integrate(footprint * values, lmax)[0]
    return replace(channel, alm=alm, f_sky=float(np.mean(np.square(weight))))
