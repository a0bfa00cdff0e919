"""A fitted model. It works on centred columns, with sigma = 1 at their centre."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from sklearn_mono._inference.coding import Coding
from sklearn_mono._numerics.links import LINKS
from sklearn_mono._typing import Indices, Matrix, Vector
from sklearn_mono.regression._probit._likelihood import Index
from sklearn_mono.regression._probit._scale import SCALE_LINKS


@dataclass(frozen=True)
class Specification:
    """The two links by name, and the positions of the two sets of columns."""

    link: str
    scale_link: str
    mean_columns: Indices
    scale_columns: Indices


@dataclass(frozen=True)
class Surface:
    """The probability as a function of the inputs. `theta` is for the coded columns."""

    specification: Specification
    mean: Coding
    scale: Coding
    theta: Vector

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Surface":
        """Undo `dataclasses.asdict`."""
        codings = Coding(**state["mean"]), Coding(**state["scale"])
        return cls(Specification(**state["specification"]), *codings, state["theta"])

    def index(self, X: Matrix) -> Vector:
        """Compute eta, of which the probability is F(eta)."""
        return self._evaluate(X)[0].eta

    def sigma(self, X: Matrix) -> Vector:
        """Compute the scale, which is 1 where the scale columns are 0."""
        return np.exp(-self._at_origin()[1]) / self._evaluate(X)[0].precision

    def in_user_units(self) -> tuple[Vector, Matrix]:
        """Find the intercept, mean and scale coefficients, and their Jacobian in `theta`.

        Moving sigma = 1 from the centre to the origin divides the mean by the origin's sigma. Under
        a power link it also divides the scale coefficients by the origin's base.
        """
        origin, log_scale, first, second = self._at_origin()
        power = SCALE_LINKS[self.specification.scale_link].power or 1.0
        of_mean, of_scale = np.exp(-log_scale) * self.mean.to_user(), self.scale.rotation
        b, g = np.split(self.theta, [of_mean.shape[1]])
        jacobian = linalg.block_diag(of_mean, first / power * of_scale)
        estimate = jacobian @ self.theta
        through_origin = np.r_[-first * of_mean @ b, second / power * of_scale @ g]
        jacobian[:, len(b) :] += np.outer(through_origin, origin)
        return estimate, jacobian

    def average_slopes(self, X: Matrix, share: Vector) -> tuple[Vector, Matrix]:
        """Average the derivative of the probability in each input, with the Jacobian in `theta`.

        It is ``mean(F' / sigma) b - mean(F' eta (log sigma)') g``, for that input's b and g.
        """
        index, coded, Z = self._evaluate(X)
        eta, precision, first, second = index
        density, bend = (share * part for part in LINKS[self.specification.link].density(eta))
        of_eta, q = index.jacobian(coded, Z), coded.shape[1]
        factors = density @ precision, -density @ (eta * first)
        gradients = (bend * precision) @ of_eta, -((bend * eta + density) * first) @ of_eta
        gradients[0][q:] -= (density * precision * first) @ Z
        gradients[1][q:] -= (density * eta * second) @ Z

        maps = np.zeros((2, X.shape[1], len(self.theta)))
        maps[0, self.specification.mean_columns, 1:q] = self.mean.rotation
        maps[1, self.specification.scale_columns, q:] = self.scale.rotation
        direct = factors[0] * maps[0] + factors[1] * maps[1]
        return direct @ self.theta, direct + (maps @ self.theta).T @ np.array(gradients)

    def average_change(self, X: Matrix, share: Vector, column: int) -> tuple[float, Vector]:
        """Average the change of probability as one input goes from 0 to 1, with its gradient."""
        link, X = LINKS[self.specification.link], X.copy()
        change, gradient = 0.0, np.zeros(len(self.theta))
        for level, sign in [(0, -1), (1, 1)]:
            X[:, column] = level
            index, coded, Z = self._evaluate(X)
            change += sign * float(share @ link.cdf(index.eta))
            gradient += sign * (share * link.density(index.eta)[0]) @ index.jacobian(coded, Z)
        return change, gradient

    def _evaluate(self, X: Matrix) -> tuple[Index, Matrix, Matrix]:
        coded = self.mean.columns(X[:, self.specification.mean_columns])
        Z = self.scale.columns(X[:, self.specification.scale_columns], intercept=False)
        return Index.of(coded, Z, self.theta, SCALE_LINKS[self.specification.scale_link]), coded, Z

    def _at_origin(self) -> tuple[Vector, float, float, float]:
        """Give the coded origin, and there log sigma with its two derivatives."""
        origin = coded_origin(self.scale)
        s = origin[None] @ self.theta[len(self.theta) - len(origin) :]
        log_scale, first, second = SCALE_LINKS[self.specification.scale_link].expand(s)
        return origin, log_scale[0], first[0], second[0]


def coded_origin(coding: Coding) -> Vector:
    """Code the point where every column is 0."""
    return -coding.centre @ coding.rotation
