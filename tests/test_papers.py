"""The reproductions run in their quick mode, and agree with the papers where they should."""

import re

import numpy as np
import pytest

from benchmarks.papers import lim_glynn
from benchmarks.papers.__main__ import PAPERS, main


@pytest.mark.parametrize("paper", PAPERS)
def test_a_reproduction_prints_its_tables_with_errors_and_sources(paper, capsys):
    main([paper, "--quick"])
    printed = capsys.readouterr().out
    assert "±" in printed
    assert "the paper's" in printed
    assert not re.search(r"\b(nan|inf)\b", printed)


def test_lim_and_glynns_table_is_reproduced():
    ours = [np.sqrt(np.mean(errors**2)) for errors in lim_glynn.estimators(300)]
    printed = [np.sqrt(np.mean(np.square(row))) / 1000 for row in lim_glynn.PAPER.values()]
    assert ours == pytest.approx(printed, rel=0.15)
    assert ours[2] < ours[1]
    assert ours[4] < ours[3]
