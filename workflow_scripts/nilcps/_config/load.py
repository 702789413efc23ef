"""From keys and values to a validated config, or to one message about what is wrong."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from nilcps._config import consistency
from nilcps._config.base import Section, UnknownKeyError, shown, suggestion
from nilcps._config.cluster_mask import with_masked_halos
from nilcps._config.cosmology import overridden
from nilcps._config.schema import Config
from nilcps._config.size import check_size
from nilcps._defaults import MASKED_WEIGHT_TOLERANCE
from nilcps._errors import InputError

_MOST_PLACES = 3


def validate(raw: Mapping[str, Any]) -> Config:
    check_size(raw)
    try:
        config = Config.model_validate(_with_the_mocks_whole_cosmology(dict(raw)))
        config = with_masked_halos(config)
        consistency.check(config)
    except ValidationError as error:
        raise InputError(describe(error)) from None
    except ValueError as error:
        raise InputError(str(error)) from None
    is_masked = config.mask is not None or config.channel_masks
    if is_masked and "tolerance" not in config.weights.model_fields_set:
        weights = config.weights.model_copy(update={"tolerance": MASKED_WEIGHT_TOLERANCE})
        return config.model_copy(update={"weights": weights})
    return config


def _with_the_mocks_whole_cosmology(raw: dict[str, Any]) -> dict[str, Any]:
    """The keys that it leaves out are the run's."""
    try:
        data, mock = raw["data"], raw["data"]["mock"]
        combined = overridden(raw["cosmology"], mock["cosmology"])
        return raw | {"data": {**data, "mock": {**mock, "cosmology": combined}}}
    except (KeyError, TypeError, AttributeError):  # There is none, or the schema will say more.
        return raw


def all_keys(section: type[Section] = Config, prefix: str = "") -> Iterator[str]:
    """Every key of the config, as a dotted path."""
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in _sections_in(field.annotation):
            yield from all_keys(inner, f"{prefix}{name}.")


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def describe(error: ValidationError) -> str:
    """The first problem, as ``key: what is wrong. What to do.``"""
    problem = error.errors()[0]
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    key = "".join(parts).removeprefix(".").replace(".[key]", "")
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKeyError):
        return f"{key + '.' if key else ''}{cause.key}: unknown key. {_nearest_key(cause)}"
    message = str(cause) if cause else _plain_message(problem)
    return f"{key}: {message}" if key else message


def _nearest_key(error: UnknownKeyError) -> str:
    parts = (key.rpartition(".") for key in all_keys())
    sections = sorted((section for section, _, key in parts if key == error.key), key=len)
    if not sections:
        return suggestion(error.key, error.known)
    places = [f"under {name}" if name else "at the top level" for name in sections[:_MOST_PLACES]]
    cure = f"Did you mean {sections[0]}.{error.key}?" if sections[0] else "Move it there."
    return f"It belongs {', or '.join(places)}. {cure}"


def _plain_message(problem: ErrorDetails) -> str:
    if problem["type"] == "missing" and isinstance(problem["loc"][-1], int):
        return "is missing. Give two numbers."
    if problem["type"] == "missing":
        return (
            "this key is required. Add it. A config replaces the default one and is not merged "
            "into it; `nilcps init` writes a complete one."
        )
    if problem["type"] == "too_short":
        return (
            "must not be empty. Add an entry."
            if not problem["input"]
            else "is too short. Add an entry."
        )
    if problem["type"] == "too_long":
        limit = problem["ctx"]["max_length"]
        return f"has {len(problem['input']):,} entries, and the limit is {limit:,}. Give fewer."
    if problem["type"] == "model_type":
        return f"must be a section of keys and values, not {shown(problem['input'])}."
    return f"{problem['msg'].replace('Input should', 'must')}, not {shown(problem['input'])}."
