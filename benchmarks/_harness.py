"""What the benchmarks share. A module lists in CASES functions from Options to Rows."""

import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Options:
    data: Path | None = None


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = "" if self.met is None else "yes" if self.met else "no"
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} |"


def stopwatch(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(*contenders, rounds=5):
    """Time each function: the median of rounds taken in turn, after one round to warm up."""
    times = [[stopwatch(function) for function in contenders] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0)


def peak_memory(function):
    """Measure the most bytes that a call holds at once, through Python and numpy."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def speedup(work, ours, theirs, target):
    """Report that we must be `target` times as fast."""
    measured = f"{theirs / ours:.3g} times as fast ({seconds(ours)} against {seconds(theirs)})"
    return Row(work, measured, f"at least {target:g}", theirs / ours >= target)


def time_ratio(work, time, reference, limit):
    """Report that something may take at most `limit` times as long."""
    measured = (
        f"{time / reference:.3g} times the time ({seconds(time)} against {seconds(reference)})"
    )
    return Row(work, measured, f"at most {limit:g}", time / reference <= limit)


def memory(work, n_bytes, limit_gib):
    measured = f"{n_bytes / 2**20:,.0f} MiB"
    return Row(work, measured, f"under {limit_gib:g} GiB", n_bytes < limit_gib * 2**30)


def growth(work, large, small, rounds=5):
    """Report the time and memory of a fit to ten times the rows."""
    yield time_ratio(f"{work}, time", *race(large, small, rounds=rounds), 12)
    ratio = peak_memory(large) / peak_memory(small)
    yield Row(f"{work}, memory", f"{ratio:.3g} times", "at most 12", ratio <= 12)
