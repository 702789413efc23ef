"""Choose the files of a pyilc run that belong to an ILC, and check their weights."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nilcps._config.settings import IlcSettings
from nilcps._config.sky import Sed
from nilcps._errors import InputError
from nilcps._files.pyilc_weights import Run, SavedMap, read_scale, read_vector, saved_maps
from nilcps._ilc.design import Design
from nilcps._setup.instrument import beams_of
from nilcps._types import Array

# pyilc's own default for the same check.
_RESPONSE_TOLERANCE = 1e-3
# pyilc's CMB maps are in µK. Weights that someone has already rescaled pass too.
_KNOWN_NORMALISATIONS = {"cmb": (1e6, 1.0), "tsz": (1.0,), "rsz": (1.0,), "mu": (1.0,)}
_PYILC_NAMES = {
    "cmb": "CMB", "tsz": "tSZ", "rsz": "rSZ", "mu": "mu", "modified_blackbody": "CIB",
    "power_law": "radio",
}  # fmt: skip

Selection = list[list[list[SavedMap]]]
"""For each scale and each preserved component, the maps of its channels."""


def pyilc_name(sed: Sed) -> str | None:
    """pyilc's name for this kind of response."""
    base = _PYILC_NAMES.get(sed.type)
    moment = {None: "", "beta": "_dbeta", "temperature": "_dT"}.get(sed.moment)
    is_relativistic_tsz = sed.type == "tsz" and sed.electron_kev is not None
    return None if base is None or moment is None or is_relativistic_tsz else base + moment


def select_maps(
    settings: IlcSettings,
    scales: int,
    directories: Sequence[Path],
    prefix: str | None = None,
    suffix: str | None = None,
) -> Selection:
    available = [
        saved
        for directory in directories
        for saved in saved_maps(directory)
        # pyilc can append its output_suffix twice.
        if prefix in (None, saved.run.prefix)
        and saved.is_vector == (settings.domain == "harmonic")
        and (suffix is None or saved.run.suffix in (suffix, 2 * suffix))
    ]
    selection = [
        [_select(available, settings, name, scale, directories[0]) for name in settings.preserved]
        for scale in range(scales)
    ]
    channels = len(settings.instrument.channels)
    runs = {maps[0].run for row in selection for maps in row}
    for saved in available:
        if saved.run in runs and (saved.scale >= scales or saved.channel >= channels):
            raise InputError(
                f"{saved.path} has channel {saved.channel} and scale {saved.scale}, counted from "
                f"0, but the config has {channels} channels and {scales} scales. "
                "Make channels and needlets those of the pyilc run."
            )
    return selection


def _same_component(saved: str, name: str, sed: Sed) -> bool:
    wanted = pyilc_name(sed) or name
    return saved.lower() == wanted.lower() or (saved, wanted) == ("kSZ", "CMB")


def _deprojects(run: Run, wanted: dict[str, Sed]) -> bool:
    return len(run.deprojected) == len(wanted) and all(
        any(_same_component(saved, name, sed) for saved in run.deprojected)
        for name, sed in wanted.items()
    )


def _select(
    available: Sequence[SavedMap], settings: IlcSettings, name: str, scale: int, directory: Path
) -> list[SavedMap]:
    sed = settings.preserved[name]
    candidates = [
        saved
        for saved in available
        if saved.scale == scale and _same_component(saved.run.component, name, sed)
    ]
    # One HDF5 file holds all scales, and is named after what the first one deprojects.
    exact = [
        saved
        for saved in candidates
        if _deprojects(saved.run, settings.constraints[name].at(0 if saved.dataset else scale))
    ]
    chosen = exact or candidates
    if not chosen:
        raise InputError(
            f"weights.directory: {directory} has no weight maps for {name} at scale {scale}, such "
            f"as weightmap_freq0_scale{scale}_component_{pyilc_name(sed) or name}.fits. Run pyilc "
            "with save_weights: 'yes', and check needlets, weights.prefix and weights.suffix."
        )
    examples = {(saved.run, saved.dataset is None): saved.path.name for saved in chosen}
    if len(examples) > 1:
        raise InputError(
            f"weights.directory: {directory} holds several runs for {name} "
            f"({', '.join(examples.values())}). Choose one with weights.prefix, weights.suffix "
            "or ilc.deproject, or move the others away."
        )
    return chosen


def read_weights(
    selected: Sequence[Sequence[SavedMap]], settings: IlcSettings, design: Design, scale: int
) -> Array:
    """HEALPix weights of one scale in our units, with shape (p, channel, pixel)."""
    weights = [
        _normalised(maps, _read(maps, settings), sed, response, deprojected)
        for maps, sed, response, deprojected in zip(
            selected,
            settings.preserved.values(),
            design.preserved,
            design.deprojected(scale),
            strict=True,
        )
    ]
    if len({maps.shape for maps in weights}) > 1:
        raise InputError(
            f"{selected[0][0].path}: the other preserved components have another nside at this "
            "scale. Run pyilc with the same settings for each."
        )
    return np.array(weights)


def _read(maps: Sequence[SavedMap], settings: IlcSettings) -> Array:
    if not maps[0].is_vector:
        return read_scale(maps, len(settings.instrument.channels))
    sharpness = np.sum(beams_of(settings.instrument).channels ** 2, axis=-1)
    # Twelve equal pixels are a constant map.
    return np.repeat(read_vector(maps[0].path, sharpness)[:, None], 12, axis=1)


def _normalised(
    maps: Sequence[SavedMap], weights: Array, sed: Sed, response: Array, deprojected: Array
) -> Array:
    """Check Σ g w = 1, and 0 for deprojected responses, wherever pyilc did not mask the sky."""
    solved = weights[:, weights.any(axis=0)]
    gain = response @ solved if solved.size else np.zeros(1)
    typical = float(np.median(gain))
    # Other responses have an arbitrary normalisation in pyilc, so only their constancy counts.
    known = _KNOWN_NORMALISATIONS.get(sed.type, (typical or 1.0,))
    normalisation = min(known, key=lambda value: abs(np.log(abs(typical or 1) / abs(value))))
    remedy = (
        "Check that channels has pyilc's order, frequencies and bandpasses, that the sed has its "
        "parameters, and that no file of this scale is missing. pyilc reads every bandpass as "
        "bandpass_convention: intensity."
    )
    worst = gain[np.argmax(np.abs(gain - normalisation))] / normalisation
    if abs(worst - 1) > _RESPONSE_TOLERANCE:
        raise InputError(
            f"{maps[0].path} and the other channels of scale {maps[0].scale} give "
            f"Σ g w = {worst:.6g} where it must be 1. {remedy}"
        )
    for unwanted in deprojected:
        leak = np.abs(unwanted @ solved).max() / (np.abs(unwanted) @ np.abs(solved)).max()
        if leak > _RESPONSE_TOLERANCE:
            raise InputError(
                f"{maps[0].path} and the other channels of scale {maps[0].scale} do not remove "
                f"what ilc.deproject names. {remedy}"
            )
    return weights / normalisation
