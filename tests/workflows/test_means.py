import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from tests.helpers import SHARED, assert_close, public, small_survey
from tests.workflows.jobs import means_job

DESIGN = fs.Design("w", "stratum", stratum_size="N")


def by_hand(register, sample, domain):
    """The default chain, from the public functions."""
    areas = fs.greg("y ~ x", sample, register, domain=domain, design=DESIGN, size="size").estimates
    sums = fs.Totals.from_register(register, domain=domain, covariates="x", size="size").to_frame()
    areas = areas.assign(
        size=sums["size"],
        x=sums.x / sums["size"],
        v=areas.variance.where(areas.n > 1),
        y=areas.estimate.where(areas.n > 0),
    )
    areas["psi"] = fs.smooth_variance("v ~ log(size)", areas).estimates.variance
    areas.loc[areas.source == "census", "psi"] = 0
    with pytest.warns(fs.DataWarning, match="variance is zero"):
        found = fs.fay_herriot("y ~ x", areas, variance="psi", domain=domain, method="areml").estimates
    return found.replace({"source": {"direct": "census"}})


def test_schools_beat_the_greg():
    truth = pd.read_csv(public("schools_population.csv")).assign(total=lambda t: t.students * t.score_2000)
    truth = truth.groupby("county").total.sum() / truth.groupby("county").students.sum()
    found = fs.run(SHARED / "jobs" / "schools.toml").estimates
    design = fs.Design("weight", "type", stratum_size="stratum_size")
    files = public("schools_sample.csv"), public("schools_register.csv")
    greg = fs.greg("score_2000 ~ score_1999", *files, domain="county", design=design, size="students").estimates
    assert found.county.tolist() == truth.index.tolist()
    assert len(found) == 57
    assert found[["estimate", "mse", "grade", "source"]].notna().all().all()
    assert np.abs(found.estimate - truth.to_numpy()).mean() < np.abs(greg.estimate - truth.to_numpy()).mean()


def test_the_default_is_greg_then_smoothing_then_areml():
    register, sample = small_survey(domains=40)
    found, expected = fs.run(means_job(register, sample)).estimates, by_hand(register, sample, "domain")
    assert {0, 1} <= set(found.n)
    for column in ("estimate", "mse", "direct", "synthetic", "shrinkage"):
        assert_close(found[column], expected[column])
    assert found.source.tolist() == expected.source.tolist()


@pytest.mark.parametrize("name", ["greg", "greg_star", "projection", "prediction"])
def test_design_based_models_grade_synthetic_values_and_single_units_f(name):
    register, sample = small_survey(domains=40)
    result = fs.run(means_job(register, sample, model=dict(name=name)))
    expected = fs.greg("y ~ x", sample, register, domain="domain", design=DESIGN, size="size", estimator=name).estimates
    pd.testing.assert_frame_equal(result.estimates[list(expected)], expected)
    hidden = (expected.source == "synthetic") | ((expected.n == 1) & (expected.source == "direct"))
    assert set(result.estimates.grade[hidden]) == set(result.publication.estimate[hidden]) == {"F"}
    assert result.publication[hidden][["cv", "lower", "upper"]].isna().all().all()


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_a_domain_sampled_whole_keeps_its_value_and_one_of_size_zero_has_a_reason(mse):
    register, sample = small_survey()
    for table in (register, sample):
        table.loc[table.unit.isin(sample.unit[:2]), "domain"] = 100
    register.loc[register.unit[~register.unit.isin(sample.unit)].iloc[0], ["domain", "size"]] = 101, 0
    with pytest.warns(fs.DataWarning, match="domain=101: its size is zero"):
        found = fs.run(means_job(register, sample, model=dict(mse=mse))).estimates.set_index("domain")
    assert found.source.loc[100:].tolist() == ["census", "none"]
    assert found.grade.loc[100:].tolist() == ["A", "F"]
    assert_close(found.loc[100, ["estimate", "mse"]], [np.average(sample.y[:2], weights=sample["size"][:2]), 0])


def test_domains_that_cross_model_groups_add_up_their_parts():
    register, sample = small_survey(units=3000, per_stratum=100, crossed=True)
    whole = fs.run(means_job(register, sample, dict(model_group="group"))).estimates
    parts = fs.run(means_job(register, sample, dict(model_group="group", domain=["domain", "group"]))).estimates
    share = parts.domain_size / parts.groupby("domain").domain_size.transform("sum")
    assert_close(whole.estimate, (share * parts.estimate).groupby(parts.domain).sum())
    assert_close(whole.mse, (share**2 * parts.mse).groupby(parts.domain).sum())


def test_columns_that_the_sample_lacks_come_from_the_register():
    register, sample = small_survey()
    expected = fs.run(means_job(register, sample)).estimates
    bare = sample[["unit", "y", "w", "N"]].assign(unit=sample.unit.astype(str))
    pd.testing.assert_frame_equal(fs.run(means_job(register[::-1], bare)).estimates, expected)
    bare.loc[3, "unit"] = "9999"
    with pytest.raises(fs.DataError, match=r"not in the register: unit=9999 \(row 3\)"):
        fs.run(means_job(register, bare))


def test_bootstrap_jobs_repeat_for_any_number_of_workers():
    job = means_job(model=dict(mse="bootstrap", replicates=400, transform="log", outliers=0.99))
    one, two, five = (fs.run(job, workers=n).estimates for n in (1, 2, 5))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    pd.testing.assert_frame_equal(one, five, check_exact=True)
    assert not one.mse.equals(fs.run(job | dict(seed=1)).estimates.mse)


def test_a_setting_that_the_model_ignores_is_reported():
    with pytest.warns(fs.DataWarning, match="outliers has no effect on greg"):
        result = fs.run(means_job(model=dict(name="greg", outliers=0.99)))
    assert len(result.warnings) == 1
