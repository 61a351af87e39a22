import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from tests.helpers import answers, assert_close, public
from tests.survey import count_twins as twins

SAMPLE, CENSUS, _ = twins.households()
MARGINS = [CENSUS.groupby(name, as_index=False)["count"].sum() for name in ("stratum", "group")]


def twin(cycles):
    w = SAMPLE.w
    for margin in MARGINS * cycles:
        key = SAMPLE[margin.columns[0]]
        w = w * key.map(margin.set_index(key.name)["count"]) / w.groupby(key).transform("sum")
    return w


def test_raked_school_weights():
    sample, register = (
        pd.read_csv(public(f"schools_{name}.csv")).assign(few=lambda table: table.meals < 50)
        for name in ("cluster_sample", "register")
    )
    margins = [register.value_counts(name).reset_index() for name in ("type", "few")]
    expected = answers(public("schools.expected.json"))["cluster_raked_weights"]
    assert_close(fs.rake(sample, margins, weight="weight"), expected)


@pytest.mark.parametrize("cycles", [1, 2, None])
def test_agrees_with_the_twin_in_any_row_order(cycles):
    sample = SAMPLE.sample(frac=1, random_state=0)
    raked = fs.rake(sample, [margin[::-1] for margin in MARGINS], weight="w", cycles=cycles)
    assert raked.index.equals(sample.index)
    assert_close(raked.sort_index(), twin(cycles or 30))


def test_zero_weights_and_zero_margins():
    sample = SAMPLE.assign(w=SAMPLE.w.where(SAMPLE.index != 0, 0))
    raked = fs.rake(sample, pd.DataFrame(dict(group=[0, 1, 2, 3], count=[10, 0, 30, 0])), weight="w")
    assert raked[0] == 0
    assert_close(raked.groupby(sample.group).sum(), [10, 0, 30])


def test_rounding_is_reconciled_and_disagreement_named():
    rounded = MARGINS[0].assign(count=MARGINS[0]["count"] + np.eye(5)[0])
    with pytest.warns(fs.DataWarning, match="differ by rounding"):
        assert_close(fs.rake(SAMPLE, [rounded, MARGINS[1]], weight="w").sum(), CENSUS["count"].sum())
    regions = CENSUS.groupby("region", as_index=False)["count"].sum()
    regions["count"] += [-200, 200]
    with pytest.raises(fs.DataError, match="stratum=5 of margin 1, region=west of margin 2"):
        fs.rake(SAMPLE, [MARGINS[0], regions], weight="w")


def test_margins_that_cannot_be_met_are_named():
    sample = pd.DataFrame(dict(a=[0, 0, 1], b=[0, 1, 1], w=1))
    with pytest.warns(fs.ConvergenceWarning, match="a=0 of margin 1"):
        fs.rake(sample, [twins.long([1, 9], "a"), twins.long([5, 5], "b")], weight="w")


@pytest.mark.parametrize(
    ("sample", "margins", "message"),
    [
        (SAMPLE, [MARGINS[1][:2]], "not in margin 1: group=2"),
        (SAMPLE[SAMPLE.group != 2], MARGINS, "In margin 2, group=2 cannot be met"),
        (SAMPLE, [pd.concat([MARGINS[1]] * 2)], "more than once"),
        (SAMPLE, [MARGINS[1].rename(columns=dict(count="n"))], "no column 'count'"),
        (SAMPLE, [], "margins is empty"),
        (SAMPLE.assign(w=0), MARGINS, "zero in every row"),
    ],
)
def test_bad_input(sample, margins, message):
    with pytest.raises(fs.DataError, match=message):
        fs.rake(sample, margins, weight="w")
