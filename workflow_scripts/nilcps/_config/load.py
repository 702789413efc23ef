"""From YAML to a validated config, or to one message about what is wrong."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from nilcps._config.base import Section, UnknownKeyError, suggestion
from nilcps._config.schema import Config
from nilcps._errors import InputError
from nilcps._files.text import read_text


class _StrictLoader(yaml.SafeLoader):
    """YAML keeps only the last of two equal keys, which hides an edit to the first."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(read_text(path), _StrictLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}. Correct the YAML there.") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not text. Give a YAML config.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no keys. `nilcps init` writes a config to start from.")
    return content


def validate(raw: Mapping[str, Any]) -> Config:
    try:
        return Config.model_validate(dict(raw))
    except ValidationError as error:
        raise InputError(describe(error)) from None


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
    """The first problem, as ``key: what is wrong. The cure.``"""
    problem = error.errors()[0]
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    key = "".join(parts).removeprefix(".").replace(".[key]", "")
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKeyError):
        return f"{key + '.' if key else ''}{cause.key}: unknown key. {_nearest_key(cause)}"
    message = str(cause) if cause else _plain_message(problem)
    return f"{key}: {message}" if key else message


def _nearest_key(error: UnknownKeyError) -> str:
    elsewhere = [key for key in all_keys() if key.rpartition(".")[2] == error.key]
    if elsewhere:
        return f"Did you mean {min(elsewhere, key=len)}?"
    return suggestion(error.key, error.known)


def _plain_message(problem: ErrorDetails) -> str:
    if problem["type"] == "missing":
        return (
            "this key is required. Add it. A config replaces the default one and is not merged "
            "into it; `nilcps init` writes a complete one."
        )
    if problem["type"] == "too_short":
        return "must not be empty. Add an entry."
    if problem["type"] == "model_type":
        return f"must be a section of keys and values, not {problem['input']!r}."
    if problem["type"] == "path_type":
        return f"must be a file's path, not {problem['input']!r}."
    return f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r}."
