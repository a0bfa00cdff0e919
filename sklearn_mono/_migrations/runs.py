"""Folders of runs in format 2, whose records have no format number.

A run is in "<digest of the simulator's name, the setting and the seed>.json". Its record has that
name, with a digest of any arguments of a partial, and as "version" a digest of the bytecode of the
one function. It does not say which Python made that bytecode.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any, ClassVar

from sklearn_mono._digests import comparable, digest, setting_key
from sklearn_mono._warn import warn


@dataclass(frozen=True)
class EarlyRuns:
    """The runs that format 2 stored under one name and version."""

    DOUBT: ClassVar[str] = (
        "An earlier release stored them, whose records cannot tell an edit from a new version of "
        "Python."
    )

    name: str
    version: str
    outputs: dict[str, dict[str, Any]]  # by the stem of the file
    has_same_code: bool  # as the simulator for which they were looked up
    has_state: bool  # whether that simulator holds values of which the records say nothing

    @property
    def key(self) -> str:
        """What tells this group from others in the folder."""
        return digest([self.name, self.version])

    def load(self, inputs: dict[str, Any], seed: int) -> dict[str, Any] | None:
        """Give a run's outputs, if it is stored."""
        return self.outputs.get(digest([self.name, setting_key(inputs), seed]))

    def warn_if_ambiguous(self) -> None:
        """Say that the runs may be those of another closure or object of the same name."""
        if self.has_state:
            warn(
                f"The folder memory holds {len(self.outputs)} runs of {self.name} from an earlier "
                "release, which did not record the values in a closure or an object. From now on "
                "they count as runs of this one. If another made them, give a new folder."
            )


def early_runs(folder: Path, simulator: Any) -> list[EarlyRuns]:
    """Read the runs that are stored under the simulator's name, grouped by version."""
    groups: dict[tuple[str, str], dict[str, dict[str, Any]]] = {}
    for path in folder.glob("[0-9a-f]" * 32 + ".json"):
        with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged file is no run
            record = json.loads(path.read_bytes())
            outputs = dict(record["outputs"])
            groups.setdefault((record["simulator"], record["version"]), {})[path.stem] = outputs
    if not groups:
        return []
    name, version, has_state = _identify(simulator)
    # A lambda's name holds its version, so under another Python any lambda might be this one.
    is_known = any(stored == name for stored, _ in groups)
    return [
        EarlyRuns(stored, made_by, outputs, made_by == version, has_state)
        for (stored, made_by), outputs in groups.items()
        if stored
        == (name if is_known else name.replace(f"<lambda>({version})", f"<lambda>({made_by})"))
    ]


def warn_of_shared_seed(n_runs: int) -> None:
    """Say that runs were taken to which format 2, with one replication, gave the same seed."""
    if n_runs > 1:
        warn(
            f"{n_runs} runs are taken from the folder memory, where an earlier release made them "
            "all with one seed. No fit can see their noise, so its intervals would be too narrow. "
            "Raise n_replications, which keeps these runs, or pass common_random_numbers=False to "
            "make new ones."
        )


def _identify(simulator: Any) -> tuple[str, str, bool]:
    """Name a simulator as format 2 did, hash its code, and say whether it holds other values."""
    if isinstance(simulator, partial):
        name, version, has_state = _identify(simulator.func)
        arguments = [*enumerate(simulator.args), *simulator.keywords.items()]
        bound = sorted([str(key), _bound_value(value)] for key, value in arguments)
        has_state |= any(value == "function" for _, value in bound)
        return f"{name}({digest(bound)})", version, has_state
    function = simulator if hasattr(simulator, "__qualname__") else type(simulator).__call__
    code = getattr(function, "__code__", None)
    version = digest(_instructions(code)) if isinstance(code, CodeType) else ""
    name = getattr(simulator, "__qualname__", type(simulator).__qualname__)
    owner = getattr(simulator, "__self__", simulator)
    has_state = bool(getattr(function, "__closure__", None) or getattr(owner, "__dict__", None))
    return (f"{name}({version})" if name.endswith("<lambda>") else name), version, has_state


def _bound_value(value: Any) -> Any:
    try:
        return comparable(value)
    except Exception:  # it cannot be pickled, as a connection cannot
        return type(value).__qualname__


def _instructions(constant: Any) -> Any:
    if isinstance(constant, CodeType):
        return [constant.co_code.hex(), constant.co_names, *map(_instructions, constant.co_consts)]
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else repr(constant)
