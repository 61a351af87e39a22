"""The unit-level models and [benchmark] in the means workflow."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from tests.helpers import SHARED, assert_close, public, small_survey
from tests.workflows.benchmark_simulation import scores
from tests.workflows.jobs import means_job

DESIGN = fs.Design("w", "stratum", stratum_size="N")
UNIT_LEVEL = ["eblup", "you_rao", "prasad_rao"]
LEVELS = [["industry"], "province", []]


def grid(**arguments):
    """Six industries in four provinces. A sector holds three industries, and a region two provinces."""
    return tuple(
        t.assign(industry=t.domain // 4, province=t.domain % 4, sector=t.domain // 12, region=t.domain % 4 // 2, all=0)
        for t in small_survey(**dict(units=3000, domains=24, per_stratum=50) | arguments)
    )


def run(register, sample, by=LEVELS, method="ratio", group="sector", workers=None, **model):
    job = means_job(register, sample, model=model)
    job["estimate"] |= dict(domain=["industry", "province"], model_group=group)
    return fs.run(job | (dict(benchmark=dict(by=by, method=method)) if by else {}), workers=workers)


def assert_meets_the_greg(found, register, sample, levels, group="sector"):
    found = found[["industry", "province", "estimate", "domain_size"]].assign(region=found.province // 2, all=0)
    for level in levels:
        greg = fs.greg("y ~ x", sample, register, domain=level, design=DESIGN, size="size", model_group=group)
        sums = found.assign(total=found.estimate * found.domain_size).groupby(level).sum()
        assert_close(sums.total / sums.domain_size, greg.estimates.estimate, 1e-10)


@pytest.mark.parametrize("name", UNIT_LEVEL)
@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_schools_run_with_each_and_beat_the_greg(name, mse):
    truth = pd.read_csv(public("schools_population.csv")).assign(total=lambda t: t.students * t.score_2000)
    truth = (truth.groupby("county").total.sum() / truth.groupby("county").students.sum()).to_numpy()
    job = tomllib.loads((SHARED / "jobs" / "schools.toml").read_text())
    for table in ("register", "sample"):
        job[table]["data"] = public(f"schools_{table}.csv")
    found, greg = (fs.run(job | dict(model=model)).estimates for model in (dict(name=name, mse=mse), dict(name="greg")))
    assert len(found) == 57
    assert found[["estimate", "mse", "grade", "source"]].notna().all().all()
    assert np.abs(found.estimate - truth).mean() < np.abs(greg.estimate - truth).mean()


@pytest.mark.parametrize("name", UNIT_LEVEL)
def test_unit_level_models_are_the_public_function(name):
    register, sample = grid()
    result = run(register, sample, by=None, name=name)
    arguments = dict(weight="w", size="size", model_group="sector", estimator=name, method="areml")
    expected = fs.nested_error("y ~ x", sample, register, domain=["industry", "province"], **arguments)
    same = [column for column in expected.estimates if column != "direct"]
    pd.testing.assert_frame_equal(result.estimates[same], expected.estimates[same])
    pd.testing.assert_frame_equal(result.tables["parameters"], expected.parameters)


@pytest.mark.parametrize("name", ["greg", "greg_star", "projection", "prediction", "fay_herriot", *UNIT_LEVEL])
@pytest.mark.parametrize("method", ["ratio", "difference", "mse"])
def test_every_model_meets_the_greg_at_every_level(name, method):
    register, sample = grid()
    before, result = (
        run(register, sample, by=None, name=name).estimates,
        run(register, sample, name=name, method=method),
    )
    found, error = result.estimates, "mse" if "mse" in before else "variance"
    assert_meets_the_greg(found, register, sample, ["industry", "province", "all"])
    assert_close(found.estimate - found.adjustment, before.estimate)
    assert_close(found[error], before[error] + found.adjustment**2)
    overall = result.tables["controls"].set_index("control").loc["(all)"]
    assert_close(overall, [np.average(each.estimate, weights=found.domain_size) for each in (found, before)])


@pytest.mark.parametrize("model", [dict(name="you_rao"), dict(name="fay_herriot", direct="greg_star")])
def test_a_level_from_the_register_with_domains_across_groups_and_a_bootstrap(model):
    register, sample = grid(crossed=True, groups=2)
    arguments = dict(by=["region", "industry"], group="group", mse="bootstrap", replicates=150, **model)
    found = run(register, sample.drop(columns="region"), workers=1, **arguments).estimates
    assert_meets_the_greg(found, register, sample, ["region", "industry"], "group")
    pd.testing.assert_frame_equal(found, run(register, sample, workers=3, **arguments).estimates, check_exact=True)
    assert (found.mse > 0).all()


@pytest.mark.parametrize("name", ["fay_herriot", "eblup"])
def test_controls_carry_their_sampling_error_in_the_bootstrap(name):
    """Benchmarked to itself, a domain's estimate is its GREG, and must get the GREG's error and not zero."""
    register, sample = grid(per_stratum=150)
    found = run(register, sample, [["industry", "province"]], name=name, mse="bootstrap").estimates
    greg = run(register, sample, by=None, name="greg").estimates
    assert_close(found.estimate, greg.estimate)
    assert 0.7 < found.mse.mean() / greg.variance.mean() < 1.4


def with_census(register, sample, **codes):
    """Two sampled units become a domain of their own."""
    for table in (register, sample):
        table.loc[table.unit.isin(sample.unit[:2]), list(codes)] = list(codes.values())


@pytest.mark.parametrize("name", ["greg", "fay_herriot", "prasad_rao"])
def test_a_domain_sampled_whole_stays_and_the_levels_still_meet_the_greg(name):
    register, sample = grid()
    register, sample = (t[t.domain != 0].reset_index(drop=True) for t in (register, sample))
    with_census(register, sample, industry=0, province=0, sector=0)
    found = run(register, sample, name=name, mse="analytic" if name == "greg" else "bootstrap").estimates
    assert_meets_the_greg(found, register, sample, ["industry", "province"])
    assert (found.source[0], found.adjustment[0], found.cv[0]) == ("census", 0, 0)
    assert_close(found.estimate[0], np.average(sample.y[:2], weights=sample["size"][:2]))


def test_a_control_sampled_whole_does_not_contradict_the_others():
    register, sample = grid()
    with_census(register, sample, industry=9, province=0, sector=0)
    assert_meets_the_greg(run(register, sample).estimates, register, sample, ["industry"])


def test_whole_domains_that_leave_no_room_give_their_exact_values_to_the_controls():
    register, sample = grid()
    with_census(register, sample, industry=9, province=0, sector=0)
    for table in (register, sample):  # industry 9 and province 9 now have the same one domain to move
        table.loc[(table.domain == 5) & (table.industry != 9), ["industry", "province"]] = 9
    with pytest.warns(fs.DataWarning, match="controls take their exact values"):
        found = run(register, sample).estimates
    greg = run(register, sample, by=None, name="greg").estimates
    assert_close(found.estimate.iloc[-2:], greg.estimate.iloc[-2:])


def test_a_control_without_sample_and_a_domain_of_size_zero_are_reported():
    register, sample = grid()
    rest = register.index[~register.unit.isin(sample.unit)]
    register.loc[rest[:9], ["industry", "sector"]] = 8, 0
    register.loc[rest[9], ["industry", "sector", "size"]] = 9, 0, 0
    with pytest.warns(fs.DataWarning) as caught:
        found = run(register, sample, name="you_rao", mse="bootstrap", replicates=20).estimates
    assert ["under the control industry=8:" in str(each.message) for each in caught] == [False, True]
    assert found.source.iloc[-1] == "none"
    assert (found.mse[:-1] > 0).all()


def test_a_transformed_model_keeps_its_skewed_interval():
    register, sample = grid()
    found = run(register, sample, transform="log").estimates
    assert (found.upper - found.estimate > found.estimate - found.lower).all()
    assert_close(found.upper - found.lower, 2 * 1.96 * np.sqrt(found.mse), 0.01)


@pytest.mark.parametrize(
    ("by", "message"),
    [(["psu"], r"level \['psu'\] cuts across domain \(industry=0"), (["provnce"], "Did you mean 'province'")],
)
def test_bad_levels(by, message):
    with pytest.raises(fs.DataError, match=message):
        run(*grid(), by=by)


@pytest.mark.parametrize("name", ["you_rao", "fay_herriot"])
def test_the_published_mse_stays_honest_after_benchmarking(name):
    before, *after = scores(dict(name=name), samples=60, sampled=1200, replicates=20)
    for true, ratio, coverage in after:
        assert true > 1.05 * before[0]  # so the model's own MSE would be too small
        assert abs(ratio / before[1] - 1) < 0.07
        assert 0.9 < coverage < 0.97
