"""The examples and the simulation study of Golchi et al. (2014), sections 6 and 7."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval2d
from scipy.stats import qmc

from sklearn_mono import MonotoneGPRegressor

# Golchi et al. draw two derivative points on each side of a test point, but give no distances.
OFFSETS = np.array([-0.08, -0.04, 0.04, 0.08])


@dataclass(frozen=True)
class Case:
    """Training runs, test points with their true values, and the published derivative points."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    derivative_points: dict

    @classmethod
    def of(cls, function, X, X_test, derivative_points=None):
        points = crosses(X_test) if derivative_points is None else derivative_points
        return cls(X, function(*X.T), X_test, function(*X_test.T), points)

    def score(self, prediction, interval):
        """Find the three published measures: RMSE, mean width of the intervals, and coverage."""
        low, high = interval.T
        rmse = np.sqrt(np.mean((prediction - self.y_test) ** 2))
        return rmse, np.mean(high - low), np.mean((low <= self.y_test) & (self.y_test <= high))


def crosses(X):
    """Put the derivative points of each input along its axis, around each row, in the unit box."""
    points = {}
    for j, axis in enumerate(np.eye(X.shape[1])):
        around = X[:, None] + OFFSETS[:, None] * axis
        points[j] = np.clip(around.reshape(-1, X.shape[1]), 0, 1)
    return points


def published_model(case, *, monotone=True, **settings):
    """Make the model as published, or the unconstrained one that it is compared with."""
    published = {
        "noise": 0,
        "warping": None,
        "hyperprior": "chi2",
        "inference": "scmc",
        "normalize": False,
        "derivative_points": case.derivative_points if monotone else "auto",
    }
    return MonotoneGPRegressor(1 if monotone else None, **published | settings)


def example_1():
    """Sample log(20 x + 1) at seven points, with a gap that holds ten derivative points."""
    X, X_test = np.c_[[0, 0.1, 0.2, 0.3, 0.4, 0.9, 1]], np.c_[np.linspace(0, 1, 50)]
    return Case.of(lambda x: np.log(20 * x + 1), X, X_test, {0: np.c_[np.linspace(0.42, 0.87, 10)]})


def example_2(seed=0):
    """Sample the published polynomial at 15 points. Its design is only drawn, so ours differs."""

    def polynomial(a, b):
        return 11 * a**10 + 10 * b**9 + 9 * a**8 + 8 * b**7 + 7 * a**6

    rng = np.random.default_rng(seed)
    X, inside = (qmc.LatinHypercube(2, rng=rng).random(n) for n in (15, 5))
    return Case.of(polynomial, X, 0.1 + 0.8 * inside)


def study_surface(seed):
    """Draw a polynomial of section 7, and split a Latin hypercube of 25 points into 20 and 5."""
    rng = np.random.default_rng(seed)
    orders = np.arange(1, 12)
    coefficients = np.outer(orders, orders) * rng.gamma(0.01, 1, (11, 11))
    X = rng.permutation(qmc.LatinHypercube(2, rng=rng).random(25))
    return Case.of(lambda a, b: polyval2d(a, b, coefficients), X[:20], X[20:])
