"""Runs of a design on the user's simulator, gathered in a long frame."""

import datetime
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from copy import deepcopy
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sklearn_mono._inputs.frames import (
    column_labels,
    column_of,
    column_of_objects,
    library_of,
    make_table,
    take_rows,
)
from sklearn_mono._inputs.parameters import check_callable, check_option, is_option
from sklearn_mono._limits import SIMULATED_RUNS
from sklearn_mono._migrations.runs import warn_of_shared_seed
from sklearn_mono._numerics.parallel import draw_seed, parallel_stream
from sklearn_mono._typing import Table
from sklearn_mono._warn import warn
from sklearn_mono.design._running.memory import RunMemory, Version
from sklearn_mono.design._running.outputs import ONLY_OUTPUT, Printout, has_failed, read_outputs
from sklearn_mono.design._running.schedule import (
    History,
    ScheduledRun,
    common_seeds,
    has_replications,
    own_seeds,
    read_counts,
    read_points,
    schedule,
    settings_of,
)

SCALARS = (str, datetime.date, datetime.time, datetime.timedelta)  # that frames have a type for


class _RunResult(NamedTuple):
    """The outputs of a run, or its error."""

    outputs: dict[str, Any]
    error: str | None = None


def simulate(
    simulator: Callable[..., Any],
    X: Table,
    n_replications: Any = 1,
    *,
    common_random_numbers: bool | str = "auto",
    existing: Table | None = None,
    memory: Any = None,
    on_change: str = "raise",
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> Table:
    """Run a simulator at each setting of a design, and gather the runs in a long frame.

    No finished run is lost. One that raises, or gives only NaN, becomes a row of NaN outputs, with
    one warning for all. With `memory`, each run is stored as it ends, so a second call makes only
    those that are missing, even after the process was killed. An exception that ends the call,
    such as Ctrl-C, has the frame of the finished runs as its attribute `runs`.

    Parameters
    ----------
    simulator : callable
        ``simulator(**row, seed=seed)`` makes one run, and returns one output or a dict of them.
        An output that is an array stays whole in its cell. The seed is a positive integer below
        2**31.
    X : frame of shape (n_points, n_inputs), or list of dicts
        The settings. The columns of an array are called x0, x1, ... A setting that occurs again
        gets further replications, with other seeds.
    n_replications : int, or array-like of shape (n_points,), default=1
        The number of runs for each row.
    common_random_numbers : "auto" or bool, default="auto"
        Whether all settings get the same seed in a replication. If not, every run has a seed and
        a label in "replication" of its own. "auto" shares seeds unless the study has only one
        replication, where one seed for all would hide the noise from any fit.
    existing : frame, default=None
        The study's earlier runs, as this function returned them. A setting among them gets seeds
        that it has not had. Across both frames, labels are equal exactly where seeds are.
    memory : str, path or None, default=None
        The folder for finished runs. A run is known by its inputs, its seed and the simulator,
        with the values that it holds and the user's code that it calls.
    on_change : {"raise", "reuse", "rerun"}, default="raise"
        What to do if `memory` holds runs of another version of the simulator: say so, take them,
        or make them again and keep the old files.
    n_jobs : int, default=None
        The number of runs at once, through joblib.
    random_state : int, Generator, RandomState or None, default=None
        The source of the seeds. A later call with the same integer gives each replication the same
        seed. With None, the common seeds of `existing` come first, and `memory` keeps the source.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    frame of shape (n_runs, n_columns)
        The new runs, those of each row together: the inputs, "replication", "seed", the outputs
        ("y" for one without a name), and "error" if any run failed. It is a polars frame if `X`
        is one.

    Notes
    -----
    A named tuple, a dataclass, or a Series whose labels are text may stand for the dict of outputs.
    A cell holds a number, a flag, text, a date, a duration, an array, a list, a dict or a Series. A
    frame becomes a dict of its columns, a masked value NaN, and any other object its text, with a
    warning. Each run gets its own copy of the inputs.

    The first replication of every setting starts before any second one, so a study that is cut
    short has still covered its design. If the disk is full, the runs are still in the result.

    Simulators differ by their name, the arguments of `functools.partial`, the variables of a
    closure and the attributes of an object. Versions differ by their code, their defaults and the
    global values that they read. Comments, docstrings, the version of Python, and values that the
    runs themselves change, such as a counter, make no difference.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_mono.design import maximin_design, simulate
    >>> def shop(servers, policy, seed):
    ...     work = np.random.default_rng(seed).exponential(size=100).mean()
    ...     return {"wait": work / servers * (1 if policy == "fifo" else 0.7)}
    >>> bounds = {"servers": range(1, 5), "policy": ["fifo", "spt"]}
    >>> points = maximin_design(4, bounds, latin=True, as_frame=True, random_state=0)
    >>> runs = simulate(shop, points, 3, random_state=0)
    >>> list(runs.columns), len(runs)
    (['servers', 'policy', 'replication', 'seed', 'wait'], 12)
    >>> simulate(shop, points[:1], 2, existing=runs, random_state=0)["replication"].tolist()
    [3, 4]
    """
    is_auto = is_option(common_random_numbers, ["auto"])
    if not (is_auto or isinstance(common_random_numbers, bool | np.bool_)):
        raise ValueError(
            f'common_random_numbers must be "auto", True or False; got {common_random_numbers!r}.'
        )
    check_option("on_change", on_change, ["raise", "reuse", "rerun"])
    X = read_points(X)
    names = column_labels(X)
    counts = read_counts(n_replications, len(X))
    SIMULATED_RUNS.check(sum(counts), "This simulation has")
    _check_signature(simulator, names)
    settings = settings_of(X, names)
    history = History.read(existing, names)

    store = None if memory is None else RunMemory.open(memory, simulator, on_change)
    source = draw_seed(random_state)
    if store is not None and random_state is None:
        source = store.keep_seed(source)
    is_common = has_replications(settings, counts, history) if is_auto else common_random_numbers
    if is_common:
        inherited = history.common_seeds if random_state is None else []
        runs = schedule(settings, counts, lambda _: chain(inherited, common_seeds(source)), history)
    else:
        runs = _schedule_apart(settings, counts, source, history, store if is_auto else None)

    results: dict[int, _RunResult] = {}
    if store is not None:
        recalled = store.recall([(run.inputs, run.seed) for run in runs])
        results = {i: _RunResult(outputs) for i, outputs in enumerate(recalled) if outputs}
    version = None if store is None else store.version
    try:
        _run_missing(simulator, runs, results, version, n_jobs, verbose)
        frame, remarks = _long_frame(X, [(run, results[i]) for i, run in enumerate(runs)])
        for remark in remarks:
            warn(remark)
        _warn_of_failures(runs, results)
    except BaseException as error:
        vars(error)["runs"] = _long_frame(X, [(runs[i], results[i]) for i in sorted(results)])[0]
        error.add_note(
            f"{len(results)} of {len(runs)} runs had ended. They are in the attribute runs of "
            "this exception, which at a prompt is sys.last_value.runs."
        )
        raise
    return frame


def _check_signature(simulator: Any, names: list[str]) -> None:
    check_callable("simulator", simulator)
    try:
        signature = inspect.signature(simulator, follow_wrapped=False)
    except (TypeError, ValueError):  # a compiled function may have none
        return
    try:
        signature.bind(**dict.fromkeys([*names, "seed"]))
    except TypeError as error:
        raise ValueError(
            f"The simulator must take the columns of X and a seed by keyword, as in "
            f"simulator({', '.join(names)}, seed), but: {error}."
        ) from error


def _schedule_apart(
    settings: list[dict[str, Any]],
    counts: list[int],
    source: int,
    history: History,
    store: RunMemory | None,
) -> list[ScheduledRun]:
    """Give each run a seed of its own, unless `store` has it under the first common seed."""
    shared = next(common_seeds(source))

    def seeds_for(inputs: dict[str, Any]) -> Iterator[int]:
        if store is not None and store.has_early_run(inputs, shared):
            yield shared
        yield from own_seeds(source, inputs)

    runs = schedule(settings, counts, seeds_for, history)
    warn_of_shared_seed(sum(run.seed == shared for run in runs))
    return runs


# Making the runs


def _run_missing(
    simulator: Callable[..., Any],
    runs: list[ScheduledRun],
    results: dict[int, _RunResult],
    version: Version | None,
    n_jobs: int | None,
    verbose: int,
) -> None:
    """Add each run to `results` as it ends."""
    from tqdm.auto import tqdm

    # Replication by replication, so that a study that is cut short has covered the design.
    missing = sorted(set(range(len(runs))) - set(results), key=lambda i: (runs[i].turn, i))
    # The first run is also watched in its worker, which may have a copy of the simulator.
    tasks = ((i, runs[i], i == missing[0]) for i in missing)
    stream = parallel_stream(partial(_run, simulator, version), tasks, n_jobs, in_order=False)
    n_unstored = 0
    bar = tqdm(total=len(runs), initial=len(results), desc="Runs", disable=not verbose)
    with bar, closing(stream), version.watching(simulator) if version else nullcontext():
        for i, result in stream:
            results[i] = result
            if version is not None and result.error is None:  # a remote worker has other disks
                n_unstored += not version.store(runs[i].inputs, runs[i].seed, result.outputs)
            bar.update()
    if n_unstored:
        warn(
            f"{n_unstored} runs could not be written to the folder memory, whose disk may be full. "
            "They are in the result: save that."
        )


def _run(
    simulator: Callable[..., Any], version: Version | None, task: tuple[int, ScheduledRun, bool]
) -> tuple[int, _RunResult]:
    """Make a run and store it, in the worker: the process that asked for it may be gone."""
    position, run, is_watched = task

    def outputs_at(inputs: dict[str, Any]) -> dict[str, Any]:
        return read_outputs(simulator(**deepcopy(inputs), seed=run.seed))

    with version.watching(simulator) if version and is_watched else nullcontext():
        outputs, error = attempt(outputs_at, run.inputs)
        if error is not None:
            return position, _RunResult({}, str(error))
        if has_failed(outputs):
            return position, _RunResult(dict.fromkeys(outputs), "only NaN as outputs")
        if version is not None:
            version.store(run.inputs, run.seed, outputs)
    return position, _RunResult(outputs)


def attempt(simulator: Callable[[Any], Any], setting: Any) -> tuple[Any, Exception | None]:
    """Give the result or the error of a run, so that a failure costs only itself."""
    try:
        return simulator(setting), None
    except (Exception, SystemExit) as error:
        # Not every exception can be rebuilt in the parent process, and that would end all runs.
        failure = RuntimeError(f"{type(error).__name__}: {error}")
        failure.__cause__ = error
        return None, failure


def _warn_of_failures(runs: list[ScheduledRun], results: dict[int, _RunResult]) -> None:
    if failed := sorted(i for i, result in results.items() if result.error is not None):
        first = runs[failed[0]]
        warn(
            f"{len(failed)} of {len(runs)} runs failed, the first at {first.inputs} and "
            f"seed={first.seed} with {results[failed[0]].error}. Their outputs are NaN, and the "
            'column "error" says why. Drop them before a fit, or with memory call again to retry.'
        )


# The frame


def _long_frame(
    X: Table, finished: Sequence[tuple[ScheduledRun, _RunResult]]
) -> tuple[Table, list[str]]:
    """Give each run a row: its inputs, replication and seed, its outputs, and any error.

    With the frame come remarks on any output that it does not hold as it was returned.
    """
    rows = np.array([run.row for run, _ in finished], dtype=np.intp)
    inputs = take_rows(X, rows)
    columns = {name: column_of(inputs, j) for j, name in enumerate(column_labels(X))}
    columns["replication"] = np.array([run.replication for run, _ in finished], dtype=np.int64)
    columns["seed"] = np.array([run.seed for run, _ in finished], dtype=np.int64)

    errors = [result.error for _, result in finished]
    reserved = ["error"] if any(errors) else []
    names = dict.fromkeys(name for _, result in finished for name in result.outputs)
    remarks = []
    for name in names or [ONLY_OUTPUT]:
        values = [result.outputs.get(name) for _, result in finished]
        if name == "seed" and all(_echoes_seed(*pair) for pair in finished):
            continue
        label = name
        while label in columns or label in reserved or (label != name and label in names):
            label += "_output"
        if label != name:
            remarks.append(
                f"The output {name!r} has the name of another column, so it is called {label!r}."
            )
        if any(isinstance(value, Printout) for value in values):
            remarks.append(
                f"The output {name!r} is an object of which only the text is kept. Return its "
                "numbers, arrays or dates instead."
            )
        columns[label] = _column(values, library_of(X))
    if any(errors):
        columns["error"] = errors
    return make_table(columns, library_of(X)), remarks


def _echoes_seed(run: ScheduledRun, result: _RunResult) -> bool:
    return np.array_equal(result.outputs.get("seed", run.seed), run.seed)


def _column(values: list[Any], library: str | None) -> Any:
    """Hold numbers in an array, with NaN for a missing one, and anything else whole in its cell."""
    if all(value.size == 1 for value in values if isinstance(value, np.ndarray)):
        values = [value.item() if isinstance(value, np.ndarray) else value for value in values]
    present = [value for value in values if value is not None]
    if all(isinstance(value, int | float) for value in present):
        return np.array([math.nan if value is None else value for value in values])

    kinds = {(type(value), getattr(value, "tzinfo", None)) for value in present}
    if len(kinds) == 1 and isinstance(present[0], SCALARS):
        return [str(value) if isinstance(value, Printout) else value for value in values]
    return column_of_objects(values, library)
