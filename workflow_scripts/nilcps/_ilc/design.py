"""Everything about an ILC that is fixed before it sees a sky."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.beams import FAINTEST_TRANSFER, Beams
from nilcps._sphere.harmonics import modes
from nilcps._sphere.healpix_map import HealpixMap
from nilcps._sphere.patch import Patch
from nilcps._types import Array, BoolArray, Dataset, IntArray
from nilcps._warnings import warn

# Below this, two responses are the same to the digits that a weight solution keeps.
_DEGENERATE = 1e-7
# A covariance of fewer modes than this for each channel is mostly chance.
_MODES_PER_CHANNEL = 2
_FAINT_FILTER = 0.01
# The kernel is cut where it is rounding, so even a Galaxy far above the rest does not ring.
_KERNEL_FLOOR = 1e-14


def kernel_lmax(sigma: float, floor: float = 0) -> int:
    return math.ceil(math.sqrt(-2 * math.log(max(floor, _KERNEL_FLOOR))) / sigma)


@dataclass(frozen=True)
class GnilcDesign:
    noise: Array | None
    """Draws with shape (sky, channel, coefficient). Without any, the splits' differences serve."""
    others: Array | None
    """Likewise, of the rest of the nuisance."""
    deprojected: Array
    """Responses with shape (component, channel)."""
    extra_modes: int
    criterion: str
    bias_tolerance: float


@dataclass(frozen=True)
class Clusters:
    counts: IntArray
    """For each scale. One without clusters has the covariances of its domain."""
    ratio: IntArray | None = None
    """The two channels whose GNILC maps give the tracer."""
    tracer: Array | None = None
    """Or else a HEALPix map."""


@dataclass(frozen=True)
class Footprints:
    """Of the channels that see only part of the kept sky. The maps are HEALPix."""

    of_channels: IntArray
    """The row of each channel in ``depths``, or −1 if it sees all."""
    depths: Array
    """Shape (footprint, pixel): how far inside its taper each pixel lies, in radians."""
    kept: Array
    """The mask of the input maps, in the same pixels."""
    rolled_off: BoolArray
    """Shape (scale, channel): whether a channel lacks much of the scale's highest multipoles."""


@dataclass(frozen=True)
class Design:
    domain: str
    """needlet, harmonic or pixel."""
    filters: Array
    """Shape (scale, ℓ)."""
    usable: BoolArray
    """Shape (scale, channel): whether a channel resolves a scale."""
    preserved: Array
    """Responses with shape (p, channel)."""
    unwanted: Array
    """Responses with shape (p, component, channel).

    To leave ε of a response d is to remove d − ε g, because the preserved g passes whole.
    """
    removed: BoolArray
    """Shape (scale, p, component): which of them each scale deprojects."""
    noise_debias: Array
    """For each scale, the share of the noise to take from the covariance."""
    bias_tolerance: float
    weight_lmax: int
    weight_tolerance: float
    """The fraction of a weight map's rms that its band limit may leave out."""
    mask: HealpixMap | None = None
    """It weights the covariances."""
    patch: Patch | None = None
    """It holds the mask of the input maps, unless the ILC is to take the whole sphere."""
    blend: float = 0
    """How much of the whole kept sky's covariance is added to each local one, under a mask."""
    mask_is_the_maps: bool = False
    """Whether the maps are 0 wherever ``mask`` is, so that the weights there do not matter."""
    lmin: int = 0
    exclude_centre: bool = False
    ignores_dipole: bool = False
    """Whether the monopole and the dipole were fitted on less sky than the covariances see."""
    tolerate_singular: bool = False
    regions: Array | None = None
    """A HEALPix map of labels, for a pixel ILC."""
    noise: Array | None = None
    """Draws (sky, channel, coefficient) to debias with, in place of the splits' differences."""
    clusters: Clusters | None = None
    gnilc: GnilcDesign | None = None
    gain_sigmas: Array | None = None
    """How well each channel's calibration is known."""
    footprints: Footprints | None = None
    least_margin: float = 0
    """In radians. Channels start to serve at least this far inside their tapers."""
    is_of_a_set: bool = False
    """Whether it is that of one set of channels, among those that the footprints make."""
    preserved_by_scale: Array | None = None
    unwanted_by_scale: Array | None = None
    """With chromatic beams or a fitted index, the two kinds of responses as each scale has them."""

    def at(self, scale: int) -> "Design":
        """With the responses of one scale."""
        if self.preserved_by_scale is None or self.unwanted_by_scale is None:
            return self
        responses = self.preserved_by_scale[scale], self.unwanted_by_scale[scale]
        plain = replace(self, preserved_by_scale=None, unwanted_by_scale=None)
        return replace(plain, preserved=responses[0], unwanted=responses[1])

    def for_dataset(self, dataset: Dataset) -> "Design":
        """Only a model's covariance may be singular."""
        return replace(self, tolerate_singular=False) if dataset == "data" else self

    def of_maps(self, maps: IntArray) -> "Design":
        of_maps = {"preserved": self.preserved[maps], "unwanted": self.unwanted[maps]}
        return replace(self, removed=self.removed[:, maps], **of_maps)  # type: ignore[arg-type]

    @property
    def needs_splits(self) -> bool:
        """Whether the weights take the noise from their differences."""
        for_gnilc = self.gnilc is not None and self.gnilc.noise is None
        return for_gnilc or (self.noise is None and bool(self.noise_debias.any()))

    def deprojected(self, scale: int) -> list[Array]:
        """For each p, responses with shape (component, channel)."""
        return [
            responses[chosen]
            for responses, chosen in zip(self.unwanted, self.removed[scale], strict=True)
        ]

    def dof(self, scale: int) -> IntArray:
        """For each p, the usable channels less the constraints."""
        return self.usable[scale].sum() - 1 - self.removed[scale].sum(axis=-1)

    def drops_dipole(self, scale: int) -> bool:
        """From its covariances, if it holds one and has enough other modes."""
        window = self.filters[scale]
        others = modes(len(window) - 1)[2:] @ window[2:] ** 2
        holds_one = self.lmin < 2 and np.abs(window[:2]).max() > _FAINT_FILTER
        return bool(self.ignores_dipole and holds_one and others >= fewest_modes(self, scale))

    def cluster_count(self, scale: int) -> int:
        return 0 if self.clusters is None else int(self.clusters.counts[scale])

    def mode_count(self, scale: int) -> float:
        window = self.filters[scale]
        return float(modes(len(window) - 1)[self.lmin :] @ window[self.lmin :] ** 2)

    def kept_modes(self, scale: int) -> float:
        """Those that count under the mask."""
        mask = self.mask
        return self.mode_count(scale) * (1 if mask is None else mask.mean() ** 2 / mask.mean(2))

    def local_modes(self, scale: int) -> float:
        """Those in one covariance."""
        if self.cluster_count(scale):
            return self.kept_modes(scale) / self.cluster_count(scale)
        # A Gaussian kernel of width σ averages over a fraction σ² of the sky's modes.
        share = min(self.kernel_width(scale) ** 2, 1) if self.domain == "needlet" else 1
        return share * self.mode_count(scale)

    def kernel_share(self, scale: int) -> float:
        """A compact source's power on the whole sky, over that in the covariance at its place."""
        is_local = self.domain == "needlet" and not self.cluster_count(scale)
        return min(self.kernel_width(scale) ** 2 / 2, 1) if is_local else 1

    def kernel_width(self, scale: int, dof: int | None = None) -> float:
        """σ in radians of the Gaussian that averages the covariance: σ² = 2 dof / (N × bias).

        Without ``dof``, it is the widest of the maps'. At π, it is the whole sky.
        """
        return min(math.sqrt(self.least_bias(scale, dof) / self.bias_tolerance), math.pi)

    def least_bias(self, scale: int, dof: int | None = None) -> float:
        """The ILC bias of a covariance over the whole sky, as a share of the signal's power."""
        return 2 * (dof or max(int(self.dof(scale).max()), 1)) / self.mode_count(scale)

    def correlation_width(self, scale: int) -> float:
        """About the distance over which the scale is correlated, in radians."""
        return 4 / float(np.sum(self.filters[scale] ** 2))

    def centre_width(self, scale: int, dof: int | None = None) -> float | None:
        """σ of the hole in the kernel."""
        if not self.exclude_centre:
            return None
        return min(self.correlation_width(scale), 0.7 * self.kernel_width(scale, dof))

    def kernel_reach(self, scale: int, dof: int | None = None, floor: float = 0) -> int:
        """Where the kernel has fallen to ``floor``, or to rounding."""
        return kernel_lmax(self.centre_width(scale, dof) or self.kernel_width(scale, dof), floor)


def usable_channels(
    filters: Array, beams: Beams, threshold: float, lowest: Sequence[int], reach: Sequence[int]
) -> BoolArray:
    """Which channels resolve which scales, with shape (scale, channel).

    As in pyilc, a channel serves a scale if its beam falls to ``threshold`` no sooner than the
    filter does, and the last scale, which never falls, is judged like the one before it. A
    channel is also left out where the common beam would amplify it by over 1 / threshold², and
    where the filter is above the threshold outside the channel's range, ``lowest`` to ``reach``.
    A transfer function must be at least `FAINTEST_TRANSFER` times the filter.
    """
    filter_ends = [_falls_at(window, threshold) for window in filters]
    if len(filters) > 1:
        filter_ends[-1] = filter_ends[-2]
    beam_ends = [_falls_at(beam, threshold) for beam in beams.channels]
    overdriven = [
        np.any(np.abs(window * beams.common) * threshold**2 > np.abs(beams.channels), axis=-1)
        for window in filters
    ]
    covered = covered_scales(filters, threshold, reach)
    # Below ilc.lmin, no channel has anything to give.
    held = np.abs(filters) * (beams.common != 0) > threshold
    covered &= ~np.transpose([held[:, :start].any(axis=1) for start in lowest])
    if beams.passed is not None:
        needed = FAINTEST_TRANSFER * np.abs(filters[:, None]) * (1 - 1e-9)
        covered &= np.all(beams.passed >= needed, axis=-1)
    return np.less_equal.outer(filter_ends, beam_ends) & ~np.array(overdriven) & covered


def covered_scales(filters: Array, threshold: float, reach: Sequence[int]) -> BoolArray:
    """Whether a scale ends before a channel's maps do, with shape (scale, channel)."""
    beyond = [np.abs(filters[:, end + 1 :]) > threshold for end in reach]
    return ~np.transpose([rows.any(axis=1) for rows in beyond])


def _falls_at(window: Array, threshold: float) -> int:
    """The multipole past the peak at which the window is nearest to ``threshold``."""
    peak = int(np.argmax(window))
    if window[peak:].min() > threshold:
        return len(window) - 1
    return peak + int(np.argmin(np.abs(window[peak:] - threshold)))


def check_constraints(design: Design, preserved: Sequence[str]) -> None:
    """Refuse constraints that the usable channels of some scale cannot meet."""
    for scale, usable in enumerate(design.usable):
        channels = np.count_nonzero(usable)
        if channels == 0:
            raise InputError(
                f"channels: none has a beam, pixels and a range of ℓ that resolve scale {scale}. "
                "Lower lmax or ilc.beam_threshold, give finer maps, or widen a channel's lmin to "
                "lmax."
            )
        for p in unmet_constraints(design, scale, usable):
            if (count := len(design.deprojected(scale)[p])) >= channels:
                raise InputError(
                    f"ilc.deproject: scale {scale} has {1 + count} constraints (1 preserved, "
                    f"{count} deprojected) for {preserved[p]}, but only {channels} of the channels "
                    "to meet them. Deproject less at that scale, or add a channel that resolves it."
                )
            raise InputError(
                f"ilc.preserve, ilc.deproject: at scale {scale} the channels cannot tell "
                f"{preserved[p]} and the deprojected responses apart, or one of them is zero. "
                "Remove the repeated response, or add a channel at another frequency."
            )


def unmet_constraints(design: Design, scale: int, channels: BoolArray) -> list[int]:
    """The maps whose constraints these channels cannot meet."""
    design = design.at(scale)
    maps = enumerate(zip(design.preserved, design.deprojected(scale), strict=True))
    return [
        p
        for p, (response, deprojected) in maps
        if len(deprojected) >= channels.sum()
        or _is_degenerate(np.vstack([response, deprojected])[:, channels])
    ]


def _is_degenerate(responses: Array) -> bool:
    # One bright channel must not hide the differences in the others.
    for axis in (1, 0):
        lengths = np.linalg.norm(responses, axis=axis, keepdims=True)
        responses = responses / np.where(lengths > 0, lengths, 1)
    return bool(np.linalg.svd(responses, compute_uv=False)[-1] < _DEGENERATE)


def check_gnilc(design: Design, deprojected: Array, extra_modes: int) -> None:
    """Refuse more modes and responses than the channels of some scale hold."""
    for scale, usable in enumerate(design.usable):
        channels = np.count_nonzero(usable)
        if len(deprojected) >= channels or (
            len(deprojected) and _is_degenerate(deprojected[:, usable])
        ):
            raise InputError(
                f"foregrounds.deproject: the {channels} channels of scale {scale} cannot remove "
                f"these {len(deprojected)} responses and keep a mode. Deproject less, or add a "
                "channel that resolves it."
            )
        if abs(extra_modes) >= (most := channels - len(deprojected)) and extra_modes:
            raise InputError(
                f"foregrounds.extra_modes: scale {scale} has only {most} modes, so this would "
                f"keep all or none. Give one from {1 - most} to {most - 1}."
            )


def fewest_modes(design: Design, scale: int) -> int:
    return _MODES_PER_CHANNEL * int(design.usable[scale].sum())


def check_clusters(design: Design) -> None:
    """Refuse more clusters than a scale has modes for, and a ratio that it cannot form."""
    if design.clusters is None:
        return
    counts, scales = design.clusters.counts, range(len(design.filters))
    most = np.array([design.kept_modes(n) // fewest_modes(design, n) for n in scales], int)
    for scale in np.flatnonzero(counts > most).tolist():
        raise InputError(
            f"ilc.groups.count: a cluster would have {design.local_modes(scale):.0f} modes at "
            f"scale {scale}, and its channels need {fewest_modes(design, scale)}. Give at "
            f"most count: {np.minimum(counts, most).tolist()}, or widen that scale's filter."
        )
    if design.clusters.ratio is not None:
        possible = counts * design.usable[:, design.clusters.ratio].all(axis=1)
        for scale in np.flatnonzero(counts > possible).tolist():
            raise InputError(
                f"ilc.groups.ratio: scale {scale} does not use both of these channels. Name "
                f"others, or leave it without clusters: count: {possible.tolist()}."
            )


def check_modes(design: Design, key: str = "ilc") -> None:
    """Refuse a scale with too few modes for a covariance, and warn of too few for the tolerance."""
    for scale in range(len(design.filters)):
        if design.mode_count(scale) == 0:
            raise InputError(f"ilc.lmin: scale {scale} lies wholly below it. Remove that scale.")
    for scale in whole_sky_scales(design):
        count, fewest = design.mode_count(scale), fewest_modes(design, scale)
        if count < fewest:
            raise InputError(
                f"needlets: scale {scale} has too few modes for a covariance: {count:.0f}, where "
                f"its channels need {fewest}. Widen that scale's filter."
            )
        warn(
            "Scale %d has too few modes for %s.bias_tolerance: %g. Its covariance takes the "
            "whole sky, and its ILC bias can still reach %.2g%% of the signal. Widen its filter.",
            *(scale, key, design.bias_tolerance, 100 * design.least_bias(scale)),
        )


def whole_sky_scales(design: Design) -> list[int]:
    """Those whose kernel would have to be wider than the sky."""
    scales = range(len(design.filters) if design.domain == "needlet" else 0)
    return [n for n in scales if not design.cluster_count(n) and design.kernel_width(n) == math.pi]
