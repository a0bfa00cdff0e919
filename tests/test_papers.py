"""The reproductions run in their quick mode, and their verdicts follow from their figures."""

import re

import numpy as np
import pytest

from benchmarks._record import record
from benchmarks.papers import lim_glynn
from benchmarks.papers.__main__ import PAPERS, main
from benchmarks.papers._report import equals, estimate, is_lower, is_no_higher


@pytest.mark.parametrize("paper", PAPERS)
def test_a_reproduction_prints_its_tables_with_errors_and_verdicts(paper, capsys):
    main([paper, "--quick"])
    printed = capsys.readouterr().out
    assert "±" in printed
    assert "| Verdict |" in printed
    assert not re.search(r"\b(nan|inf)\b", printed)


def test_a_verdict_turns_with_the_figures():
    rng = np.random.default_rng(0)
    values = rng.normal(size=100)
    first = estimate(values)
    assert is_lower("", first, estimate(values + 0.01)).verdict == "Confirmed"  # being paired
    assert is_lower("", first, estimate(values - 0.01)).verdict == "**Contradicted**"
    assert is_lower("", first, estimate(values[::-1] + 0.01)).verdict == "Undecided"
    assert is_no_higher("", first, estimate(values[::-1] - 0.01)).verdict == "Confirmed"
    assert is_no_higher("", first, estimate(values - 0.01)).verdict == "**Contradicted**"
    assert equals("", first, values.mean() + 0.1).verdict == "Confirmed"
    assert equals("", first, values.mean() + 0.5).verdict == "**Not confirmed**"


def test_recording_replaces_only_the_marked_figures(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- a -->\nold\n<!-- end -->\n<!-- b -->\nkept\n<!-- end -->\n")
    record("a", "new", tmp_path)
    assert page.read_text() == (
        "Before\n<!-- a -->\n\nnew\n\n<!-- end -->\n<!-- b -->\nkept\n<!-- end -->\n"
    )
    with pytest.raises(LookupError, match="<!-- c -->"):
        record("c", "new", tmp_path)


def test_lim_and_glynns_table_is_reproduced():
    ours = [np.sqrt(np.mean(errors**2)) for errors in lim_glynn.estimators(300)]
    printed = [np.sqrt(np.mean(np.square(row))) / 1000 for row in lim_glynn.PAPER.values()]
    assert ours == pytest.approx(printed, rel=0.15)
    assert ours[2] < ours[1]
    assert ours[4] < ours[3]
