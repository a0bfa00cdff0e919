"""The tools, given a model of several outputs or of a curve."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from sklearn_mono import EGLSRegressor, MultiOutputEmulator, StochasticKrigingRegressor
from sklearn_mono.design import max_variance_points
from sklearn_mono.inspection import (
    ProfileDisplay,
    SensitivityDisplay,
    ValidationDisplay,
    monotonicity_violation,
    sobol_indices,
)
from sklearn_mono.model_selection import compare

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.random((40, 2)), columns=["a", "b"])
SLOPES = np.array([[2, 0, 1], [1, -100, 0]])
Y = pd.DataFrame(X.to_numpy() @ SLOPES + rng.normal(0, 0.01, (40, 3)), columns=list("uvw"))
BOUNDS = dict.fromkeys(X, (0, 1))
NAMED = MultiOutputEmulator(EGLSRegressor())
CURVE = MultiOutputEmulator(EGLSRegressor(), grid=[10, 20, 30])


def test_indices_by_output_and_over_all():
    indices = sobol_indices(clone(NAMED).fit(X, Y), BOUNDS, random_state=0)
    for name, truth in {"u": [0.8, 0.2], "v": [0, 1], "w": [1, 0]}.items():
        assert_allclose(indices[name].first_order, truth, atol=0.01)
        assert_allclose(indices[name].total_order_interval.T, [truth, truth], atol=0.02)
    assert_allclose(indices.total_order, [0.6, 0.4], atol=0.01)
    assert "over 3 outputs" in repr(indices)

    display = SensitivityDisplay.from_estimator(clone(CURVE).fit(X, Y), BOUNDS, random_state=0)
    assert_allclose(display.indices.total_order, [0, 1], atol=0.01)  # the variances are added
    assert_allclose(display.indices[10].total_order, [0.8, 0.2], atol=0.01)


def test_a_constant_output_has_no_indices_and_no_say():
    indices = sobol_indices(lambda t: np.c_[2 * t["a"] + t["b"], np.ones(len(t))], BOUNDS)
    assert np.isnan(indices[1].total_order).all()
    assert_allclose(indices.total_order, [0.8, 0.2], atol=0.003)


def test_violations_have_a_row_for_each_output():
    model = MultiOutputEmulator(LinearRegression()).fit(X, Y)
    falls = np.abs(SLOPES.T) * np.ptp(X.to_numpy(), axis=0)
    assert_allclose(monotonicity_violation(model, X, -1), falls * (SLOPES.T > 0), atol=0.02)
    found = monotonicity_violation(model, X, {"u": {"b": -1}, "v": [0, 1]})
    assert_allclose(found, falls * [[0, 1], [0, 1], [0, 0]], atol=0.02)


def test_a_comparison_by_output_equals_that_of_each_alone():
    gappy = Y.assign(u=Y["u"].mask(Y.index == 3), fixed=1.0)
    by_name = MultiOutputEmulator(dict.fromkeys(gappy, EGLSRegressor()))
    params = {"sample_weight": np.arange(40) % 3}
    result = compare({"ours": by_name}, X, gappy, monotonic_cst={"v": 1}, params=params)
    alone = compare({"ours": EGLSRegressor()}, X, Y["v"], monotonic_cst=1, params=params)
    for heading in ["rmse", "coverage", "violation"]:
        assert_allclose(getattr(result["v"], heading), getattr(alone, heading))
    relative = [result[name].rmse[0] / Y[name].std() for name in Y]
    assert result.rmse[0] == pytest.approx(np.linalg.norm(relative) / 2, rel=0.2)
    assert "standard deviations" in repr(result)


def test_curves_in_cells_are_compared_in_their_own_unit():
    cells = pd.Series(list(Y.to_numpy()))
    result = compare({"ours": CURVE, "peer": LinearRegression()}, X, cells, cv=2)
    squares = [result[position].rmse ** 2 for position in [10, 20, 30]]
    assert_allclose(result.rmse**2, np.mean(squares, axis=0))
    assert np.isnan(result.coverage).tolist() == [False, True]


def test_new_points_go_where_any_output_is_unknown():
    x = np.linspace(0, 1, 21)[:, None]
    waves = np.sin(9 * x + [0, 1]) * [1, 1000]
    waves[3:8, 0] = waves[13:18, 1] = np.nan
    kriging = StochasticKrigingRegressor(kernel="matern52", random_state=0)
    points = max_variance_points(MultiOutputEmulator(kriging).fit(x, waves), 2, [(0, 1)])
    assert_allclose(np.sort(points.ravel()), [0.25, 0.75], atol=0.05)


def test_profiles_have_a_row_for_each_output():
    model = clone(NAMED).fit(X, Y)
    display = ProfileDisplay.from_estimator(
        {"ours": model, "peer": LinearRegression().fit(X, Y)}, X
    )
    assert [panel.get_ylabel() for panel in display.axes_[::2]] == list("uvw")
    slopes = [np.polyfit(*line.get_data(), 1)[0] for line in display.lines_["ours"]]
    assert_allclose(slopes, SLOPES.T.ravel(), atol=0.02)
    assert all(len(panel.collections) == 1 for panel in display.axes_)
    with pytest.raises(ValueError, match=r"have \[3, 1\] outputs"):
        ProfileDisplay.from_estimator({"all": model, "one": model["u"]}, X)


def test_a_curve_is_drawn_whole_with_its_bands():
    model = clone(CURVE).fit(X, Y)
    display = ProfileDisplay.from_estimator(model, X, center=[0.5, 0.25], lw=3)
    line = display.axes_[0].get_lines()[1]
    assert (line.get_label(), line.get_linewidth()) == ("a = 0.5", 3)
    assert_allclose(line.get_data(), [[10, 20, 30], [0.5, 0.25] @ SLOPES], atol=0.02)
    assert [len(panel.collections) for panel in display.axes_] == [3, 3]


def test_validation_has_a_row_for_each_output_and_one_for_a_curve():
    gappy = Y.assign(u=Y["u"].mask(Y.index == 3))
    display = ValidationDisplay.from_estimator(NAMED, X, gappy, 2)
    assert [len(runs.get_offsets()) for runs in display.scatters_[::2]] == [39, 40, 40]
    assert_allclose(display.y_pred, Y, atol=0.05)
    assert display.real_coverage.shape == (3, 10)
    display = ValidationDisplay.from_estimator(CURVE, X, gappy, 2)
    assert [len(runs.get_offsets()) for runs in display.scatters_] == [119, 119]
