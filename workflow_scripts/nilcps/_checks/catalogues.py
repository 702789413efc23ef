"""What a run says of the catalogues and the tracers that it reads."""

from collections.abc import Iterable

from nilcps._analyses.cross.config import CrossMap
from nilcps._analyses.stacks.config import Stack
from nilcps._checks.readings import reading
from nilcps._config.schema import Config
from nilcps._config.sky import IN_HALOS
from nilcps._setup.catalogues import Objects
from nilcps._setup.metadata import Reading
from nilcps._sphere.frames import Frame, Rotation, in_prose
from nilcps._warnings import warn


def of_catalogue(key: str, objects: Objects, frame: Frame | None) -> Reading:
    """``frame`` is the run's."""
    if frame is None and objects.frame is not None:
        warn(
            "%s is %s, and no map states its frame, so the maps are taken to be that too. Set the "
            "top-level key frame to that of the maps.",
            *(objects.source, in_prose(objects.frame)),
        )
    stated = in_prose(objects.frame or "not stated")
    incomplete = objects.selected - len(objects.weights)
    remark = f"{incomplete:,} selected rows lack a position, a weight or a velocity"
    return reading(
        key,
        file=objects.source,
        column=objects.columns,
        unit=objects.unit,
        frame=stated + ", rotated" * (Rotation.between(objects.frame, frame) is not None),
        resolution=f"{len(objects.weights):,} of {objects.listed:,} objects",
        remark=remark * bool(incomplete),
    )


def unmatched_files(config: Config, entries: Iterable[CrossMap | Stack]) -> dict[str, list[str]]:
    """The names of those whose file meets the model, although nothing says that it is its own.

    They are ``unrelated`` if what the model preserves is simulated, and else ``unconfirmed``.
    """
    names = [each.name for each in entries if each.model is None and not each.simulate]
    names *= bool(config.components)
    signals = [y for y in config.components if y.name in config.layout.signals.values()]
    is_simulated = all(y.is_random for y in signals or config.components)
    return {"unrelated": names * is_simulated, "unconfirmed": names * (not is_simulated)}


def warn_of_an_unrelated_model(
    config: Config, key: str, entries: Iterable[CrossMap | Stack]
) -> None:
    in_halos = any(y.kind in IN_HALOS for y in config.components)
    cure = "Set simulate" if in_halos else "Use the halo_ components and simulate, or a file"
    for name in unmatched_files(config, entries)["unrelated"]:
        warn(
            "%s: %s is read from a file, and the model's signal is simulated, so they are "
            "unrelated. On the model, its result and its budget are chance alone. %s%s.",
            *(key, name, cure, " under its key model" * (config.data is not None)),
        )
