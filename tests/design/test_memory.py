"""A folder gives a simulator its own runs, and never those of another one or of an old version."""

import importlib
import json
import sys
from functools import partial

import pandas as pd
import pytest

from sklearn_mono.design import simulate

LINE = pd.DataFrame({"x": [1, 2]})
IMPORTS = """
import collections, dataclasses, enum, functools, itertools, logging, threading, types
import numpy as np, pandas as pd, scipy.stats
"""


def defined(source, *arguments):
    """Give the names that a script or a notebook cell would define."""
    names = {"__name__": "__main__"}
    exec(IMPORTS + source.replace("FILL", "%s") % arguments, names)
    return names


@pytest.fixture
def outputs(tmp_path):
    def run(simulator, X=LINE, **options):
        return simulate(simulator, X, memory=tmp_path, random_state=0, **options)["y"].tolist()

    return run


def n_stored(folder):
    return len(list(folder.glob("*.json")))


SHOP = """
@dataclasses.dataclass
class Shop:
    factor: int
    def __call__(self, x, seed): return self.factor * x
    def run(self, x, seed): return self.factor * x
"""
RULE = "def under(x, seed, rule): return rule(x)\n"
OTHER_SIMULATORS = [
    "def make(k):\n def f(x, seed): return k * x\n return f\nsimulator = make(FILL)",
    SHOP + "simulator = Shop(FILL)",
    SHOP + "simulator = Shop(FILL).run",
    "class S:\n __slots__ = 'k'\n def __call__(s, x, seed): return s.k * x\n"
    "simulator = S()\nsimulator.k = FILL",
    "class S:\n def __call__(s, x, seed): return s.k * x\n"
    "simulator = S()\nsimulator.k, simulator.lock = FILL, threading.Lock()",
    RULE + "simulator = functools.partial(under, rule=lambda x: FILL * x)",
    "def f(x, seed, k): return k * x\nsimulator = functools.partial(f, k=FILL)",
    "simulator = lambda x, seed: FILL * x",
    "simulator = lambda x, seed, k=FILL: k * x",
]


@pytest.mark.parametrize("source", OTHER_SIMULATORS)
@pytest.mark.parametrize("on_change", ["raise", "reuse"])
def test_simulators_that_share_a_folder_keep_their_own_runs(outputs, tmp_path, source, on_change):
    for k in [2, 3, 2, 3]:
        assert outputs(defined(source, k)["simulator"], on_change=on_change) == [k, 2 * k]
    assert n_stored(tmp_path) == 4


EDITS = [
    "def simulator(x, seed): return FILL * x",
    "def simulator(x, seed, k=FILL): return k * x",
    "def simulator(x, seed, *, k=FILL): return k * x",
    "K = FILL\ndef simulator(x, seed): return sum(K for _ in range(x))",
    "K = FILL\nsimulator = lambda x, seed: K * x",
    "K = {'a': [FILL], 'n': 0}\ndef simulator(x, seed):\n K['n'] += 1\n return K['a'][0] * x",
    "K = np.r_[np.zeros(5000), FILL, np.zeros(5000)]\ndef simulator(x, seed): return K.sum() * x",
    "K = pd.DataFrame({'k': [FILL], 't': ['a']})\ndef simulator(x, seed): return K['k'][0] * x",
    "K = scipy.stats.norm(FILL)\ndef simulator(x, seed): return K.mean() * x",
    "K = types.SimpleNamespace(k=FILL)\ndef simulator(x, seed): return K.k * x",
    "K = {i: [i, FILL] for i in range(999)}\ndef simulator(x, seed): return K[7][1] * x",
    "K = FILL\nfor _ in range(3000): K = [K]\n"
    "def simulator(x, seed):\n k = K\n while type(k) is list: k = k[0]\n return k * x",
    "class K(enum.Enum): A = FILL\ndef simulator(x, seed): return K.A.value * x",
    "def g(n): return g(n - 1) + FILL if n else 0\ndef simulator(x, seed): return g(x)",
    "@functools.cache\ndef g(): return FILL\ndef simulator(x, seed): return g() * x",
    "class G:\n @property\n def k(s): return FILL\nclass H(G): pass\n"
    "def simulator(x, seed): return H().k * x",
    "class S:\n K = FILL\n def __call__(s, x, seed): return s.K * x\nsimulator = S()",
    "def logged(f):\n @functools.wraps(f)\n def g(**row): return f(**row)\n return g\n"
    "@logged\ndef simulator(x, seed): return FILL * x",
    "def log(f): return lambda **row: f(**row)\n@log\ndef simulator(x, seed): return FILL * x",
    "@np.errstate(all='ignore')\ndef simulator(x, seed): return FILL * x",
    RULE + "def g(x): return FILL * x\nsimulator = functools.partial(under, rule=g)",
]


@pytest.mark.parametrize("source", EDITS)
def test_an_edit_needs_a_decision(outputs, tmp_path, source):
    old, new = (defined(source, k)["simulator"] for k in [2, 3])
    assert outputs(old) == outputs(defined(source, 2)["simulator"]) == [2, 4]
    with pytest.raises(ValueError, match=r"another version.*differs in.*on_change"):
        outputs(new)
    assert outputs(new, on_change="reuse") == [2, 4]
    assert outputs(new, on_change="rerun") == outputs(new) == [3, 6]
    assert outputs(old) == [2, 4]
    assert n_stored(tmp_path) == 4


@pytest.mark.parametrize(
    "source",
    [
        "import plant\ndef simulator(x, seed): return plant.K * x",
        "def simulator(x, seed):\n from plant import K\n return K * x",
    ],
)
def test_an_edit_in_another_module_is_seen(outputs, tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(k):
        (tmp_path / "plant.py").write_text(f"K = {k}")
        importlib.invalidate_caches()
        try:
            return outputs(defined(source)["simulator"])
        finally:
            sys.modules.pop("plant", None)

    assert run(2) == run(2) == [2, 4]
    with pytest.raises(ValueError, match="plant"):
        run(3)


def test_an_edit_is_named_also_for_other_settings(outputs):
    outputs(defined(EDITS[3], 2)["simulator"])
    with pytest.raises(ValueError, match="differs in: simulator > K"):
        outputs(defined(EDITS[3], 3)["simulator"], LINE + 5)


def test_a_version_that_finished_no_run_needs_no_decision(outputs):
    with pytest.warns(UserWarning, match="2 of 2 runs failed"):
        outputs(defined(EDITS[0], "typo")["simulator"])
    assert outputs(defined(EDITS[0], 3)["simulator"]) == [3, 6]


COUNTERS = [
    "N = 0\ndef simulator(x, seed):\n global N\n N += 1\n return x",
    "LOG = []\ndef simulator(x, seed):\n LOG.append({'x': x})\n return x",
    "N = collections.Counter()\ndef simulator(x, seed):\n N[x] += 1\n return x",
    "N = itertools.count()\ndef simulator(x, seed):\n next(N)\n return x",
    "def simulator(x, seed):\n simulator.n += 1\n return x\nsimulator.n = 0",
    "def make(n=0):\n def f(x, seed):\n  nonlocal n\n  n += 1\n  return x\n return f\n"
    "simulator = make()",
    "class S:\n n = 0\n def __call__(s, x, seed):\n  S.n += 1\n  s.last = x\n  return x\n"
    "simulator = S()",
    "def f(x, seed, log):\n log.append(x)\n return x\nsimulator = functools.partial(f, log=[])",
    "LOG = logging.getLogger('a')\ndef simulator(x, seed):\n LOG.debug('run')\n return x",
]


@pytest.mark.parametrize("source", COUNTERS)
def test_a_counter_is_no_edit(outputs, tmp_path, source):
    simulator = defined(source)["simulator"]
    outputs(simulator)
    simulator(x=7, seed=1)
    assert outputs(simulator) == outputs(defined(source)["simulator"]) == [1, 2]
    assert n_stored(tmp_path) == 2


def test_a_counter_in_another_process_is_no_edit(outputs, tmp_path):
    simulator = defined(COUNTERS[1])["simulator"]
    outputs(simulator, n_jobs=2)
    simulator(x=7, seed=1)
    assert outputs(simulator) == [1, 2]
    assert n_stored(tmp_path) == 2


def test_comments_and_docstrings_are_no_edit(outputs, tmp_path):
    outputs(defined("def simulator(x, seed): return 2 * x")["simulator"])
    source = "\n\ndef simulator(x, seed):\n 'Double it.'\n # by 2\n return (2*x)"
    assert outputs(defined(source)["simulator"]) == [2, 4]
    assert n_stored(tmp_path) == 2


FACTOR = 2


def scaled(x, seed, rule=abs):
    return FACTOR * rule(x)


def test_a_new_python_is_no_edit_and_hides_none(outputs, tmp_path, monkeypatch):
    simulators = [partial(scaled, rule=rule) for rule in [lambda x: x, lambda x: -x]]
    before = list(map(outputs, simulators))
    for file in tmp_path.glob("*.version"):
        record = json.loads(file.read_text())
        parts = {path: ["other bytecode", *part[1:]] for path, part in record["parts"].items()}
        file.write_text(json.dumps(record | {"python": "cpython-39", "parts": parts}))
        stem = file.stem[:-4] + "0000"
        for old in list(tmp_path.glob(f"{file.stem}*")):
            old.rename(old.with_name(old.name.replace(file.stem, stem)))
    assert list(map(outputs, simulators)) == before == [[2, 4], [-2, -4]]
    assert n_stored(tmp_path) == 4
    monkeypatch.setitem(globals(), "FACTOR", 3)
    with pytest.raises(ValueError, match="FACTOR"):
        outputs(simulators[0])


def test_a_lost_version_file_costs_no_run(outputs, tmp_path):
    outputs(scaled)
    next(tmp_path.glob("*.version")).unlink()
    assert outputs(scaled) == [2, 4]
    assert n_stored(tmp_path) == 2


def test_a_later_format_is_refused(outputs, tmp_path):
    outputs(scaled)
    file = next(tmp_path.glob("*.json"))
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 99}))
    with pytest.raises(ValueError, match="format 99"):
        outputs(scaled)
