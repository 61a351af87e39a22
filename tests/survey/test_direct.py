import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from tests.helpers import MADE, answers, assert_close, draw_sample, public, small_survey
from tests.survey import twins

DESIGN = fs.Design("w", "stratum", stratum_size="N")


def check_reference(path, variable, expected, size, total_size, **arguments):
    mean = fs.direct(path, variable, size=size, **arguments).estimates
    total = fs.direct(path, variable, size=total_size, statistic="total", **arguments).estimates
    assert mean.iloc[:, 0].tolist() == expected["domain"]
    assert_close(mean.estimate, expected["weighted_mean"])
    assert_close(mean.variance, expected["weighted_mean_variance"])
    assert_close(total.estimate, expected["total"])
    assert_close(total.variance, expected["total_variance"])


def test_r_survey_on_a_stratified_sample():
    expected = answers(MADE / "sample.expected.json")["direct"]
    design = fs.Design("weight", "stratum", stratum_size="stratum_size")
    check_reference(MADE / "sample.csv", "awe", expected, "employees", None, domain="domain", design=design)


def test_r_survey_on_schools():
    expected = answers(public("schools.expected.json"))
    design = fs.Design("weight", "type", stratum_size="stratum_size")
    check_reference(
        public("schools_sample.csv"), "score_2000", expected["direct"], "students", None, domain="county", design=design
    )
    design = fs.Design("weight", psu="district", stratum_size="districts")
    path = public("schools_cluster_sample.csv")
    check_reference(path, "score_2000", expected["cluster_direct"], "students", None, domain="type", design=design)


@pytest.mark.filterwarnings("ignore:Only one PSU")
@given(st.integers(0, 1000), st.sampled_from([None, "psu"]), st.sampled_from([None, "N"]), st.booleans())
def test_agrees_with_the_twin(seed, psu, stratum_size, lonely):
    _, sample = small_survey(seed, domains=5)
    if lonely:
        sample.loc[0, "stratum"] = 99
    design = fs.Design("w", "stratum", psu, stratum_size)
    mean = fs.direct(sample, "y", domain="domain", design=design, size="size").estimates
    total = fs.direct(sample, "y", domain="domain", design=design, size="size", statistic="total").estimates
    weights = [(sample.domain == domain) * sample.w * sample["size"] for domain in mean.domain]
    means = [w @ sample.y / w.sum() for w in weights]
    assert_close(mean.estimate, means)
    assert_close(
        mean.variance,
        [
            twins.design_variance(w * (sample.y - m) / w.sum(), sample, design)
            for w, m in zip(weights, means, strict=True)
        ],
    )
    assert_close(total.variance, [twins.design_variance(w * sample.y, sample, design) for w in weights])


def test_variance_against_repeated_samples():
    register, _ = small_survey(units=3000, domains=3)
    rng = np.random.default_rng(1)
    runs = [
        fs.direct(draw_sample(register, 100, rng), "y", domain="domain", design=DESIGN, statistic="total").estimates
        for _ in range(400)
    ]
    ratio = np.mean([run.variance for run in runs], axis=0) / np.var([run.estimate for run in runs], axis=0)
    assert abs(ratio.mean() - 1) < 0.1


def test_a_stratum_with_one_psu_is_named_unless_taken_whole():
    _, sample = small_survey()
    sample.loc[0, "stratum"] = 99
    with pytest.warns(fs.DataWarning, match="stratum=99"):
        lonely = fs.direct(sample, "y", domain="group", design=DESIGN, statistic="total")
    sample.loc[0, "N"] = 1
    whole = fs.direct(sample, "y", domain="group", design=DESIGN, statistic="total")
    assert (lonely.estimates.variance > whole.estimates.variance).all()


def test_one_unit_is_unreliable_and_a_census_is_exact():
    sample = pd.DataFrame(dict(area=list("aab"), y=[1.1, 2.3, 0.7], w=3.0, N=9))
    found = fs.direct(sample, "y", domain="area", design=fs.Design("w")).estimates
    assert found.variance[1] == 0
    assert fs.grade(found.cv, reliable=found.reliable).tolist() == ["E", "F"]
    census = fs.direct(sample.assign(w=1, N=3), "y", domain="area", design=fs.Design("w", stratum_size="N")).estimates
    assert census.source.tolist() == ["census", "census"]
    assert census.variance.tolist() == [0, 0]


def test_a_constant_total_has_no_variance_however_large():
    sample = pd.DataFrame(dict(area=1, y=np.full(7, 1e12 / 3), w=3.3))
    assert fs.direct(sample, "y", domain="area", design=fs.Design("w"), statistic="total").estimates.variance[0] == 0


def test_a_domain_of_weight_zero_has_a_row_and_a_reason():
    sample = pd.DataFrame(dict(area=list("aab"), y=[1.0, 2, 3], w=[2, 2, 0]))
    with pytest.warns(fs.DataWarning, match="area=b"):
        found = fs.direct(sample, "y", domain="area", design=fs.Design("w")).estimates
    assert found.source.tolist() == ["direct", "none"]
    assert found.estimate[0] == 1.5


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", np.nan, r"column 'y' is missing in row 3\."),
        ("y", np.inf, r"column 'y' is infinite in row 3\."),
        ("w", -1, "column 'w' is negative in row 3"),
        ("size", -1, "column 'size' is negative in row 3"),
        ("domain", np.nan, "column 'domain' is missing in row 3"),
        ("N", 7, "'N' varies within stratum stratum="),
    ],
)
def test_bad_values_are_named(column, value, message):
    sample = small_survey()[1].astype(float)
    sample.loc[3, column] = value
    with pytest.raises(fs.DataError, match=message):
        fs.direct(sample, "y", domain="domain", design=DESIGN, size="size")


def test_bad_tables_and_arguments_are_named():
    _, sample = small_survey()
    with pytest.raises(fs.DataError, match=r"no column 'Domain' in the sample\. Did you mean 'domain'"):
        fs.direct(sample, "y", domain="Domain", design=DESIGN)
    with pytest.raises(fs.DataError, match="no rows in the sample"):
        fs.direct(sample[:0], "y", domain="domain", design=DESIGN)
    with pytest.raises(fs.DataError, match="less than the number of sampled PSUs"):
        fs.direct(sample.assign(N=3), "y", domain="domain", design=DESIGN)
    with pytest.raises(fs.DataError, match="Did you mean 'total'"):
        fs.direct(sample, "y", domain="domain", design=DESIGN, statistic="totals")
    with pytest.raises(fs.DataError, match="name of a result column"):
        fs.direct(sample.assign(n=1), "y", domain="n", design=DESIGN)


def test_a_proportion_of_all_or_none_is_not_reliable():
    sample = pd.DataFrame(dict(area=list("aabbcc"), y=[0, 0, 1, 1, 0, 1], w=7.3))
    found = fs.direct(sample, "y", domain="area", design=fs.Design("w")).estimates
    assert found.reliable.tolist() == [False, False, True]
