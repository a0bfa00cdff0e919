"""A folder that holds each finished run in a file of its own.

A run is in "<simulator>-<version>-<run>.json", where each of the three is a digest. The file
"<simulator>-<version>.version" has the fingerprint of that version. A file appears whole or not at
all, so any number of processes may write, and may be killed.
"""

import json
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from sklearn_mono._digests import digest, setting_key
from sklearn_mono._migrations.runs import EarlyRuns, early_runs
from sklearn_mono._saved import FORMAT_VERSION
from sklearn_mono.design._running.fingerprint import Fingerprint, Part, name_of
from sklearn_mono.design._running.outputs import from_json, has_failed, to_json

SEED_FILE = "seed.json"


@dataclass(frozen=True)
class Version:
    """One version of a simulator, and the files of its runs."""

    folder: Path
    stem: str  # with which the names of its files begin
    fingerprint: Fingerprint
    changing: list[str] = field(default_factory=list)  # parts that runs change, like a counter
    adopted: list[str] = field(default_factory=list)  # the groups of `EarlyRuns` that it made

    @classmethod
    def read(cls, folder: Path, stem: str) -> "Version":
        """Read a version's file. If that is lost, the version equals no other."""
        if (record := _read_record(folder / f"{stem}.version")) is None:
            return cls(folder, stem, Fingerprint("", {}))
        parts = {path: Part(*part) for path, part in record["parts"].items()}
        fingerprint = Fingerprint(record["python"], parts)
        return cls(folder, stem, fingerprint, record["changing"], record["adopted"])

    def write(self) -> None:
        """Write the version's file, with all that other processes have noted in it."""
        stored = Version.read(self.folder, self.stem)
        record = {
            "format": FORMAT_VERSION,
            "changing": sorted({*self.changing, *stored.changing}),
            "adopted": sorted({*self.adopted, *stored.adopted}),
            **asdict(self.fingerprint),
        }
        with suppress(OSError):  # the runs then cannot be written either, which is reported
            _write(self.folder / f"{self.stem}.version", record)

    def path(self, inputs: dict[str, Any], seed: int) -> Path:
        """Name the file of a run."""
        return self.folder / f"{self.stem}-{digest([setting_key(inputs), seed])}.json"

    def load(self, inputs: dict[str, Any], seed: int) -> dict[str, Any] | None:
        """Give a run's outputs, if it is stored."""
        record = _read_record(self.path(inputs, seed))
        return None if record is None else from_json(record["outputs"])

    def store(self, inputs: dict[str, Any], seed: int, outputs: dict[str, Any]) -> bool:
        """Store a run unless it is there already, and say whether it now is."""
        path = self.path(inputs, seed)
        if _read_record(path) is None:
            record = {"inputs": inputs, "seed": seed, "outputs": to_json(outputs)}
            try:
                _write(path, {"format": FORMAT_VERSION, **record})
            except OSError:
                return False
        return True

    @contextmanager
    def watching(self, simulator: Any) -> Iterator[None]:
        """Note the parts of the simulator that its runs change, since those are no edits."""
        before = Fingerprint.of(simulator)
        try:
            yield
        finally:
            if changed := before.differences(Fingerprint.of(simulator), self.changing):
                replace(self, changing=changed).write()


@dataclass(frozen=True)
class RunMemory:
    """What a folder holds for one simulator."""

    version: Version  # under which new runs are stored
    own: list[Version | EarlyRuns]  # the runs of the simulator as it is now
    outdated: list[Version | EarlyRuns]  # those of its other versions, the latest first
    edits: list[str]  # what has changed since the latest of those
    on_change: str

    @classmethod
    def open(cls, memory: Any, simulator: Any, on_change: str) -> "RunMemory":
        """Sort the folder's runs into the simulator's own, outdated ones, and those of others."""
        folder = _make_folder(memory)
        name = digest(name_of(simulator))[:8]
        now = Fingerprint.of(simulator)
        stems = {path.name.rpartition("-")[0] for path in folder.glob(f"{name}-*-*.json")}
        files = sorted(folder.glob(f"{name}-*.version"), key=os.path.getmtime, reverse=True)
        early = {group.key: group for group in early_runs(folder, simulator)}

        # Versions with other digests may equal this one, but for parts that the runs change.
        fresh = Version(folder, f"{name}-{digest(asdict(now))[:16]}", now)
        same: list[Version] = []
        own: list[Version | EarlyRuns] = []
        outdated: list[Version | EarlyRuns] = []
        edits: list[str] = []
        for stem in dict.fromkeys([*(path.stem for path in files), *sorted(stems)]):
            version = Version.read(folder, stem)
            if stem == fresh.stem:
                version = replace(version, fingerprint=now)
            held: list[Version | EarlyRuns] = [version] * (stem in stems)
            held += [early.pop(key) for key in version.adopted if key in early]
            differences = now.differences(version.fingerprint, set(version.changing))
            if not differences:
                same.append(version)
                own += held
            elif held and not now.binds_other_values(version.fingerprint, differences):
                outdated += held
                edits = edits or differences

        for group in early.values():
            (own if group.has_same_code else outdated).append(group)
        version = same[0] if same else fresh
        return cls(version, own, outdated, edits, on_change)

    def keep_seed(self, seed: int) -> int:
        """Give the seed of an earlier call that had no `random_state`, or else store this one."""
        path = self.version.folder / SEED_FILE
        if isinstance(earlier := _read(path), int):
            return earlier
        _write(path, seed)
        return seed

    def has_early_run(self, inputs: dict[str, Any], seed: int) -> bool:
        """Whether a run can be taken from a file of an earlier format."""
        return _load_first(self._early, inputs, seed) is not None

    def recall(self, runs: list[tuple[dict[str, Any], int]]) -> list[dict[str, Any] | None]:
        """Give the stored outputs for each pair of inputs and seed, and get ready to store more."""
        found = [_load_first(self._sources, *run) for run in runs]
        if self.on_change == "raise" and self.outdated:
            missing = (run for run, outputs in zip(runs, found, strict=True) if outputs is None)
            # Once this version has runs, the old ones matter only if they hold a run that it lacks.
            if not self.own or any(_load_first(self.outdated, *run) for run in missing):
                raise self._refusal()
        for group in self._early:
            if group.key not in self.version.adopted:
                group.warn_if_ambiguous()
        replace(self.version, adopted=[group.key for group in self._early]).write()
        return found

    @property
    def _sources(self) -> list[Version | EarlyRuns]:
        """Where runs may be taken from."""
        return self.own + self.outdated if self.on_change == "reuse" else self.own

    @property
    def _early(self) -> list[EarlyRuns]:
        return [source for source in self._sources if isinstance(source, EarlyRuns)]

    def _refusal(self) -> ValueError:
        shown = "; ".join(self.edits[:3]) + ("; and more" if self.edits[3:] else "")
        cause = f"It differs in: {shown}." if self.edits else EarlyRuns.DOUBT
        return ValueError(
            f"The folder {str(self.version.folder)!r}, given as memory, holds runs of another "
            f"version of this simulator. {cause} If its results are the same, pass "
            'on_change="reuse" to take those runs. If not, pass on_change="rerun" to make them '
            "again, which keeps the old files, or give another folder."
        )


def _load_first(
    sources: Sequence[Version | EarlyRuns], inputs: dict[str, Any], seed: int
) -> dict[str, Any] | None:
    """Give a run's outputs from the first source that has them."""
    stored = (source.load(inputs, seed) for source in sources)
    return next((outputs for outputs in stored if outputs and not has_failed(outputs)), None)


def _make_folder(memory: Any) -> Path:
    """Make the folder, and see before any run that it can be written to."""
    if not isinstance(memory, str | os.PathLike):
        raise ValueError(f"memory must be None or the path of a folder; got {memory!r}.")
    folder = Path(memory).expanduser().resolve()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"memory must be a folder that can be made: {error}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ValueError(f"memory is {str(folder)!r}, which is read-only. Give another folder.")
    return folder


def _read_record(path: Path) -> dict[str, Any] | None:
    record = _read(path)
    if not isinstance(record, dict) or "format" not in record:
        return None
    if record["format"] > FORMAT_VERSION:
        raise ValueError(
            f"{str(path)!r} is in format {record['format']}, which a later release wrote. Upgrade "
            "sklearn-mono, or give another folder as memory."
        )
    return record


def _read(path: Path) -> Any:
    """Read a file. One that is missing or damaged gives None."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def _write(path: Path, value: Any) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w") as file:
            json.dump(value, file, default=str, skipkeys=True)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
