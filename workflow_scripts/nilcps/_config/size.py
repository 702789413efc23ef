"""Refuse a config that is too deep or too large to walk. A few aliases can stand for billions."""

from collections.abc import Mapping
from typing import Any

import yaml

from nilcps._defaults import MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES
from nilcps._errors import InputError

_TOO_DEEP = f"is nested over {MAX_CONFIG_DEPTH} levels deep, or holds itself"
_TOO_LARGE = f"takes the config beyond {MAX_CONFIG_VALUES:,} values, counting each alias in full"


def check_size(config: Mapping[str, Any]) -> None:
    count = 0
    for key, section in config.items():
        waiting = [(section, 1)]
        while waiting:
            value, depth = waiting.pop()
            if isinstance(value, Mapping | list | tuple):
                items = value.values() if isinstance(value, Mapping) else value
                waiting += [(item, depth + 1) for item in items]
                count += len(items)
            if depth > MAX_CONFIG_DEPTH or count > MAX_CONFIG_VALUES:
                problem = _TOO_DEEP if depth > MAX_CONFIG_DEPTH else _TOO_LARGE
                raise InputError(f"{key}: this {problem}. Simplify it.")


def check_yaml_size(text: str) -> None:
    """Before it is loaded, which recurses and expands merge keys."""
    count, sizes = 0, dict[str | None, int]()
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_CONFIG_DEPTH or count > MAX_CONFIG_VALUES:
            problem = _TOO_LARGE if count > MAX_CONFIG_VALUES else _TOO_DEEP
            mark: Any = event.start_mark
            raise yaml.MarkedYAMLError(problem=f"this {problem}", problem_mark=mark)
