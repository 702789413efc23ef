"""What all config sections share: forgiving scalars, and no unknown keys."""

import difflib
import re
import reprlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from nilcps._defaults import MAX_SIMULATIONS
from nilcps._errors import InputError
from nilcps._files.memory import InMemory, Input

# A hyphen separates the names in a term's file name, and a dot a component from its channel.
NAME_PATTERN = "[A-Za-z0-9][A-Za-z0-9_]{0,39}"


_REALISATION = re.compile(r"\{realisation(?::(0?\d*d?))?\}")


Kind = TypeVar("Kind", bound="Section")


class AnyName(str):
    """A name that never becomes part of a path, as in the Python API."""


class UnknownKeyError(ValueError):
    def __init__(self, key: str, known: Iterable[str]) -> None:
        super().__init__(key)
        self.key, self.known = key, list(known)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        """Expand a value that is not a mapping, where the section allows one."""
        return value

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        value = cls.from_shorthand(value)
        if not isinstance(value, dict):
            return value
        known = cls.known_keys()
        for key in value:
            if key not in known:
                raise UnknownKeyError(str(key), known)
        # YAML reads a key with nothing after it as null.
        return {key: item for key, item in value.items() if item is not None}

    def as_section(self, kind: type[Kind]) -> Kind:
        """With only the keys of a section that it extends."""
        keys = {key: getattr(self, key) for key in kind.model_fields}
        return cast(Kind, kind.model_construct(None, **keys))

    def require(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if getattr(self, key) in (None, []):
                raise ValueError(f"{reason} needs the key {key}. Add it.")

    def forbid(self, keys: Iterable[str], reason: str) -> None:
        """Refuse keys that would be ignored, because their author expects an effect."""
        for key in keys:
            if getattr(self, key) not in (None, [], type(self).model_fields[key].default):
                raise ValueError(f"{key} does not go with {reason}. Remove it.")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_lower[nearest[0]]}?"
    return f"Use one of: {', '.join(by_lower.values())}."


def shown(value: Any) -> str:
    """A value for a message, cut short if it is long."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value)


def files_in(value: Any) -> Iterator[Path]:
    """Every input file that a section, or a collection of sections, names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel):
        yield from files_in(dict(value))
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from files_in(item)


def is_templated(path: Input) -> bool:
    return isinstance(path, Path) and _REALISATION.search(str(path)) is not None


def for_realisation(path: Input, realisation: int) -> Input:
    """The path with {realisation} or {realisation:03d} filled in. Other braces stay."""
    if not is_templated(path):
        return path
    return Path(_REALISATION.sub(lambda match: format(realisation, match[1] or ""), str(path)))


def _input_file(value: Any) -> Input:
    if isinstance(value, InMemory):
        return value
    if not isinstance(value, str | Path):
        raise ValueError(f"must be a file's path, not {shown(value)}.")
    return Path(value).expanduser()


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}.")
    if isinstance(value, str) and re.fullmatch(r"0x[\da-fA-F]+|0b[01]+", value):
        return int(value, 0)
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d.]+[eE][-+]?\d+\s*", value):
        return float(value)
    return value


def _name(value: Any) -> str:
    if isinstance(value, bool):
        raise ValueError("YAML read this name as true or false. Put it in quotes.")
    if isinstance(value, AnyName):
        return value
    name = str(value).strip()
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError(
            f"the name {name!r} is not safe in a path or a shell. Use up to 40 letters, digits "
            "and underscores, and start with a letter or digit."
        )
    return name


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _directory(value: Any) -> Any:
    return (
        str(Path(str(value)).expanduser()) if isinstance(value, str | float | int | Path) else value
    )


Number = Annotated[float, BeforeValidator(_number)]
Integer = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
Count = Annotated[Integer, Field(ge=1)]
SimulationCount = Annotated[Count, Field(le=MAX_SIMULATIONS)]
Index = Annotated[Integer, Field(ge=0)]
Name = Annotated[str, BeforeValidator(_name)]
Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
InputFile = Annotated[Input, PlainValidator(_input_file), PlainSerializer(str, when_used="json")]
Directory = Annotated[str, BeforeValidator(_directory)]
ANY_CASE = BeforeValidator(_lower)
ONE_OR_MORE = BeforeValidator(_listed)


def known_name(what: str, name: str, names: Collection[str]) -> str:
    if name not in names:
        raise InputError(f"{what}: there is no {name}. {suggestion(str(name), names)}")
    return name
