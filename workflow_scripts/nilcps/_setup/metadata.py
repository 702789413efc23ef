"""What the input files say about a run, and how checks keep their answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from nilcps._sphere.frames import Frame
from nilcps._sphere.patch import Patch
from nilcps._sphere.sampled import Pixelisation
from nilcps._types import Dataset

CheckResult = dict[str, Any]
Remember = Callable[[tuple[Any, ...], Callable[[], CheckResult]], CheckResult]
"""Runs a check, unless it has the answer for these settings and files."""
Reading = dict[str, str]
"""A row of the table of how each file is read."""
OUTPUT_PIXELS = "output pixels"
"""The row of the file that gives them."""


@dataclass
class InputMetadata:
    f_sky: float | None = None
    """The mean of the squared mask."""
    frame: Frame | None = None
    other_units: dict[str, str] = field(default_factory=dict)
    largest_map: int = 0
    """The size of the largest input, in pixels or coefficients."""
    largest_mask: int = 0
    """The most pixels in which any is read or held."""
    largest_held_mask: int = 0
    """The most in which one is held in HEALPix, which can be those of its patch alone."""
    mask_patch: Patch | None = None
    """It holds the mask of the input maps."""
    output_pixels: int = 0
    """Those of the maps that are written, if a file gives them."""
    filled_share: float = 0
    """Of the pixels, by inpainting."""
    most_halos: float = 0
    most_objects: float = 0
    """In any catalogue."""
    pysm_numbers: float = 0
    """The most that PySM holds at once."""
    reach: dict[str, list[int]] = field(default_factory=dict)
    """For each spin, the highest multipole of each channel's maps."""
    patch: list[float] | None = None
    """If the masks keep little sky, its range of longitude and of latitude, in degrees."""
    partial_channels: list[str] = field(default_factory=list)
    """Those whose own mask leaves out some of the kept sky."""
    spins: dict[tuple[Dataset, str], list[str]] = field(default_factory=dict)
    """Those that each component has."""
    pixelisations: dict[str, list[Pixelisation | None]] = field(default_factory=dict)
    """For each spin, the pixels in which each channel is simulated."""
    unstated_pixels: dict[str, list[Pixelisation | None]] = field(default_factory=dict)
    """Likewise, those of each observed map that does not say whether it has a pixel window."""
    reads_the_observed_sky: bool = False
    """Whether it is a map for each channel, and not simulated."""
    discarded_variance: float = 0
    """The most that one of those has outside the analysis mask, over what it has inside."""
    readings: list[Reading] = field(default_factory=list)


def remarks_in(readings: list[Reading]) -> list[str]:
    """One line for each remark, with the files that it holds for."""
    files: dict[str, dict[str, None]] = {}
    for reading in readings:
        for remark in filter(None, reading["remark"].split("; ")):
            files.setdefault(remark, {})[reading["file"]] = None
    return [f"{', '.join(file)}: {remark}." for remark, file in files.items()]
