import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono.datasets import make_deadline_jobs
from sklearn_mono.datasets._deadline import INPUTS, MAX_JOBS, _decode, _simulate


def one_run(inputs, uniforms):
    """Jump from event to event, with a list of waiting jobs and one of busy servers."""
    gap, work, seen, cut, supplied, luck = np.split(uniforms, MAX_JOBS * np.arange(1, 6))
    deadline = np.cumsum(-inputs["spacing"] * np.log(1 - gap))
    duration = (0.7 + 0.6 * work) / inputs["speed"]
    notice = inputs["notice"] * (0.8 + 0.4 * seen) * (1 - 0.6 * cut * inputs["late_notice"])
    supplies = deadline - inputs["supply"] * (0.8 + 0.4 * supplied)
    ready = np.max(
        [deadline - notice + inputs["reaction"], supplies, deadline - inputs["window"]], 0
    )
    waiting, busy, luck = list(range(int(inputs["jobs"]))), [], iter(luck)
    now, stock = ready.min(), inputs["stock"]
    while now < np.inf:
        busy = [end for end in busy if end > now]
        for job in list(waiting):
            in_time = ready[job] <= now <= deadline[job] - duration[job]
            if in_time and stock and len(busy) < inputs["servers"]:
                used = min(stock, inputs["copies"])
                stock -= used
                busy.append(now + duration[job])
                ready[job] = busy[-1] + inputs["reaction"]
                if next(luck) < 1 - (1 - inputs["success"]) ** used:
                    waiting.remove(job)
        now = min(time for time in [*busy, *ready, np.inf] if time > now)
    return len(waiting)


def test_agrees_with_one_run_at_a_time():
    rng = np.random.default_rng(0)
    inputs, uniforms = _decode(rng.random((300, 12))), rng.random((300, 90))
    slow = [one_run({k: v[i, 0] for k, v in inputs.items()}, uniforms[i]) for i in range(300)]
    assert_array_equal(_simulate(inputs, uniforms), slow)


def test_the_default_design_has_the_papers_form():
    data = make_deadline_jobs(random_state=0)
    X, y = data.data, data.target
    assert X.shape == (1200, 13)
    assert [len(set(column)) for column in X.T] == [2, *[120] * 5, 2, *[120] * 5, 11]
    assert ((data.bounds[:, 0] <= X) & (data.bounds[:, 1] >= X)).all()
    assert ((y >= 0) & (y <= X[:, 12]) & (y == y.round())).all()
    assert np.count_nonzero(data.monotonic_cst) == 11
    assert len(set(data.replication)) == 1200
    assert_array_equal(make_deadline_jobs(random_state=0).target, y)


def test_the_losses_are_as_ahrens_describes_his():
    runs = np.array([make_deadline_jobs(random_state=k).target.reshape(-1, 10) for k in range(10)])
    means, error = runs.mean(axis=2), np.sqrt(runs.var(axis=2, ddof=1).mean() / 10)
    assert_allclose([means.mean(), means.max(axis=1).mean(), error], [0.96, 6.6, 0.22], rtol=0.15)


@pytest.mark.parametrize("name", [name for name, (*_, sign) in INPUTS.items() if sign])
def test_mean_losses_have_the_stated_direction(name):
    j = list(INPUTS).index(name)
    X = np.repeat(np.random.default_rng(0).random((8, 12)), 3, axis=0)
    X[:, j] = np.tile([0, 0.5, 1], 8)
    data = make_deadline_jobs(X, n_replications=200, common_random_numbers=True, random_state=0)
    steps = data.monotonic_cst[j] * np.diff(data.target.reshape(8, 3, 200), axis=1)
    assert (steps.mean(axis=2) >= -3 * steps.std(axis=2) / np.sqrt(200)).all()
    assert steps.mean() > 0


def test_its_own_frame_is_a_design():
    first = make_deadline_jobs(n_points=5, n_replications=1, random_state=0, as_frame=True)
    again = make_deadline_jobs(first.data.iloc[:, ::-1], n_replications=1, random_state=0)
    assert_allclose(again.data, first.data)
    assert_array_equal(again.target, first.target)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": np.zeros((2, 3))}, "3 columns"),
        ({"X": np.full((2, 12), 2)}, "late_notice"),
        ({"n_replications": 0}, "n_replications"),
        ({"n_points": 10**9}, "limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_deadline_jobs(**arguments)
