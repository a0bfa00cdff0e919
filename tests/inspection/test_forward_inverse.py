import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_mono.design import ForwardInverseDesign
from sklearn_mono.inspection import ForwardInverseDisplay

X = np.array([[0, 0, 5], [0, 4, 5], [1, 0, 5], [1, 1, 5]])
Y = np.array([[0, 0], [1, 10], [0.1, 0], [1, 0]])


def test_both_spaces_are_drawn_by_phase():
    display = ForwardInverseDisplay.from_runs(X, Y, n_initial=3)
    for scatters, values in zip(display.scatters_, [X[:, :2], Y], strict=True):
        assert_array_equal(scatters[0].get_offsets(), values[:3])
        assert_array_equal(scatters[1].get_offsets(), values[3:])
    assert [ax.get_title().split()[-1] for ax in display.axes_] == ["0.5", "0.2"]
    assert [ax.get_ylabel() for ax in display.axes_] == ["x1", "y1"]
    assert len(display.axes_[1].get_legend().get_texts()) == 2


def test_columns_by_name_on_given_axes():
    figure, axes = plt.subplots(2, 1)
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    display = ForwardInverseDisplay.from_runs(frame, Y[:, 1], ax=axes, features=["c", "a"], c="k")
    assert display.figure_ is figure
    assert_array_equal(display.scatters_[0, 0].get_offsets(), X[:, [2, 0]])
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes] == [("c", "a"), ("y0", "Run")]


def test_a_design_is_drawn_as_far_as_it_has_run():
    design = ForwardInverseDesign({"load": (0, 1)}, 5, random_state=0)
    with pytest.raises(ValueError, match="run or tell first"):
        ForwardInverseDisplay.from_design(design)
    design.tell(design.ask()[:1], pd.DataFrame({"delay": [2.0]}))
    display = ForwardInverseDisplay.from_design(design)
    assert [ax.get_xlabel() for ax in display.axes_] == ["load", "delay"]
    assert display.scatters_.shape == (2, 1)
    assert ForwardInverseDisplay.from_design(design.run(np.exp)).scatters_.shape == (2, 2)


def test_bad_arguments_are_explained():
    for options, message in [
        ({"Y": Y[1:]}, "3 rows for 4"),
        ({"features": [0, 1, 2]}, "one or two columns"),
        ({"ax": plt.gca()}, "two Axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            ForwardInverseDisplay.from_runs(**{"X": X, "Y": Y, **options})
