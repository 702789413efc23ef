"""A digest of the code that a step can run, so that an edit reruns only the jobs it can change.

The code is split into definitions: each top-level function, assignment and class, and each method.
A definition is reached if a reached one names it. The type of an object is not known here, so a
method is reached if its class is, and its name is used as any attribute. Comments, docstrings and
layout do not count. A test checks that every function that a job runs is reached.
"""

import ast
import gc
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

from nilcps._locations import PACKAGE
from nilcps._workflow.fingerprints import digest

# Only a notebook or the planning of a run enters these. A job gets its settings from them as JSON.
_NOT_IN_JOBS = (
    "nilcps._analyses.registry", "nilcps._checks", "nilcps._config.load", "nilcps._config.schema",
    "nilcps._plan", "nilcps._setup.setup", "nilcps._pipeline.notebook",
)  # fmt: skip
# These call no method of a subclass but those that start with __ or model_.
_PLAIN_BASES = {"Section", "Saved"}
_PLAIN_DECORATORS = {"property", "cached_property", "classmethod", "staticmethod"}
# The statements of a module that define no name, and run when it is imported.
_ON_IMPORT = "<module>"


@dataclass
class Contents:
    """Of some code."""

    words: list[str] = field(default_factory=list)
    """Its syntax tree, written out."""
    names: set[tuple[str, ...]] = field(default_factory=set)
    """Those that it uses, each with any attribute that follows it."""
    attributes: set[str] = field(default_factory=set)

    def add(self, node: object) -> None:
        if isinstance(node, list):
            self.words.append("[")
            for item in node:
                self.add(item)
            self.words.append("]")
        elif isinstance(node, ast.Name):
            self.names.add((node.id,))
            self.words.append(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            self.names.add((node.value.id, node.attr))
            self.attributes.add(node.attr)
            self.words.append(f"{node.value.id}.{node.attr}")
        elif not isinstance(node, ast.AST):
            self.words.append(repr(node))
        elif not _is_docstring(node):
            if isinstance(node, ast.Attribute):
                self.attributes.add(node.attr)
            elif isinstance(node, ast.Constant):
                self.attributes.add(str(node.value))  # For getattr.
            self.words.append(type(node).__name__)
            for name, child in ast.iter_fields(node):
                if child is not None and child != []:
                    self.words.append(name)
                    self.add(child)


@dataclass(eq=False)
class Definition:
    module: str
    name: str
    nodes: list[ast.stmt] = field(default_factory=list)
    methods: list["Definition"] = field(default_factory=list)

    @cached_property
    def contents(self) -> Contents:
        contents = Contents()
        contents.add(self.nodes)
        return contents

    @cached_property
    def digest(self) -> str:
        imports = _module(self.module).imports
        origins = sorted({imports[name] for name, *_ in self.contents.names if name in imports})
        return digest(" ".join([self.module, self.name, *origins, *self.contents.words]))


@dataclass(frozen=True)
class Module:
    definitions: dict[str, Definition]
    imports: dict[str, str]
    """The dotted name behind each imported one, at the top or inside a function."""


@cache
def code_digest(*functions: str) -> str:
    """Of these functions or whole modules, by their dotted names, and of all that they reach."""
    gc.disable()  # Searching the syntax trees for garbage, now and later, is slower than parsing.
    try:
        return digest(" ".join(sorted(definition.digest for definition in reached(*functions))))
    finally:
        gc.freeze()
        gc.enable()


def reached(*functions: str) -> set[Definition]:
    definitions: set[Definition] = set()
    attributes: set[str] = set()
    methods: list[Definition] = []
    waiting = [definition for name in functions for definition in _lookup(name)]
    while waiting:
        definition = waiting.pop()
        if definition not in definitions and not definition.module.startswith(_NOT_IN_JOBS):
            definitions.add(definition)
            attributes |= definition.contents.attributes
            methods += definition.methods
            waiting += _named_by(definition)
        if not waiting:
            waiting = [m for m in methods if m.name.rpartition(".")[2] in attributes]
            methods = [m for m in methods if m.name.rpartition(".")[2] not in attributes]
    return definitions


@cache
def _named_by(definition: Definition) -> list[Definition]:
    module = _module(definition.module)
    named = [module.definitions[_ON_IMPORT]]
    for first, *rest in definition.contents.names:
        if first in module.definitions:
            named.append(module.definitions[first])
        if (origin := module.imports.get(first, "")).startswith("nilcps."):
            named += _lookup(".".join([origin, *rest]) if _is_module(origin) else origin)
    return named


def _lookup(dotted: str) -> list[Definition]:
    """A function, a class or a constant, or else all of a module."""
    if _is_module(dotted):
        top_level = _module(dotted).definitions.values()
        return [part for definition in top_level for part in (definition, *definition.methods)]
    module, _, name = dotted.rpartition(".")
    if not _is_module(module):
        return []
    if name in (definitions := _module(module).definitions):
        return [definitions[name]]
    return _lookup(origin) if (origin := _module(module).imports.get(name)) else []


@cache
def _is_module(dotted: str) -> bool:
    return _path_of(dotted).is_file()


def _path_of(module: str) -> Path:
    return PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")


@cache
def _module(name: str) -> Module:
    body = ast.parse(_path_of(name).read_bytes()).body
    imports = dict(imports_in(body))  # While the classes still have their methods.
    definitions = {_ON_IMPORT: Definition(name, _ON_IMPORT)}
    for node in body:
        for defined in _names_defined_by(node):
            definition = definitions.setdefault(defined, Definition(name, defined))
            definition.nodes.append(node)
            if isinstance(node, ast.ClassDef):
                definition.methods += _detach_methods(name, node)
    return Module(definitions, imports)


def _names_defined_by(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.Assign | ast.AnnAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        return [
            part.id for target in targets for part in ast.walk(target) if type(part) is ast.Name
        ]
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    is_idle = is_for_types or isinstance(node, ast.Import | ast.ImportFrom) or _is_docstring(node)
    return [] if is_idle else [_ON_IMPORT]


def _detach_methods(module: str, node: ast.ClassDef) -> list[Definition]:
    """Those that run only by their name. Python, pydantic or a base class may call the others."""
    if not {*map(ast.unparse, node.bases)} <= _PLAIN_BASES:
        return []
    methods = [
        item
        for item in node.body
        if isinstance(item, ast.FunctionDef)
        and not item.name.startswith(("__", "model_"))
        and {*map(ast.unparse, item.decorator_list)} <= _PLAIN_DECORATORS
    ]
    node.body = [item for item in node.body if item not in methods]
    return [Definition(module, f"{node.name}.{item.name}", [item]) for item in methods]


def _is_docstring(node: ast.AST) -> bool:
    return type(node) is ast.Expr and type(node.value) is ast.Constant


def imports_in(nodes: Iterable[ast.AST]) -> Iterator[tuple[str, str]]:
    """Each imported name, and the dotted name that it stands for."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((a.asname or a.name, f"{node.module}.{a.name}") for a in node.names)
        else:
            yield from imports_in(
                c for c in ast.iter_child_nodes(node) if not isinstance(c, ast.expr)
            )
