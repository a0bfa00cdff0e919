"""The distributions of a response, one to a file, and the table in which estimators find them."""

from collections.abc import Callable

from sklearn_mono._families.base import Dispersion, ExponentialFamily, Family, Parameters
from sklearn_mono._families.binomial import Binomial
from sklearn_mono._families.com_poisson import ComPoisson
from sklearn_mono._families.counts import CountFamily, ExponentialCountFamily
from sklearn_mono._families.gamma import Gamma
from sklearn_mono._families.gaussian import Gaussian
from sklearn_mono._families.logit_normal import LogitNormal
from sklearn_mono._families.negative_binomial import NegativeBinomial
from sklearn_mono._families.poisson import Poisson
from sklearn_mono._families.poisson_lognormal import PoissonLognormal
from sklearn_mono._families.quasi_poisson import QuasiPoisson
from sklearn_mono._inputs.parameters import check_option

__all__ = [
    "FAMILIES",
    "CountFamily",
    "Dispersion",
    "ExponentialCountFamily",
    "ExponentialFamily",
    "Family",
    "Gaussian",
    "LogitNormal",
    "Parameters",
    "Poisson",
    "is_nonnegative",
    "make_family",
    "read_family",
]

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "gamma": Gamma,
    "quasi_poisson": QuasiPoisson,
    "negative_binomial": NegativeBinomial,
    "com_poisson": ComPoisson,
    "poisson_lognormal": PoissonLognormal,
    "logit_normal": LogitNormal,
}


def make_family(name: str, link: str | None = None) -> Family:
    """Build a family of the table, by default with its first link."""
    return FAMILIES[name](link)


def read_family(name: str, usable: Callable[[Family], bool], link: str | None = None) -> Family:
    """Validate an estimator's `family` and `link`, given which families it can fit."""
    check_option("family", name, [known for known in FAMILIES if usable(make_family(known))])
    check_option(f"With family={name!r}, link", link, [None, *FAMILIES[name].links])
    return make_family(name, link)


def is_nonnegative(name: str) -> bool:
    """Whether a family refuses a negative response. The name need not be valid."""
    return isinstance(name, str) and name in FAMILIES and FAMILIES[name].nonnegative
