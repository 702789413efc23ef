"""Find and read the weight maps that pyilc saved, as FITS or HDF5, and its harmonic weights."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nilcps._errors import InputError
from nilcps._files.maps.request import Request
from nilcps._files.tables import read_tables
from nilcps._sphere.healpix import nside_of
from nilcps._types import Array

# Longer names first, so that CIB_dbeta is not read as CIB with a suffix.
_COMPONENT = "CIB_dbeta|CIB_dT|radio_dbeta|radio2|CMB|kSZ|tSZ|rSZ|mu|CIB|radio"
_LABEL = (
    rf"_component_(?P<component>{_COMPONENT})(?:_deproject(?P<deprojected>(?:_(?:{_COMPONENT}))+))?"
)
_POSITION = r"freq(?P<channel>\d+)_scale(?P<scale>\d+)"
_FITS_NAME = re.compile(
    rf"(?P<prefix>.*)weightmap_{_POSITION}{_LABEL}(?P<suffix>.*)\.fits(?:\.gz)?"
)
_VECTOR_NAME = re.compile(
    rf"(?P<prefix>.*)weightvector_scale(?P<scale>\d+){_LABEL}(?P<suffix>.*)\.txt"
)
# pyilc gives its HDF5 file the extension .fits.
_HDF5_NAME = re.compile(rf"(?P<prefix>.*)_weightmaps{_LABEL}(?P<suffix>.*)\.(?:fits|hdf5|h5)")


@dataclass(frozen=True)
class Run:
    """What tells the files of one pyilc run from those of another in the same folder."""

    prefix: str
    component: str
    deprojected: tuple[str, ...]
    suffix: str


@dataclass(frozen=True)
class SavedMap:
    run: Run
    channel: int
    scale: int
    path: Path
    dataset: str | None = None

    @property
    def is_vector(self) -> bool:
        """Whether it holds the weights of all channels in one harmonic bin."""
        return self.path.suffix == ".txt"


def saved_maps(directory: Path) -> list[SavedMap]:
    if not directory.is_dir():
        raise InputError(
            f"weights.directory: {directory} is not a folder. Give pyilc's output_dir."
        )
    return [saved for path in sorted(directory.iterdir()) for saved in _maps_in(path)]


def _maps_in(path: Path) -> Iterator[SavedMap]:
    if path.name.startswith("."):
        return
    if name := _FITS_NAME.fullmatch(path.name):
        yield SavedMap(_run(name), int(name["channel"]), int(name["scale"]), path)
    elif name := _VECTOR_NAME.fullmatch(path.name):
        yield SavedMap(_run(name), 0, int(name["scale"]), path)
    elif name := _HDF5_NAME.fullmatch(path.name):
        import h5py

        try:
            with h5py.File(path) as file:
                datasets = list(file)
        except OSError:
            raise InputError(f"{path} is truncated or is not HDF5. Copy it again.") from None
        for dataset in datasets:
            if at := re.fullmatch(_POSITION, dataset):
                yield SavedMap(_run(name), int(at["channel"]), int(at["scale"]), path, dataset)


def _run(name: re.Match[str]) -> Run:
    deprojected = tuple(re.findall(_COMPONENT, name["deprojected"] or ""))
    return Run(name["prefix"], name["component"], deprojected, name["suffix"])


def read_vector(path: Path, sharpness: Array) -> Array:
    """A weight for each channel. pyilc leaves out those with the widest beams."""
    values = np.ravel(read_tables(path)[0].columns)
    if len(values) > len(sharpness):
        raise InputError(
            f"{path} has {len(values)} weights, but the config has {len(sharpness)} channels. "
            "Make channels those of the pyilc run."
        )
    weights = np.zeros(len(sharpness))
    weights[np.sort(np.argsort(sharpness, kind="stable")[-len(values) :])] = values
    return weights


def read_scale(maps: Sequence[SavedMap], channels: int) -> Array:
    """The maps of one run and scale, with shape (channel, pixel). A dropped channel has zeros."""
    read = {saved.channel: _read(saved) for saved in maps}
    sizes = {len(pixels) for pixels in read.values()}
    if len(sizes) > 1:
        raise InputError(
            f"{maps[0].path}: the other channels of its scale have another nside, so the folder "
            "mixes two runs. Run pyilc again into an empty folder."
        )
    weights = np.zeros((channels, sizes.pop()))
    for channel, pixels in read.items():
        weights[channel] = pixels
    return weights


def _read(saved: SavedMap) -> Array:
    if saved.dataset is None:
        from nilcps._files.maps.skies import read_sky

        (pixels,) = read_sky(Request([saved.path])).values
    else:
        import h5py

        with h5py.File(saved.path) as file:
            pixels = np.asarray(file[saved.dataset], dtype=np.float64)
    if pixels.shape != (12 * nside_of(pixels) ** 2,) or not np.all(np.isfinite(pixels)):
        raise InputError(
            f"{saved.path} does not hold whole, finite HEALPix weight maps. "
            "Run pyilc again with work_in_healpix."
        )
    return pixels
