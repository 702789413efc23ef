"""YAML, read so that every scalar stays what its author typed."""

import contextlib
import re
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from nilcps._config.size import check_size, check_yaml_size
from nilcps._errors import InputError
from nilcps._files.text import read_text

_TAG = "tag:yaml.org,2002:"
_SPACES = "\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff"
# Where YAML needs a plain one. Within a word, it may be part of a path.
_ODD_SPACE = re.compile(rf"(?<![^ :,\[{{-])[{_SPACES}]|[{_SPACES}](?=:)")
_QUOTE_OR_COMMENT = re.compile("['\"#]")


def _scalar(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> Any:
    """YAML 1.1 reads 030 as 24, 1:30 as 90, no as false and 2024-01-01 as a date.

    Here a scalar stays text, unless it is a number that would be written back as it was typed.
    The schema, which knows what a key is for, converts the rest.
    """
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if str(kind(node.value)) == node.value:
                return kind(node.value)
    return node.value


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


for _kind in ("int", "float", "bool", "timestamp", "value"):
    _StrictLoader.add_constructor(_TAG + _kind, _scalar)


def read_yaml(path: Path, loader: type[yaml.SafeLoader] = _StrictLoader) -> dict[str, Any]:
    """Another code's config is read with ``yaml.SafeLoader``, as that code reads it."""
    text = read_text(path)
    try:
        _check_spaces(path, text)
        check_yaml_size(text)
        content = yaml.load(text, loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}. Correct the YAML there.") from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not text. Give a YAML config.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no keys. `nilcps init` writes a config to start from.")
    check_size(content)
    return content


def _check_spaces(path: Path, text: str) -> None:
    """Web pages and PDFs have spaces that look plain, and that YAML takes for letters."""
    for number, line in enumerate(text.splitlines(), start=1):
        if odd := _ODD_SPACE.search(_QUOTE_OR_COMMENT.split(line)[0]):
            raise InputError(
                f"{path}, line {number}: column {odd.end()} has a "
                f"{unicodedata.name(odd[0]).lower()} (U+{ord(odd[0]):04X}), as pasted text "
                "can. Type a plain space there, or put the value in quotes."
            )


def as_typed(merged: Any, path: Path) -> Any:
    """Snakemake's config, with the values that it took from ``path`` as they were typed."""

    def restored(value: Any, misread: Any, typed: Any) -> Any:
        if repr(value) == repr(misread):
            return typed
        if not all(isinstance(part, dict) for part in (value, misread, typed)):
            return value
        as_typed = dict(zip(misread, typed, strict=False))
        return dict(
            (as_typed[key], restored(item, misread[key], typed[as_typed[key]]))
            if key in as_typed
            else (key, item)
            for key, item in value.items()
        )

    typed = read_yaml(path)
    return restored(merged, read_yaml(path, yaml.SafeLoader), typed)
