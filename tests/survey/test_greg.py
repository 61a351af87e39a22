import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from tests.helpers import MADE, answers, assert_close, draw_sample, public, small_survey
from tests.survey import twins

DESIGN = fs.Design("w", "stratum", stratum_size="N")
ESTIMATORS = ["greg", "greg_star", "projection", "prediction"]


def greg(sample, register, formula="y ~ x", **arguments):
    return fs.greg(formula, sample, register, **dict(domain="domain", design=DESIGN, size="size") | arguments)


def check_reference(formula, sample, register, expected, domain, **arguments):
    found = fs.greg(formula, sample, register, domain=domain, **arguments)
    assert found.estimates[domain].tolist() == expected["domain"]
    assert_close(found.estimates.estimate, expected["estimate"])
    assert_close(found.estimates.variance, expected["variance"])
    assert_close(found.coefficients.estimate, expected["beta"])
    sample, register = (pd.read_csv(path).assign(all=0) for path in (sample, register))
    overall = fs.greg(formula, sample, register, domain="all", **arguments).estimates
    assert_close(overall.estimate, [expected["overall"]["estimate"]])
    assert_close(overall.variance, [expected["overall"]["variance"]])


def test_r_survey_on_made_data():
    expected = answers(MADE / "sample.expected.json")["greg"]
    design = fs.Design("weight", "stratum", stratum_size="stratum_size")
    check_reference(
        "awe ~ ame", MADE / "sample.csv", MADE / "register.csv", expected, "domain", design=design, size="employees"
    )


def test_r_survey_on_schools():
    expected = answers(public("schools.expected.json"))["greg"]
    design = fs.Design("weight", "type", stratum_size="stratum_size")
    tables = public("schools_sample.csv"), public("schools_register.csv")
    check_reference("score_2000 ~ score_1999", *tables, expected, "county", design=design, size="students")


@pytest.mark.filterwarnings("ignore::fastsae.DataWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS)
@given(seed=st.integers(0, 1000), crossed=st.booleans(), psu=st.sampled_from([None, "psu"]), odd=st.booleans())
def test_agrees_with_the_twin(estimator, seed, crossed, psu, odd):
    register, sample = small_survey(seed, domains=6, crossed=crossed)
    if odd:  # a stratum with one PSU, a group that must borrow, a unit of size zero, and a domain sampled whole
        sample.loc[0, "stratum"] = 99
        for table in (register, sample):
            table.loc[table.unit.isin([sample.unit[1], *range(20)]) & (table.domain == sample.domain[1]), "group"] = 9
            table.loc[table.unit == sample.unit[2], "size"] = 0
            table.loc[table.unit.isin(sample.unit[3:5]), "domain"] = 50
    design = fs.Design("w", "stratum", psu, "N")
    found = greg(sample, register, design=design, model_group="group", estimator=estimator).estimates
    estimate, variance = twins.greg(sample, register, design, estimator)
    assert_close(found.estimate, estimate)
    assert_close(found.variance, variance, 1e-8)


@pytest.fixture(scope="module")
def repeated_samples():
    register, _ = small_survey(units=4000, domains=4, groups=2, crossed=True)
    totals = fs.Totals.from_register(register, domain="domain", covariates="x", size="size", model_group="group")
    rng = np.random.default_rng(2)
    return totals, [draw_sample(register, 300, rng) for _ in range(300)]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_variance_against_repeated_samples(repeated_samples, estimator):
    totals, samples = repeated_samples
    runs = [greg(sample, totals, model_group="group", estimator=estimator).estimates for sample in samples]
    ratio = np.mean([run.variance for run in runs], axis=0) / np.var([run.estimate for run in runs], axis=0)
    assert abs(ratio.mean() - 1) < 0.15


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("unit", [1e-7, 1e11])
def test_row_order_and_unit_of_measurement(estimator, unit):
    register, sample = small_survey()
    expected = greg(sample, register, model_group="group", estimator=estimator).estimates
    register, sample = (
        t.sample(frac=1, random_state=0).assign(x=lambda t: (t.x + 1000) / unit, y=lambda t: t.y * unit)
        for t in (register, sample)
    )
    found = greg(sample, register, model_group="group", estimator=estimator).estimates
    assert_close(found.estimate, expected.estimate * unit)
    assert_close(found.variance, expected.variance * unit**2)


def test_domains_with_no_unit_one_unit_and_every_unit():
    register, sample = small_survey()
    for table in (register, sample):
        table.loc[table.unit.isin(sample.unit[:2]), "domain"] = 100
    rest = register.unit[~register.unit.isin(sample.unit)]
    register.loc[register.unit.isin([sample.unit[2], *rest[:5]]), "domain"] = sample.loc[2, "domain"] = 101
    register.loc[register.unit.isin(rest[5:9]), "domain"] = 102
    found = greg(sample, register).estimates.set_index("domain").loc[100:]
    assert found.source.tolist() == ["census", "direct", "synthetic"]
    assert found.n.tolist() == [2, 1, 0]
    assert fs.grade(found.cv, reliable=found.reliable).tolist() == ["A", "F", "F"]
    assert_close(found.estimate[100], np.average(sample.y[:2], weights=sample["size"][:2]))
    assert found.variance[100] == 0
    assert found.estimate[102] == greg(sample, register, estimator="projection").estimates.estimate.iloc[-1]


def test_a_total_is_the_mean_times_the_size():
    register, sample = small_survey()
    size = register.groupby("domain")["size"].sum().to_numpy()
    mean, total = (greg(sample, register, statistic=statistic).estimates for statistic in ("mean", "total"))
    assert_close(total.estimate, mean.estimate * size)
    assert_close(total.variance, mean.variance * size**2)


def test_a_domain_of_size_zero_has_a_row_and_a_reason():
    register, sample = small_survey()
    register.loc[len(register)] = register.iloc[0].to_dict() | dict(domain=99, size=0)
    with pytest.warns(fs.DataWarning, match="domain=99"):
        assert greg(sample, register).estimates.source.iloc[-1] == "none"


def test_a_thin_group_borrows_with_a_warning():
    register, sample = small_survey()
    for table in (register, sample):
        table.loc[table.unit == sample.unit[0], "group"] = 9
    with pytest.warns(fs.DataWarning, match="model group group=9"):
        found = greg(sample, register, model_group="group").coefficients
    pooled = greg(sample, register).coefficients
    assert_close(found[found.group == 9][["estimate", "std_error"]], pooled[["estimate", "std_error"]])


def test_coefficients_have_design_standard_errors():
    register, sample = small_survey()
    x = np.column_stack([np.ones(len(sample)), sample.x])
    operator = np.linalg.solve((x.T * (v := (sample.w * sample["size"]).to_numpy())) @ x, x.T * v)
    scores = operator * (sample.y.to_numpy() - x @ (operator @ sample.y))
    assert_close(
        greg(sample, register).coefficients.std_error ** 2, [twins.design_variance(z, sample, DESIGN) for z in scores]
    )


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("y ~ log(x)", "y ~ log_x"),
        ("y ~ x + kind", "y ~ x + is_b"),
        ("y ~ x + C(flag)", "y ~ x + is_b"),
        ("y ~ center(x) + kind", "y ~ x + is_b"),
        ("y ~ 0 + kind", "y ~ is_b"),
    ],
)
def test_formulas_mean_the_same_on_sample_and_register(formula, plain):
    register, sample = (
        t.assign(log_x=np.log(t.x), flag=t.psu % 2, is_b=t.psu % 2, kind=np.where(t.psu % 2, "b", "a"))
        for t in small_survey()
    )
    found, expected = (greg(sample, register, each).estimates for each in (formula, plain))
    assert_close(found.estimate, expected.estimate)
    assert_close(found.variance, expected.variance)


@pytest.mark.parametrize("formula", ["y ~ kind", "y ~ C(kind) + log(x)"])
def test_a_category_that_the_sample_lacks_is_refused(formula):
    register, sample = (t.assign(kind=np.where(t.psu % 2, "b", "a")) for t in small_survey())
    register.loc[5, "kind"] = "c"
    with pytest.raises(fs.DataError, match="that the sample lacks"):
        greg(sample, register, formula)


def test_collinear_covariates_and_unknown_domains_are_named():
    register, sample = (t.assign(twice=2 * t.x, other=t.psu, same=0.1) for t in small_survey())
    with pytest.raises(fs.DataError, match="'x', 'twice' are collinear"):
        greg(sample, register, "y ~ x + other + twice")
    with pytest.raises(fs.DataError, match="'same' does not vary"):
        greg(sample, register, "y ~ x + same")
    sample.loc[4, "domain"] = 77
    with pytest.raises(fs.DataError, match=r"not in the register: domain=77 \(row 4\)"):
        greg(sample, register)


def test_results_are_frozen_printable_and_picklable():
    register, sample = small_survey()
    result = greg(sample, register)
    with pytest.raises(AttributeError):
        result.estimates = None
    again = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(again.coefficients, result.coefficients)
    assert repr(again).startswith("GREG mean of y: 12 rows")
    assert "<table" in again._repr_html_()
    assert list(result.estimates)[:8] == ["domain", "estimate", "variance", "cv", "lower", "upper", "n", "source"]
