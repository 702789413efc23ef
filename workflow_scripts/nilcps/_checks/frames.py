"""The run's coordinate frame, from the config or from the headers of its files."""

from collections.abc import Iterator, Sequence

from nilcps._config.base import for_realisation
from nilcps._config.files import FileOptions, MapFile, Mask, SkyFile
from nilcps._config.schema import Config
from nilcps._config.settings import Instrument, as_first_read
from nilcps._errors import InputError
from nilcps._files.memory import InMemory, Input
from nilcps._setup.masks import request_of
from nilcps._setup.metadata import CheckResult, Remember
from nilcps._sphere.frames import Frame, in_prose
from nilcps._warnings import warn

_MOST_NAMED = 4


def settle_frame(
    config: Config, remember: Remember, other_maps: Sequence[SkyFile]
) -> tuple[Config, Frame | None]:
    """The run's frame, and the config with that key set if anything must be rotated."""
    files = list(_map_files(config, other_maps))
    stated = remember(("frames", files), lambda: _stated(files))["frames"] if files else {}
    example = {frame: path for path, frame in stated.items() if frame}
    if config.frame is None and len(example) > 1:
        listed = " but ".join(f"{path} is {in_prose(frame)}" for frame, path in example.items())
        raise InputError(
            f"the maps are in different coordinate frames: {listed}. Rotate them into one by "
            "setting the top-level key frame. If a header is wrong, set frame beside that file."
        )
    masks = *config.masks.values(), *config.channel_masks.values()
    shapes = [mask.frame for mask in masks if mask.file is None and mask.frame]
    is_galactic = (
        component.is_galaxy
        for components in config.datasets.values()
        for component in components.values()
    )
    simulated: list[Frame] = ["galactic"] if any(is_galactic) else []
    present = list(dict.fromkeys([*example, *simulated, *shapes]))
    frame = config.frame or next(iter(present), None)
    if frame is None or all(component == frame for component in present):
        return config, frame
    silent = [path for path, stated_frame in stated.items() if stated_frame is None]
    # A shape's frame says nothing against the one that the config and the files agree on.
    if silent and {*example, config.frame} - {None} != {frame}:
        warn(
            "The run mixes frames, and these state none: %s. They are taken as %s. Set frame "
            "beside each.",
            ", ".join(silent[:_MOST_NAMED] + ["…"] * (len(silent) > _MOST_NAMED)),
            in_prose(frame),
        )
    return config.model_copy(update={"frame": frame}), frame


def _map_files(
    config: Config, other_maps: Sequence[SkyFile]
) -> Iterator[tuple[Input, FileOptions]]:
    """All that the run reads, of its first sky."""
    sections: list[Mask | MapFile | None] = [
        *config.masks.values(),
        *config.channel_masks.values(),
        config.inpaint,
        config.ilc.regions,
    ]
    sections.append(config.ilc.groups.tracer if config.ilc.groups else None)
    for spin in config.spins:
        noise_maps = (channel.depth(spin != "T").noise_map for channel in config.channels)
        sections += [noise_map[1] for noise_map in noise_maps if noise_map]
    yield from (
        (section.file, section) for section in sections if section and section.file is not None
    )
    unused = set.intersection(
        *({*Instrument.from_config(config, spin).unused} for spin in config.spins)
    )
    sky_files = list(other_maps)
    for dataset, components in config.datasets.items():
        for component in components.values():
            first = as_first_read(config, component, dataset)
            for name in (name for name in first.maps or [None] if name not in unused):
                sky_files += first.sky_files(name)
    yield from ((sky_file.file[0], sky_file) for sky_file in sky_files)


def _stated(files: list[tuple[Input, FileOptions]]) -> CheckResult:
    from nilcps._files.maps.choice import stated_frame

    frames: dict[str, Frame | None] = {}
    for file, options in files:
        # pixell labels every map as equatorial, so an array in memory does not set the frame.
        if options.frame or not isinstance(file, InMemory):
            frames[str(file)] = stated_frame(request_of([for_realisation(file, 0)], options))
    return {"frames": frames}
