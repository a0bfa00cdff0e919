import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import PolynomialFeatures

from sklearn_mono import ConstrainedBasisRegressor, ConstrainedQuadraticRegressor
from tests.support import central_differences, generators


@given(generators)
def test_condition_5_on_a_quadratic_basis_is_condition_6(rng):
    X, y = rng.uniform(-1, 1, (25, 2)), rng.normal(size=25)
    expand = PolynomialFeatures(include_bias=False).fit(X)
    slopes = central_differences(expand.transform, np.array([[-1.0, -1], [1, 1]]), step=1)
    model = ConstrainedBasisRegressor(
        {"a": 1, "b": -1},
        slope_lower=pd.DataFrame(slopes.min(axis=0), columns=["a", "b"]),
        slope_upper=slopes.max(axis=0),
    ).fit(expand.transform(X), y)
    quadratic = ConstrainedQuadraticRegressor([1, -1], bounds=(-1, 1)).fit(X, y)
    assert_allclose(model.predict(expand.transform(X)), quadratic.predict(X), atol=1e-6)
    assert_allclose(model.min_slope_, quadratic.min_slope_, atol=1e-6)


@given(generators)
def test_plain_signs_and_unbounded_slopes_bind_the_coefficients(rng):
    X, y = rng.normal(size=(20, 4)) * [1, 1e4, 1e-4, 1], rng.normal(size=20)
    expected = LinearRegression(positive=True).fit(-X, y).predict(-X)
    for slopes in [{}, {"slope_lower": np.zeros(4), "slope_upper": np.full(4, np.inf)}]:
        model = ConstrainedBasisRegressor(-1, **slopes).fit(X, y)
        assert (model.coef_ <= 0).all()
        assert_allclose(model.predict(X), expected, atol=1e-7)


def test_a_slope_without_any_bound_gets_no_coefficient():
    X = np.random.default_rng(0).normal(size=(20, 2))
    model = ConstrainedBasisRegressor(1, slope_lower=[1, -np.inf], slope_upper=[1, np.inf])
    assert model.fit(X, X.sum(axis=1)).coef_[1] == 0


@pytest.mark.parametrize("n", [1, 5])
def test_constant_columns_and_one_row(n):
    model = ConstrainedBasisRegressor(1).fit(np.ones((n, 2)), np.arange(n))
    assert_allclose(model.predict([[3, 4]]), (n - 1) / 2)


@pytest.mark.parametrize(
    ("signs", "lower", "upper", "message"),
    [
        (1, [0, 0], None, "slope_upper must be"),
        (1, [0], [1], "each of the 2 columns"),
        (1, [0, 2], [1, 1], "column 1 in input 0 has the empty range"),
        (1, [0, 0], np.ones((2, 2)), "one column per input"),
        ("auto", [0, 0], [1, 1], "State the signs"),
        ([1, 1], [0, 0], [1, 1], "2 signs for 1 inputs"),
    ],
)
def test_bad_input(signs, lower, upper, message):
    with pytest.raises(ValueError, match=message):
        ConstrainedBasisRegressor(signs, slope_lower=lower, slope_upper=upper).fit(
            np.eye(2), [0, 1]
        )
