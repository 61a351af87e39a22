import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae.survey.composite_fit import ESTIMATORS
from fastsae.workflows.run import check
from tests.helpers import assert_close
from tests.survey import count_twins as twins

SAMPLE, _CENSUS, POPULATION = twins.households()
STATUSES = ["employed", "inactive", "unemployed"]
CENSUS = pd.concat([_CENSUS.assign(status=status) for status in STATUSES], ignore_index=True)
CENSUS["count"] *= np.random.default_rng(0).dirichlet([8, 5, 3], len(_CENSUS)).T.ravel()
RATES = dict(employment=dict(of="employed", among=["employed", "unemployed"]))


def job(model="sample_size_dependent", estimate=(), sample=(), **tables):
    given = dict(
        workflow="counts",
        census=dict(data=CENSUS),
        population=dict(data=POPULATION),
        sample=dict(data=SAMPLE, weight="w", stratum="stratum", psu="psu") | dict(sample),
        estimate=dict(variable="status", domain="area", group="group", rates=RATES) | dict(estimate),
        model=dict(name=model) if isinstance(model, str) else model,
    )
    return {key: value for key, value in (given | tables).items() if value is not None}


def assert_same(estimates, measure, expected):
    found = estimates[estimates.measure == measure]
    assert_close(found.estimate, expected.estimate)
    assert_close(found.variance, expected.variance, 1e-6)
    assert found.source.tolist() == expected.source.tolist()
    if "degrees_of_freedom" in expected:
        assert_close(found[["lower", "degrees_of_freedom"]], expected[["lower", "degrees_of_freedom"]], 1e-6)


@pytest.mark.parametrize("model", ESTIMATORS)
@pytest.mark.parametrize("other", [False, True])
def test_composite_models_are_the_function(model, other):
    options = dict(domain="area", group="group", design=twins.DESIGN, estimator=model)
    if other:
        given = job(model, dict(region="region"), dict(psu_weight="psu_w"), population=None)
        options |= dict(region="region", psu_weight="psu_w")
    else:
        given, options = job(model), options | dict(population=POPULATION)
    estimates = fs.run(given).estimates
    assert estimates.measure[:4].tolist() == [*STATUSES, "employment"]
    assert_same(estimates, "employed", fs.composite(SAMPLE, CENSUS, "y", **options).estimates)
    assert_same(estimates, "employment", fs.composite(SAMPLE, CENSUS, "y", per="active", **options).estimates)


def test_direct_is_the_expansion_estimator():
    estimates = fs.run(job("direct")).estimates
    assert set(estimates.source[estimates.area == "e"]) == {"none"}
    sampled, options = estimates[estimates.area != "e"], dict(domain="area", design=twins.DESIGN)
    assert_same(sampled, "employed", fs.direct(SAMPLE, "y", statistic="total", **options).estimates)
    assert_same(sampled, "employment", fs.direct(SAMPLE, "y", size="active", **options).estimates)
    assert_close(sampled.degrees_of_freedom[sampled.area == "f"], [4] * 4)  # one stratum, of five PSUs


@pytest.mark.parametrize("region", [[], ["region"]])
def test_spree_is_the_function(region):
    result = fs.run(job("spree", dict(region=region)))
    margins = [[*region, "group", "status"], POPULATION]
    expected = fs.spree(CENSUS, margins, domain=["area", "status"], sample=SAMPLE, design=twins.DESIGN).estimates
    for status in STATUSES:
        assert_same(result.estimates, status, expected[expected.status == status])
    wide = result.estimates.pivot(index="area", columns="measure", values="estimate")
    assert_close(wide.employment, wide.employed / (wide.employed + wide.unemployed))
    assert result.tables["parameters"].converged.item()
    assert set(result.estimates.grade) == {"F"}


def test_weights_are_raked_first():
    margins = [CENSUS.groupby(name, as_index=False)["count"].sum() for name in ("region", "group")]
    raked = SAMPLE.assign(w=fs.rake(SAMPLE, margins, weight="w", cycles=2))
    found, expected = fs.run(job(rake=dict(margins=margins, cycles=2))), fs.run(job(sample=dict(data=raked)))
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)


def test_files_grades_and_publication(tmp_path):
    for name, table in dict(census=_CENSUS, sample=SAMPLE).items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    files = dict(census=dict(data=str(tmp_path / "census.csv")), sample=dict(data=str(tmp_path / "sample.csv")))
    given = job(estimate=dict(statuses="employed"), publication=dict(decimals=0, rate_decimals=3), **files)
    assert "PSUs: 16\nMeasures: employed, employment" in check(given)
    estimates = fs.run(given, tmp_path / "out", report=False).estimates
    published = pd.read_csv(tmp_path / "out" / "publication.csv", dtype=str)
    assert estimates.grade.tolist() == fs.grade(estimates.cv, reliable=estimates.reliable).tolist()
    assert published.estimate[2:4].tolist() == [f"{estimates.estimate[2]:.0f}", f"{estimates.estimate[3]:.3f}"]
    assert set(published.estimate[published.area.isin(["d", "e"])]) == {"F"}


def test_numbers_as_statuses_and_a_status_that_was_not_sampled():
    codes = dict(employed=1, unemployed=2, inactive=3)
    sample, census = (table.assign(status=table.status.map(codes)) for table in (SAMPLE, CENSUS))
    sample["status"] = sample.status.replace(2, 3)
    given = job(
        estimate=dict(rates=dict(rate=dict(of=2, among=[1, 2]))), sample=dict(data=sample), census=dict(data=census)
    )
    rows = fs.run(given).estimates.query("measure in ['2', 'rate']")
    assert (len(rows), set(rows.estimate), set(rows.grade)) == (14, {0}, {"F"})


def test_an_idle_setting_is_named():
    with pytest.warns(fs.DataWarning, match="change has no effect on synthetic"):
        fs.run(job(dict(name="synthetic", change=0.001)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (job("spre"), "Did you mean 'spree'"),
        (job("spree", census=dict(data=_CENSUS)), "no column 'status' in the census"),
        (job("spree", census=dict(data=CENSUS[CENSUS.status != "inactive"])), "status=inactive"),
        (
            job("spree", census=dict(data=CENSUS.query("group > 0 or status != 'employed'"))),
            "group=0 with status=employed",
        ),
        (job(estimate=dict(statuses=["employd"])), "Did you mean 'employed'"),
        (job(estimate=dict(rates=dict(r=dict(of="inactive", among="employed")))), "listed in `among`"),
        (job(estimate=dict(rates=dict(employed=dict(of="employed")))), "a name that no status has"),
        (job(estimate=dict(rates=dict(r=dict(of="employed", amongst="employed")))), "amongst"),
        (job(estimate=dict(domain=["area", "status"])), "is the variable"),
        (job(census=None), r"\[census\] is missing"),
    ],
)
def test_bad_jobs(given, message):
    with pytest.raises(fs.DataError, match=message):
        fs.run(given)
