import numpy as np
import pandas as pd
import pytest

import fastsae as fs


def test_intervals_are_closed_on_the_left():
    limits = np.array([0.05, 0.10, 0.15, 0.25, 0.35])
    assert "".join(fs.grade(limits)) == "BCDEF"
    assert "".join(fs.grade(np.nextafter(limits, 0))) == "ABCDE"
    assert "".join(fs.grade([0, np.nan, np.inf, None, pd.NA])) == "AFFFF"


def test_the_result_has_the_form_of_the_input():
    assert fs.grade(0.07) == "B"
    graded = fs.grade(pd.Series([0.01, 0.3], index=[7, 3]), limits=(0.1, 0.2, 0.3, 0.4, 0.5))
    assert graded.to_dict() == {7: "A", 3: "D"}


@pytest.mark.parametrize(
    ("cv", "limits", "message"),
    [
        ([0.1, -0.1], (1, 2, 3, 4, 5), "negative at position 1"),
        (["a"], (1, 2, 3, 4, 5), "numbers"),
        ([0.1], (1, 2), "five increasing"),
    ],
)
def test_bad_input(cv, limits, message):
    with pytest.raises(fs.DataError, match=message):
        fs.grade(cv, limits=limits)


def test_a_row_that_is_not_known_to_be_reliable_is_f():
    for reliable in ([True, False, np.nan], pd.Series([True, False, None], dtype="boolean")):
        assert "".join(fs.grade([0.01] * 3, reliable=reliable)) == "AFF"


@pytest.mark.parametrize("reliable", [["False", "False"], [True, False, True]])
def test_reliable_must_hold_a_flag_for_each_cv(reliable):
    with pytest.raises(fs.DataError, match="reliable must be"):
        fs.grade([0.01, 0.01], reliable=reliable)
