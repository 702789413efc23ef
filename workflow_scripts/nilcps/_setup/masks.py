"""Masks and the other maps that say which sky counts, checked."""

import math
from functools import cached_property

import ducc0
import numpy as np

from nilcps._config.files import FileOptions, MapFile, Mask, SkyFile, as_tuple
from nilcps._config.settings import AnalysisMask, Instrument
from nilcps._errors import InputError
from nilcps._files.maps.request import FileMap, Request
from nilcps._files.memory import Input
from nilcps._setup.cluster_mask import cluster_holes
from nilcps._sky.footprints import default_taper, tapered_footprint
from nilcps._sky.inpainting import Inpainting, holes_of, seen_in
from nilcps._sphere import healpix
from nilcps._sphere.frames import Frame, Rotation
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.healpix_map import HealpixMap, in_healpix, product_of
from nilcps._sphere.sampled import Map, healpix_for, placed
from nilcps._types import Array
from nilcps._warnings import warn

# Smoothing and band limits leave a mask this far outside 0 to 1, and the first is worth a word.
_NOTICEABLE_OVERSHOOT = 0.01
_LARGEST_OVERSHOOT = 0.15
# The shares of the kept sky that are more than point sources fill, and that cannot be meant.
_MUCH_FILLED, _MOST_FILLED = 0.1, 0.5

# From here on, an analysis mask has single precision, and takes half the disk.
_SINGLE_FROM_NSIDE = 512


def request_of(files: list[Input], options: FileOptions, alm_lmax: int | None = None) -> Request:
    convention = options.convention if isinstance(options, SkyFile) else None
    columns = as_tuple(options.column)
    return Request(
        files, columns, options.hdu, options.ordering, options.frame, convention, alm_lmax
    )


def as_placed(file_map: FileMap, values: Array, frame: Frame | None) -> Map:
    """Values in the pixels of a file, which may lie in another frame than the run's."""
    assert file_map.grid is not None, "a_ℓm are refused without alm_lmax"
    return Map(values, placed(file_map.grid, Rotation.between(file_map.frame, frame)))


def read_plain(key: str, file: Input, options: FileOptions) -> FileMap:
    from nilcps._files.maps import skies  # Jobs that read no FITS file skip astropy.

    return skies.read_mask(key, request_of([file], options))


def read_mask(key: str, section: Mask | MapFile | None, instrument: Instrument) -> Map | None:
    """Missing pixels are 0."""
    if section is None:
        return None
    if section.file is None:
        assert isinstance(section, Mask), "only a mask can be a shape"
        name, mask = key, _shape(section, instrument)
    else:
        name, file_map = f"{key}: {section.file}", read_plain(key, section.file, section)
        mask = as_placed(file_map, np.nan_to_num(file_map.values[0], copy=False), instrument.frame)
    low, high = mask.values.min(), mask.values.max()
    overshoot = max(-low, high - 1)
    if overshoot > _LARGEST_OVERSHOOT or high <= 0:
        problem = "is empty" if low == high == 0 else f"runs from {low:g} to {high:g}"
        raise InputError(
            f"{name} {problem}. "
            "Give a map that is 0 where the sky is masked and up to 1 where it is kept."
        )
    if overshoot > _NOTICEABLE_OVERSHOOT:
        warn("%s runs from %.3g to %.3g, and is clipped to 0 and 1.", name, low, high)
    values = np.clip(mask.values, 0, 1, out=mask.values)
    return Map(values, mask.pixelisation, is_tapered=bool(np.any((values > 0) & (values < 1))))


def _shape(section: Mask, instrument: Instrument) -> Map:
    pixelisation = Healpix(healpix.lowest_nside(3 * instrument.lmax // 2 - 1))
    points = ducc0.healpix.Healpix_Base(pixelisation.nside, "RING").pix2vec(
        np.arange(pixelisation.size)
    )
    if rotation := Rotation.between(instrument.frame, section.frame):
        points = rotation.of_vectors(points)
    kept = np.abs(points[:, 2]) >= math.sin(math.radians(section.latitude_cut_deg or 0))
    if section.cap_radius_deg is not None:
        longitude, latitude = section.cap_centre_deg or (0, 90)
        centre = ducc0.healpix.ang2vec(np.radians([90.0 - latitude, longitude]))
        kept &= points @ centre >= math.cos(math.radians(section.cap_radius_deg))
    return Map(kept.astype(np.float64), pixelisation)


def mask_of(instrument: Instrument) -> Map | None:
    """The mask of the input maps."""
    mask = read_mask("mask", instrument.mask, instrument)
    if mask is None or not instrument.binary_mask or np.isin(mask.values, (0, 1)).all():
        return mask
    warn("mask: pyilc knows no apodisation, so every value above 0 counts as 1.")
    return Map(np.ceil(mask.values), mask.pixelisation)


def analysis_mask_of(
    section: AnalysisMask, instrument: Instrument, nside: int = 0
) -> HealpixMap | None:
    """At ``nside``, or else as fine as the masks and the run's maps."""
    extra = read_mask("bandpowers.mask", section.mask, instrument)
    if extra is None and not section.apodise_deg and section.clusters is None:
        return None
    masks = [mask for mask in (mask_of(instrument), extra) if mask]
    masks = masks or [HealpixMap.of(np.ones(12 * (nside or section.nside) ** 2))]
    finest = max(healpix_for(mask.pixelisation, instrument.lmax).nside for mask in masks)
    mask = in_healpix(masks[-1], instrument.lmax).regridded(nside or max(section.nside, finest))
    mask = mask.with_values(np.ceil(mask.values)) if extra is None else mask
    mask = mask.apodised(section.apodise_deg)
    values = (
        cluster_holes(section.clusters).punched_into(mask) if section.clusters else mask
    ).values
    is_large = mask.nside >= _SINGLE_FROM_NSIDE
    return mask.with_values(values.astype(np.float32).astype(np.float64) if is_large else values)


def joint_mask(lmax: int, *masks: Map | None) -> HealpixMap | None:
    """Their product, at the finest of their resolutions."""
    return product_of(*(in_healpix(mask, lmax) for mask in masks if mask is not None))


class Footprint:
    """The sky that the input maps must hold. Its files are read once, when they are needed."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self._of_channels: dict[tuple[Mask, float | None], Footprint] = {}

    def of_channel(self, mask: Mask | None, apodise_deg: float | None = None) -> "Footprint":
        """Within a channel's own mask. It is this one if that takes none of the kept sky."""
        if mask is None:
            return self
        if (mask, apodise_deg) not in self._of_channels:
            channel_mask = read_mask("channels.mask", mask, self.instrument)
            assert channel_mask is not None
            width = math.radians(apodise_deg or 0) or default_taper(self.instrument.lmax)
            window = tapered_footprint(channel_mask, self.mask, width)
            self._of_channels[mask, apodise_deg] = self if window is None else self._within(window)
        return self._of_channels[mask, apodise_deg]

    def _within(self, window: Map) -> "Footprint":
        part = Footprint(self.instrument)
        part.mask, part.inpainting = (
            window,
            self.inpainting and Inpainting(self.inpainting.holes, window),
        )
        return part

    @cached_property
    def mask(self) -> Map | None:
        return mask_of(self.instrument)

    @cached_property
    def inpainting(self) -> Inpainting | None:
        section = self.instrument.inpaint
        if section is None or (kept := read_mask("inpaint", section, self.instrument)) is None:
            return None
        areas = kept.pixelisation.areas() * seen_in(kept.pixelisation, self.mask)
        holes = holes_of(kept)
        share = areas[holes].sum() / (areas.sum() or 1)
        if not holes.any() and kept.values.min() < 1:
            warn(
                "inpaint: %s is nowhere below %.4g, so nothing is filled. Give a map that is 0 at "
                "the sources, at its own resolution.",
                *(section.file, kept.values.min()),
            )
        if share > _MOST_FILLED:
            raise InputError(
                f"inpaint: {section.file} has holes on {share:.0%} of the kept sky. Give a map "
                "that is 0 at the sources and 1 elsewhere, and cut large regions with mask."
            )
        if share > _MUCH_FILLED:
            warn(
                "inpaint: %s fills %.0f%% of the kept sky. Large holes lose their signal, and take "
                "much memory. Cut them with mask.",
                *(section.file, 100 * share),
            )
        return Inpainting(Map(holes.astype(np.float64), kept.pixelisation), self.mask)


def without_gaps(
    source: object, sky: Map, mask: Map | None, inpainting: Inpainting | None = None
) -> Map:
    """Zeros for the missing pixels, which the mask must hide, as it must what a cut map lacks."""
    missing = np.isnan(np.atleast_2d(sky.values)).any(axis=0)
    remedy = "Add a" if mask is None else "Use a larger"
    if not sky.pixelisation.covers_the_sky:
        footprint = Map(np.ones(sky.pixelisation.size), sky.pixelisation)
        if mask is None or mask.on(mask.pixelisation)[footprint.on(mask.pixelisation) == 0].any():
            raise InputError(
                f"{source} covers part of the sky. {remedy} mask that is 0 outside it, for the "
                "run or for its channel."
            )
    if not missing.any():
        return sky
    missing &= seen_in(sky.pixelisation, mask, inpainting)
    if missing.any():
        raise InputError(
            f"{source} has {np.count_nonzero(missing)} UNSEEN or NaN pixels"
            f"{'' if mask is None else ' outside the mask'}, counting BAD_DATA and values that "
            f"no sky has. {remedy} mask that is 0 there, or fill them with inpaint."
        )
    return Map(np.nan_to_num(sky.values), sky.pixelisation)


def read_values(key: str, section: MapFile, footprint: Footprint) -> Array:
    """A map of labels or of any other values, in HEALPix. None of them is interpolated."""
    file_map, instrument = read_plain(key, section.file, section), footprint.instrument
    values = as_placed(file_map, file_map.values[0], instrument.frame)
    return in_healpix(without_gaps(section.file, values, footprint.mask), instrument.lmax).whole()


def regions_of(section: MapFile | None, footprint: Footprint) -> Array | None:
    if section is None:
        return None
    labels = read_values("ilc.regions", section, footprint)
    if np.any(labels != np.round(labels)):
        raise InputError(
            f"ilc.regions: {section.file} is not a label map. "
            "Give each region's pixels one integer."
        )
    return labels
