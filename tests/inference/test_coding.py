import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_mono._inference.coding import TermCoding
from tests.support import generators


@given(generators)
def test_columns_are_orthonormal_and_coefficients_map_back(rng):
    X, weights = rng.normal(5, 1, (12, 3)) * 10.0 ** rng.uniform(-200, 200, 3), rng.random(12)
    for intercept in (True, False):
        coding = TermCoding.of(X, weights, centred=intercept)
        coded = coding.columns(X, intercept=intercept)
        assert_allclose(coded.T * weights @ coded / weights.sum(), np.eye(3 + intercept), atol=1e-9)
        plain = np.c_[np.ones(12), X] if intercept else X
        assert_allclose(plain @ coding.to_user(intercept=intercept), coded, atol=1e-9)


@given(generators)
def test_the_later_of_collinear_columns_goes(rng):
    a, b, dummies = rng.random(30), rng.random(30), np.eye(3)[np.arange(30) % 3]
    X = np.c_[np.full(30, 0.1), a + 1e11, a, dummies, np.zeros(30), b]
    assert_array_equal(TermCoding.of(X, rng.random(30)).kept, [0, 1, 0, 1, 1, 0, 0, 1])


def test_powers_of_a_year_are_not_collinear():
    assert TermCoding.of(np.arange(2000.0, 2021)[:, None] ** [1, 2, 3], np.ones(21)).kept.all()


def test_more_columns_than_rows_and_none():
    X = np.random.default_rng(0).random((3, 5))
    assert_array_equal(TermCoding.of(X, np.ones(3)).kept, [1, 1, 0, 0, 0])
    empty = TermCoding.of(X[:, :0], np.ones(3))
    assert_array_equal(empty.columns(X[:, :0]), np.ones((3, 1)))
    assert_array_equal(empty.to_user(), [[1]])


@given(generators)
def test_a_penalised_coding_gives_the_ridge_on_all_standardised_columns(rng):
    a, b, y = rng.normal(size=(3, 20))
    X = np.c_[a, 1e6 * b, a, a - b, np.full(20, 0.1)]
    coding = TermCoding.of(X, np.ones(20), penalised=True)
    coded = coding.columns(X)
    coef = coding.to_user() @ np.linalg.solve(coded.T @ coded + 3 * coding.ridge(), coded.T @ y)
    Z = (X - X.mean(axis=0))[:, :4] / X.std(axis=0)[:4]
    expected = np.linalg.solve(Z.T @ Z + 3 * np.eye(4), Z.T @ y)
    assert_allclose(coef[1:] * X.std(axis=0), [*expected, 0], atol=1e-9)
    assert coding.rank == 2
