"""Everything about an ILC that is fixed before it sees a sky."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nilcps._errors import InputError
from nilcps._sky.beams import Beams
from nilcps._sphere.harmonics import modes
from nilcps._types import Array, BoolArray

# Below this, two responses are the same to the digits that a weight solution keeps.
_DEGENERATE = 1e-7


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
    deprojected: tuple[Array, ...]
    """For each scale, responses with shape (component, channel)."""
    bias_tolerance: float
    weight_lmax: int
    weight_tolerance: float
    """The fraction of a weight map's rms that its band limit may leave out."""
    mask: Array | None = None
    """A HEALPix map that weights the covariances."""
    blend: float = 0
    """How much of the whole kept sky's covariance is added to each local one, under a mask."""
    lmin: int = 0
    exclude_centre: bool = False
    cross_split: bool = False
    tolerate_singular: bool = False
    regions: Array | None = None
    """A HEALPix map of labels, for a pixel ILC."""

    def for_sky(self, is_data: bool) -> "Design":
        """Only a model's covariance may be singular."""
        return replace(self, tolerate_singular=False) if is_data else self

    def mode_count(self, scale: int) -> float:
        window = self.filters[scale]
        return float(modes(len(window) - 1)[self.lmin :] @ window[self.lmin :] ** 2)

    def kernel_width(self, scale: int) -> float:
        """σ in radians of the Gaussian that averages the covariance: σ² = 2 dof / (N × bias)."""
        constraints = 1 + len(self.deprojected[scale])
        freedom = max(int(self.usable[scale].sum()) - constraints, 1)
        return math.sqrt(2 * freedom / (self.mode_count(scale) * self.bias_tolerance))

    def centre_width(self, scale: int) -> float | None:
        """σ of the hole in the kernel: about the distance over which the scale is correlated."""
        if not self.exclude_centre:
            return None
        return min(4 / float(np.sum(self.filters[scale] ** 2)), 0.7 * self.kernel_width(scale))


def usable_channels(
    filters: Array, beams: Beams, threshold: float, reach: Sequence[int]
) -> BoolArray:
    """Which channels resolve which scales, with shape (scale, channel).

    As in pyilc, a channel serves a scale if its beam falls to ``threshold`` no sooner than the
    filter does, and the last scale, which never falls, is judged like the one before it. A
    channel is also left out where the common beam would amplify it by over 1 / threshold², and
    where the filter is above the threshold beyond ``reach``, the highest multipole of its maps.
    """
    filter_ends = [_falls_at(window, threshold) for window in filters]
    if len(filters) > 1:
        filter_ends[-1] = filter_ends[-2]
    beam_ends = [_falls_at(beam, threshold) for beam in beams.channels]
    overdriven = [
        np.any(np.abs(window * beams.common) * threshold**2 > np.abs(beams.channels), axis=-1)
        for window in filters
    ]
    covered = np.transpose(
        [np.all(np.abs(filters[:, end + 1 :]) <= threshold, axis=1) for end in reach]
    )
    return np.less_equal.outer(filter_ends, beam_ends) & ~np.array(overdriven) & covered


def _falls_at(window: Array, threshold: float) -> int:
    """The multipole past the peak at which the window is nearest to ``threshold``."""
    peak = int(np.argmax(window))
    if window[peak:].min() > threshold:
        return len(window) - 1
    return peak + int(np.argmin(np.abs(window[peak:] - threshold)))


def check_constraints(design: Design, preserved: Sequence[str]) -> None:
    """Refuse constraints that the usable channels of some scale cannot meet."""
    for scale, (usable, deprojected) in enumerate(
        zip(design.usable, design.deprojected, strict=True)
    ):
        channels, constraints = np.count_nonzero(usable), 1 + len(deprojected)
        if channels == 0:
            raise InputError(
                f"channels: none has a beam and pixels that resolve scale {scale}. "
                "Lower lmax or ilc.beam_threshold, or give finer maps."
            )
        if constraints > channels:
            raise InputError(
                f"ilc.deproject: scale {scale} has {constraints} constraints (1 preserved, "
                f"{len(deprojected)} deprojected) but only {channels} of the channels to meet "
                "them. Deproject less at that scale, or add a channel that resolves it."
            )
        for name, response in zip(preserved, design.preserved, strict=True):
            if _is_degenerate(np.vstack([response, deprojected])[:, usable]):
                raise InputError(
                    f"ilc.preserve, ilc.deproject: at scale {scale} the channels cannot tell "
                    f"{name} and the deprojected responses apart, or one of them is zero. "
                    "Remove the repeated response, or add a channel at another frequency."
                )


def _is_degenerate(responses: Array) -> bool:
    # One bright channel must not hide the differences in the others.
    for axis in (1, 0):
        lengths = np.linalg.norm(responses, axis=axis, keepdims=True)
        responses = responses / np.where(lengths > 0, lengths, 1)
    return bool(np.linalg.svd(responses, compute_uv=False)[-1] < _DEGENERATE)


def check_modes(design: Design) -> None:
    """Refuse a bias tolerance that some scale has too few modes for."""
    for scale in range(len(design.filters)):
        if design.mode_count(scale) == 0:
            raise InputError(f"ilc.lmin: scale {scale} lies wholly below it. Remove that scale.")
    if design.domain != "needlet":
        return
    widths = [design.kernel_width(scale) for scale in range(len(design.filters))]
    scale = int(np.argmax(widths))
    if widths[scale] >= math.pi:
        limit = design.bias_tolerance * (widths[scale] / math.pi) ** 2
        step = 10.0 ** (math.floor(math.log10(limit)) - 1)
        enough = (math.floor(limit / step) + 1) * step
        cure = f"Raise it to {enough:.2g} or more, or widen" if enough < 1 else "Widen"
        raise InputError(
            f"ilc.bias_tolerance: scale {scale} has too few modes for {design.bias_tolerance:g}. "
            f"{cure} that scale's filter."
        )
