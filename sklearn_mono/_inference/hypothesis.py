"""The result of a hypothesis test."""

from dataclasses import dataclass

from scipy import special

from sklearn_mono._saved import saved


@saved
@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a hypothesis test.

    Attributes
    ----------
    name : str
        Which test it was.
    statistic : float
        Its statistic.
    df : float or pair of floats
        The degrees of freedom: one number for a t or a chi-squared test, two for an F test.
    pvalue : float
        The chance of a statistic at least as large, if the null hypothesis holds.
    """

    name: str
    statistic: float
    df: float | tuple[float, float]
    pvalue: float

    def __repr__(self) -> str:
        df = ", ".join(f"{d:.6g}" for d in (self.df if isinstance(self.df, tuple) else [self.df]))
        return f"{self.name}: statistic {self.statistic:.4g} on {df} df, p = {self.pvalue:.3g}"


def chi2_test(name: str, statistic: float, df: float, factor: float = 1.0) -> HypothesisTest:
    """Refer a statistic to a multiple of the chi-squared distribution."""
    statistic = max(float(statistic), 0.0)
    return HypothesisTest(name, statistic, df, float(special.chdtrc(df, statistic / factor)))


def f_test(name: str, statistic: float, df: tuple[float, float]) -> HypothesisTest:
    """Refer a statistic to the F distribution."""
    statistic = max(float(statistic), 0.0)
    return HypothesisTest(name, statistic, df, float(special.fdtrc(*df, statistic)))
