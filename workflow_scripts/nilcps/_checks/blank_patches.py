"""Pixels that were not observed, and hold 0 or another constant in place of NaN.

A channel has no variance there, so the ILC gives it all the weight, and the signal vanishes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nilcps._errors import InputError
from nilcps._setup.maps import CheckedSky
from nilcps._sky.dipole import DipoleFit
from nilcps._sphere.healpix import Healpix
from nilcps._sphere.sampled import Map
from nilcps._types import Array, BoolArray
from nilcps._warnings import warn

# A blank value fills at least so many pixels, and so many times more than other values do in
# a map that was rounded or upgraded.
_FEWEST_PIXELS, _MARGIN = 3, 10
# A blank share of the kept sky costs about as much of the signal. Below the first, a warning
# will do. Below the second lie the far tails of a smoothed mask.
_MOST_BLANK, _LEAST_BLANK = 1e-3, 1e-6
# Patches are compared between files by these cells, and count as the same to within this share.
_CELLS, _SAME_AREA = Healpix(8), 0.02


@dataclass(frozen=True)
class BlankPatch:
    file: str
    value: float
    share: float
    """Of the sky that the input masks keep."""
    measured_share: float
    """Of that which the analysis mask keeps too."""
    cells: list[int]

    @property
    def shares(self) -> tuple[float, float]:
        """The worst patch has the greatest."""
        return self.measured_share, self.share


def blank_patches(
    sky: CheckedSky, seen: BoolArray, mask: Map | None, fit: Callable[[], DipoleFit]
) -> Iterator[BlankPatch]:
    """Of I, or of Q and of U. The weight of the dipole's ``fit`` is the product of all masks.

    Pixels count by their masks' square.
    """
    pixels = sky.pixelisation
    assert pixels is not None, "a_ℓm have no patches"
    for row in sky.values:
        if (value := _blank_value(row, seen)) is None:
            continue
        blank = np.flatnonzero(seen & (row == value))
        masks = mask.on(pixels) if mask else 1, fit().weight(pixels)
        weights = (seen * np.square(mask) for mask in masks)
        share, of_measured = (
            float(weight[blank].sum() / (weight.sum() or 1)) for weight in weights
        )
        if share > _LEAST_BLANK:
            some = pixels.directions(blank[:: len(blank) // _CELLS.size**2 + 1])
            cells = np.unique(_CELLS.indices(some)).tolist()
            of_measured *= of_measured > _LEAST_BLANK
            yield BlankPatch(sky.file_map.files, value, share, of_measured, cells)


def _blank_value(pixels: Array, seen: BoolArray) -> float | None:
    repeated = pixels[1:][(pixels[1:] == pixels[:-1]) & seen[1:]]
    values, counts = np.unique(repeated, return_counts=True)
    # The second may be another blank value.
    third, _, first = np.sort(np.append([0, 0, 0], counts))[-3:]
    if first >= max(_FEWEST_PIXELS, _MARGIN * third):
        return float(values[counts.argmax()]) or 0.0  # Not −0.
    # Scattered zeros do not repeat. In a rounded map, other values are as common as they are.
    zeros = np.count_nonzero((pixels == 0) & seen)
    return 0.0 if zeros >= max(_FEWEST_PIXELS, int(np.count_nonzero(repeated))) else None


def judge_blank_patches(
    components: Sequence[Mapping[str, BlankPatch]], channels: Sequence[str], is_weighted: bool
) -> None:
    """Of a sky whose ``components`` have these patches, by channel.

    ``is_weighted`` says that the covariances have a mask or a weight of their own.
    """
    blank = {}
    for name in channels:
        patches = [component[name] for component in components if name in component]
        if len(patches) == len(components) and set.intersection(*({*p.cells} for p in patches)):
            blank[name] = min(patches, key=lambda patch: patch.share)
    if not blank:
        return
    name, worst = max(blank.items(), key=lambda item: item[1].shares)
    is_shared = len(blank) == len(channels) and all(
        patch.share > (1 - _SAME_AREA) * worst.share
        and len({*patch.cells} ^ {*worst.cells}) <= _SAME_AREA * len(worst.cells)
        for patch in blank.values()
    )
    share = 100 * (worst.measured_share or worst.share)
    problem = f"is exactly {worst.value:.3g} on {float(f'{share:.2g}'):g}% of the sky that is kept"
    remedy = "Add a mask that is 0 there, or fill small holes with inpaint."
    if is_shared:
        if worst.measured_share:
            warn(
                "Every channel, such as %s, %s, so the spectra are too low. %s",
                name,
                problem,
                remedy,
            )
    elif worst.measured_share > _MOST_BLANK:
        raise InputError(
            f"channel {name}: {worst.file} {problem}. The ILC would give it all the weight there, "
            f"and lose the signal. {remedy}"
        )
    elif worst.measured_share or not is_weighted:
        warn("Channel %s %s, and the ILC loses signal around that. %s", name, problem, remedy)
