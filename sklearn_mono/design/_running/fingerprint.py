"""All that a simulator's results depend on, as digests by which two simulators are compared.

The simulator is taken apart into *parts*, each named by its path, such as "helper > FACTOR": its
code, its defaults, the global values that it reads, and so on through the user's other functions
and classes. The code of installed libraries is not followed.

A part is *bound* if it was handed to the simulator when that was made: an argument of a partial, a
variable of a closure, an attribute of an object. Another value there makes another simulator,
whereas any other difference is an edit.
"""

import dis
import hashlib
import importlib.util
import inspect
import os
import random
import sys
from collections import Counter, deque
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, partial
from itertools import accumulate
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

STEP = " > "  # between the names in a path
MOST_BRANCHES = 256  # a larger container is one part, with all that it holds
MOST_STEPS = 12  # in a path; what lies deeper belongs to the last part
SHALLOW = 4  # up to this depth, an object is described at every path that leads to it
STREAMS = (Iterator, np.random.Generator, np.random.RandomState, random.Random)


class Part(NamedTuple):
    """The digests of one part. They differ only for code, whose bytecode changes with Python."""

    by_bytecode: str
    by_source: str
    is_bound: bool


@dataclass(frozen=True)
class Fingerprint:
    """The parts of a simulator by path, under one version of Python."""

    python: str
    parts: dict[str, Part]

    @classmethod
    def of(cls, simulator: Any) -> "Fingerprint":
        """Take a simulator apart, as it is now."""
        return cls(sys.implementation.cache_tag, _take_apart(simulator))

    def differences(self, other: "Fingerprint", ignored: Collection[str] = ()) -> list[str]:
        """List the paths at which the two differ, apart from those at or below `ignored` ones."""
        ours, theirs = (
            {
                path: part.by_bytecode if self.python == other.python else part.by_source
                for path, part in parts.items()
            }
            for parts in (self.parts, other.parts)
        )
        return [
            path
            for path in ours | theirs
            if ours.get(path) != theirs.get(path) and not _lies_below(path, ignored)
        ]

    def binds_other_values(self, other: "Fingerprint", differences: list[str]) -> bool:
        """Whether these differences make two simulators, and not two versions of one."""
        shared = (path for path in differences if path in self.parts and path in other.parts)
        return any(self.parts[path].is_bound for path in shared)


def name_of(simulator: Any) -> str:
    """Name the function or the class behind a simulator."""
    inner = _without_arguments(simulator)
    return getattr(inner, "__qualname__", type(inner).__qualname__)


def _without_arguments(simulator: Any) -> Any:
    return _without_arguments(simulator.func) if isinstance(simulator, partial) else simulator


def _lies_below(path: str, others: Collection[str]) -> bool:
    return any(start in others for start in accumulate(path.split(STEP), lambda a, b: a + STEP + b))


@dataclass(frozen=True)
class Node:
    """A value's own description, and the values to which it leads, by name."""

    label: str
    held: dict[str, Any] = field(default_factory=dict)  # these are bound, if the value itself is
    read: dict[str, Any] = field(default_factory=dict)  # and these never


def _take_apart(simulator: Any) -> dict[str, Part]:
    """Visit all that the simulator leads to, breadth first, and digest it by path."""
    home = str(getattr(_without_arguments(simulator), "__module__", "")).partition(".")[0]
    labels: dict[str, tuple[list[str], list[str], bool]] = {}
    visited: dict[int, Any] = {}  # the values are kept, so that no other takes their id
    queue = deque([(name_of(simulator), simulator, 0, True)])
    while queue:
        path, value, depth, is_bound = queue.popleft()
        node = _describe(value, home)
        by_bytecode, by_source, _ = labels.setdefault(path, ([], [], is_bound))
        by_bytecode.append(node.label)
        by_source.append(_source(value) or node.label if type(value) is CodeType else node.label)

        is_class = isinstance(value, type)
        if id(value) in visited and (is_class or depth > SHALLOW) and type(value) is not tuple:
            continue
        visited[id(value)] = value
        if is_class:  # it has one path, whichever of its objects is met first
            path, depth = value.__qualname__ + " (class)", 0
        is_whole = depth >= MOST_STEPS or len(node.held) > MOST_BRANCHES
        for branches, stays_bound in [(node.held, is_bound), (node.read, False)]:
            for name, branch in branches.items():
                if is_whole:
                    by_bytecode.append(name)
                    by_source.append(name)
                    queue.append((path, branch, MOST_STEPS, stays_bound))
                else:
                    queue.append((path + STEP + name, branch, depth + 1, stays_bound))
    return {
        path: Part(_digest(ascii(by_bytecode).encode()), _digest(ascii(by_source).encode()), bound)
        for path, (by_bytecode, by_source, bound) in labels.items()
    }


def _describe(value: Any, home: str) -> Node:
    """Describe any value. `home` is the simulator's package, which never counts as a library."""
    if _is_plain(value):
        return Node(ascii(value))
    if isinstance(value, CodeType):
        return Node(ascii(_instructions(value)))
    if isinstance(value, FunctionType):
        return _describe_function(value, home)
    if isinstance(value, type):
        return _describe_class(value, home)
    if isinstance(value, ModuleType):
        members = {} if _is_library(value.__name__, home) else vars(value)
        return Node(value.__name__, read={k: v for k, v in members.items() if k[:2] != "__"})
    if isinstance(value, partial):
        arguments = _numbered(value.args) | dict(sorted(value.keywords.items()))
        return Node(f"partial{list(arguments)}", {"(function)": value.func, **arguments})
    if isinstance(value, MethodType):
        return Node("method", {"(function)": value.__func__, "self": value.__self__})
    if isinstance(value, staticmethod | classmethod):
        return Node("method", {"(function)": value.__func__})
    if isinstance(value, property):
        return Node("property", {"get": value.fget, "set": value.fset})
    if isinstance(value, cached_property):
        return Node("property", {"get": value.func})
    try:
        return _describe_data(value, home)
    except Exception:  # it has no pickle, as a lock or a connection has not
        return Node(type(value).__name__, dict(getattr(value, "__dict__", {})))


def _describe_data(value: Any, home: str) -> Node:
    kind = type(value)
    if kind in (dict, Counter) and all(isinstance(key, str) for key in value):
        return Node("dict", dict(value))
    if kind in (dict, Counter):
        return Node(f"{len(value)} pairs", _numbered(list(value.items())))
    if kind in (list, tuple, deque, set, frozenset):
        items = sorted(value, key=repr) if kind in (set, frozenset) else list(value)
        if all(map(_is_plain, items)):
            return Node(ascii(items))
        return Node(f"{len(items)} items", _numbered(items))
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject or np.ma.isMaskedArray(value):
            return Node(f"array{value.shape}", {"cells": value.ravel().tolist()})
        return Node(f"{value.dtype}{value.shape}{_digest(value.tobytes())}")
    if isinstance(value, os.PathLike):
        return Node(ascii(os.fspath(value)))
    if isinstance(value, Enum):
        return Node(value.name, {"value": value.value}, {"(class)": kind})
    if _is_library(kind.__module__, home):
        if isinstance(value, STREAMS):  # their state is no setting, and differs in every process
            return Node(kind.__name__)
        if "__wrapped__" in getattr(value, "__dict__", ()):  # such as a cache, or numba's compiler
            return Node(kind.__name__, {"(function)": value.__wrapped__})
        if hasattr(kind, "to_numpy"):
            axes = (name for name in ("columns", "index") if hasattr(value, name))
            labels = {name: np.asarray(getattr(value, name)) for name in axes}
            return Node(kind.__name__, {"cells": value.to_numpy(), **labels})
    return Node(kind.__name__, _state(value), {"(class)": kind})


def _state(value: Any) -> dict[str, Any]:
    """List what a pickle of an object would hold."""
    recipe = value.__reduce_ex__(4)
    if isinstance(recipe, str):
        return {"name": recipe}
    _, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if type(state) is tuple and len(state) == 2 and hasattr(value, "__slots__"):
        state = {**(state[0] or {}), **state[1]} if isinstance(state[1], dict) else state
    attributes = state if isinstance(state, dict) else {} if state is None else {"(state)": state}
    return {
        "(arguments)": [argument for argument in arguments or () if argument is not type(value)],
        "(items)": list(items or ()),
        "(pairs)": dict(pairs or ()),
        **{str(name): attribute for name, attribute in attributes.items()},
    }


def _describe_function(function: FunctionType, home: str) -> Node:
    closure = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has no value yet
            closure[name] = cell.cell_contents
    if _is_library(function.__globals__.get("__name__", ""), home):
        wrapped = vars(function).get("__wrapped__")
        return Node(function.__name__, closure if wrapped is None else {"(function)": wrapped})

    definition = {
        "(code)": function.__code__,
        "(defaults)": function.__defaults__,
        "(keyword defaults)": function.__kwdefaults__,
    }
    attributes = {f".{name}": value for name, value in vars(function).items() if name[:2] != "__"}
    read = _globals_read(function, home) | attributes
    if function.__name__ == "<lambda>":  # it has no name, so only its code tells it from another
        return Node(function.__name__, closure | definition, read)
    return Node(function.__name__, closure, definition | read)


def _describe_class(kind: type, home: str) -> Node:
    if _is_library(kind.__module__, home):
        return Node(kind.__name__)
    members = {name: member for name, member in vars(kind).items() if _is_written(kind, name)}
    return Node(kind.__name__, read={"(bases)": kind.__bases__, **members})


def _is_written(kind: type, name: str) -> bool:
    """Whether a member of a class is the user's, and not one that Python or `dataclass` added."""
    if not (name.startswith("_") and name.endswith("_")) or name == "__call__":
        return True
    code = getattr(inspect.unwrap(vars(kind)[name]), "__code__", None)
    return code is not None and code.co_qualname == f"{kind.__qualname__}.{name}"


def _globals_read(function: FunctionType, home: str) -> dict[str, Any]:
    """Find the global values that a function names, and the user's modules that it imports."""
    steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
    names = sorted({step.argval for step in steps if step.opcode in dis.hasname})
    loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    found = {}
    pending: list[tuple[str, dict[str, Any], tuple[str, ...]]]
    pending = [(name, function.__globals__, ()) for name in names if name in loaded]
    for name, scope, modules in pending:
        value = scope.get(name)
        if isinstance(value, ModuleType) and not _is_library(value.__name__, home):
            if name not in modules:  # only what the function can name counts, not the whole module
                pending += [(attribute, vars(value), (*modules, name)) for attribute in names]
        elif name in scope and not name.startswith("__"):
            found[".".join([*modules, name])] = value
    for module in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
        with suppress(ImportError, ValueError, AttributeError, TypeError, OSError):  # no such file
            if not _is_library(module, home):
                origin = importlib.util.find_spec(module).origin  # type: ignore[union-attr]
                found[f"import {module}"] = Path(origin).read_bytes()  # type: ignore[arg-type]
    return found


def _is_library(module: str | None, home: str) -> bool:
    package = str(module).partition(".")[0]
    if package in sys.stdlib_module_names or package == __name__.partition(".")[0]:
        return True
    if package in ("", "__main__", home):
        return False
    origin = getattr(sys.modules.get(str(module), sys.modules.get(package)), "__file__", None)
    if package not in sys.modules:
        origin = getattr(importlib.util.find_spec(package), "origin", None)
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(origin or "").parts)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> list[Any]:
    """List what code does, apart from its docstring, its comments and where it was written."""

    def argument(step: dis.Instruction) -> Any:
        value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if isinstance(value, CodeType):
            return _instructions(value)
        return sorted(map(ascii, value)) if isinstance(value, frozenset) else value

    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [names, *((step.opname, argument(step)) for step in dis.get_instructions(code))]


def _source(code: CodeType) -> str:
    """Give the text of code, or none if it was typed at a prompt."""
    try:
        text = inspect.getsource(code)
    except (OSError, SyntaxError):
        return ""
    if code.co_name != "<lambda>":
        return text
    # Several lambdas may share a line, and each ends in a place of its own.
    ends = ((line or 0, column or 0) for _, line, _, column in code.co_positions())
    return f"{text} up to column {max(ends)[1]}"


def _is_plain(value: Any) -> bool:
    is_scalar = isinstance(value, Number | str | bytes | range | np.generic)
    return value is None or (is_scalar and not isinstance(value, Enum))


def _numbered(items: Collection[Any]) -> dict[str, Any]:
    return {f"[{i}]": item for i, item in enumerate(items)}


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=12).hexdigest()
