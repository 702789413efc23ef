"""Which tracers and stacks judge each map, and what they are judged against."""

from nilcps._analyses.cross.config import tracers_of
from nilcps._checks.catalogues import unmatched_files
from nilcps._config.schema import Config
from nilcps._config.sky import NAMED_SEDS, Sed
from nilcps._types import Dataset

# Between the indices that are in use, so that the first moment covers them all.
_CIB = NAMED_SEDS["cib"] | {"beta": 1.5}


def judges_of(config: Config, dataset: Dataset) -> dict[str, list[str]]:
    """For the first map of each signal and field, as its variants would repeat it.

    Tracers and stacks judge a y map. A stack with velocities judges a map of the kSZ instead.
    """
    tracers, stacks = tracers_of(config), config.stacks
    if dataset == "model":
        tracers = [t for t in tracers if not unmatched_files(config, [t])["unrelated"]]
        stacks = [s for s in stacks if not unmatched_files(config, [s])["unrelated"]]
    of_y = [f"cross {tracer.name}" for tracer in tracers]
    of_y += [f"stack {stack.name}" for stack in stacks if stack.velocity is None]
    of_ksz = [f"stack {stack.name}" for stack in stacks if f"stack {stack.name}" not in of_y]
    layout, judges, seen = config.layout, {}, set()
    for (label, (name, field)), signal in zip(
        layout.maps.items(), layout.signals_and_fields, strict=True
    ):
        if signal not in seen:
            by_type = {"tsz": of_y, "cmb": of_ksz} if field == "T" else {}
            judges[label] = by_type.get(config.preserved[name].type, [])
            seen.add(signal)
    return judges


def reference_responses(config: Config) -> dict[str, Sed]:
    """The CIB and its first moment, which leave little of it whatever its index."""
    moments = {"cib": _CIB, "cib_dbeta": _CIB | {"moment": "beta"}}
    return config.fitted_responses or {name: Sed(**keys) for name, keys in moments.items()}
