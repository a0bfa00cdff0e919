from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_mono._inference.criteria import aic, bic, icl
from sklearn_mono._inference.hypothesis import chi2_test, f_test
from sklearn_mono._inference.summary import wald_summary


@pytest.mark.parametrize(("df", "law"), [(np.inf, stats.norm()), (4, stats.t(4))])
def test_intervals_and_pvalues_are_about_the_centre(df, law):
    table = wald_summary(["a"], [9.0], [2.0], 0.1, df=df, centre=np.array([-3.0]))
    assert table.estimate == 9
    assert_allclose(np.r_[table.lower, table.upper], -3 + 2 * np.array(law.interval(0.9)))
    assert_allclose(table.pvalue, 2 * law.sf(1.5))


def test_errors_of_zero_and_unknown_errors():
    table = wald_summary("abc", [1.0, 0, 0], [0, 0, np.nan], 0.05)
    assert_allclose(table.pvalue, [0, 1, np.nan])
    assert str(table).splitlines()[-1].split() == ["c", "0", "-", "-", "-", "-"]


def test_text_html_and_frame():
    table = wald_summary(["<a>"], [1.0], [0.1], 0.05, title="<b>", notes=["<c>"])
    table = replace(table, extra={"rhat": np.array([1.002])})
    assert str(table).splitlines() == [
        "<b>",
        "term  estimate  std_error   pvalue  lower 95%  upper 95%   rhat",
        "<a>          1        0.1  <0.0001      0.804      1.196  1.002",
        "<c>",
    ]
    assert all(f"&lt;{name}&gt;" in table._repr_html_() for name in "abc")
    assert table.to_frame().loc["<a>", ["estimate", "rhat"]].tolist() == [1, 1.002]


@pytest.mark.parametrize("alpha", [0, 95, "0.05"])
def test_a_bad_level_is_refused(alpha):
    with pytest.raises(ValueError, match="alpha must be"):
        wald_summary(["a"], [1.0], [1.0], alpha)


def test_hypothesis_tests():
    assert_allclose(chi2_test("LR", 5.0, 2).pvalue, np.exp(-2.5))
    assert chi2_test("LR", -1e-12, 2).pvalue == 1
    assert str(f_test("Rao", 1.69, (41, 159))) == "Rao: statistic 1.69 on 41, 159 df, p = 0.0117"


def test_criteria():
    assert_allclose([aic(-10, 3), bic(-10, 3, np.e), icl(-10, 3, np.e, 2)], [26, 23, 27])
