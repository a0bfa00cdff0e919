"""The one way in which a fit is stored.

In memory, fitted state is arrays, plain values and the dataclasses marked `@saved`. In a file those
dataclasses are dicts, so that it names no private module and `_migrations` can convert it. The
names of the marked classes and of their fields are therefore part of the saved format.
"""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from sklearn_mono._migrations import migrate

T = TypeVar("T", bound=type)

# Raise this with any change to what a released class stores, and convert the older state in
# `_migrations`.
FORMAT_VERSION = 3

_CLASSES: dict[str, type] = {}


def saved(kind: T) -> T:
    """Allow a dataclass in fitted state."""
    known = _CLASSES.setdefault(kind.__name__, kind)
    if known.__module__ != kind.__module__:
        raise TypeError(f"{known.__module__} already saves a class named {kind.__name__}.")
    _CLASSES[kind.__name__] = kind  # its module may have been reloaded
    return kind


def pack(value: Any) -> Any:
    """Turn each marked object into a dict of its fields, with its class's name under "class"."""
    if type(value) in (list, tuple):
        return type(value)(map(pack, value))
    if type(value) is dict:
        return {key: pack(item) for key, item in value.items()}
    if not is_dataclass(value) or type(value) is not _CLASSES.get(type(value).__name__):
        return value
    plain = {field.name: pack(getattr(value, field.name)) for field in fields(value)}
    return {"class": type(value).__name__, **plain}


def unpack(plain: Any) -> Any:
    """Undo `pack`."""
    if type(plain) in (list, tuple):
        return type(plain)(map(unpack, plain))
    if isinstance(plain, np.ndarray):  # compiled loops would not take a read-only memory map
        return plain if plain.flags.writeable else np.array(plain)
    if type(plain) is not dict:
        return plain
    values = {key: unpack(item) for key, item in plain.items()}
    name = values.get("class")
    if not isinstance(name, str):
        return values
    if name not in _CLASSES:
        raise ValueError(
            f"This saved model holds a {name}, which this release of sklearn_mono does not know. "
            "Open it with the release that saved it, or with a later one."
        )
    del values["class"]
    return _CLASSES[name](**values)


class Saved:
    """Saves its private state as plain values, with a stamp that tells a later release the format.

    Public attributes, which include the user's own parameters, are saved as they are.
    """

    def __getstate__(self) -> dict[str, Any]:
        state = {name: pack(item) if name[0] == "_" else item for name, item in vars(self).items()}
        return {**state, "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this release of "
                f"sklearn_mono reads formats up to {FORMAT_VERSION}. Upgrade sklearn_mono."
            )
        classes = [kind.__name__ for kind in type(self).__mro__]
        for name, item in migrate(classes, state, version, FORMAT_VERSION).items():
            vars(self)[name] = unpack(item) if name[0] == "_" else item
