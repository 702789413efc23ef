"""What a run says of the catalogues and the tracers that it reads."""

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


def is_unrelated_to_the_model(config: Config) -> bool:
    """Whether a tracer from a file cannot follow it, because what it preserves is simulated."""
    signals = [y for y in config.components if y.name in config.layout.signals.values()]
    return bool(config.components) and all(y.is_random for y in signals or config.components)


def warn_of_an_unrelated_model(config: Config, key: str, name: str) -> None:
    in_halos = any(y.kind in IN_HALOS for y in config.components)
    cure = "Set simulate" if in_halos else "Use the halo_ components and simulate, or a file"
    warn(
        "%s: %s is read from a file, and the model's signal is simulated, so they are unrelated. "
        "On the model, its result and its budget are chance alone. %s%s.",
        *(key, name, cure, " under its key model" * (config.data is not None)),
    )
