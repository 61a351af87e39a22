from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from fastsae.workflows.means.job import DESIGN_BASED, OVER_TIME, UNIT_LEVEL, Model
from fastsae.workflows.means.panel_models import estimate_series
from fastsae.workflows.means.panel_series import Surveys
from fastsae.workflows.means.survey import Survey
from fastsae.workflows.run import check
from tests.helpers import assert_close
from tests.report.test_workbook import sheets
from tests.survey.rotating import World
from tests.workflows.jobs import means_job

SINGLE = ("fay_herriot", *DESIGN_BASED, *UNIT_LEVEL)
WORLD = World(domains=24, per_stratum=90)
REGISTER, SAMPLE = WORLD.tables()


def job(name, register=REGISTER, sample=SAMPLE, estimate=(), model=(), **tables):
    wanted = dict(time="month", model_group="group") | dict(estimate)
    return means_job(register, sample, wanted, model=dict(name=name) | dict(model), **tables)


def surveys_of(world, seed):
    waves = world.waves(seed)
    surveys = [Survey(wave.units, wave.cells, wave.sampling) for wave in waves]
    return Surveys(surveys, [wave.links for wave in waves], np.arange(world.periods))


@pytest.mark.parametrize("name", SINGLE)
def test_a_model_for_one_period_gives_what_it_gives_for_that_period_alone(name):
    by = dict(benchmark=dict(by=["group"]))
    result = fs.run(job(name, **by))
    tables = (each[each.month == "2024-02"] for each in (REGISTER, SAMPLE))
    alone = fs.run(job(name, *tables, dict(time=None), **by))
    assert result.keys == ("domain", "month")
    for table in ("estimates", "coefficients", "controls"):
        february = getattr(result, table).query("month == '2024-02'").drop(columns="month").reset_index(drop=True)
        pd.testing.assert_frame_equal(february, getattr(alone, table))
    assert_close(result.changes.estimate, result.estimates.groupby("domain").estimate.diff().dropna())


def test_the_composite_is_that_of_the_function():
    design = fs.Design("w", "stratum", stratum_size="N")
    keys = dict(domain="domain", design=design, time="month", id="unit", size="size", model_group="group")
    expected = fs.regression_composite("y ~ x", SAMPLE, REGISTER, alpha=0.5, **keys)
    result = fs.run(job("regression_composite", model=dict(alpha=0.5)))
    for table in ("estimates", "changes"):
        assert_close(*(getattr(each, table)[["estimate", "variance"]] for each in (result, expected)))
    pd.testing.assert_frame_equal(result.coefficients, expected.coefficients)


@pytest.mark.filterwarnings("ignore:.*period is skipped")
@pytest.mark.parametrize("months", [[1, 2, 3], [9, 10, 12]])
def test_rao_yu_is_that_of_the_function_and_a_skipped_month_keeps_the_lags(months):
    register, sample = WORLD.tables(months=[f"2024-{month}" for month in months])
    result = fs.run(job("rao_yu", register, sample))
    totals = fs.Totals.from_register(register, domain=["domain", "month"], covariates="x", size="size").to_frame()
    panel = result.estimates.merge(totals.assign(x=totals.x / totals["size"])[["domain", "month", "x"]])
    keys = dict(variance="direct_variance", domain="domain", time="month", model_group="group", method="areml")
    expected = fs.rao_yu("direct ~ x + month", panel, correlation=list(result.correlations.correlation), **keys)
    assert len(result.correlations) == months[-1] - months[0]
    assert result.estimates.month[:3].tolist() == [f"2024-{month}" for month in months]
    for table in ("estimates", "changes"):
        assert_close(*(getattr(each, table)[["estimate", "mse"]] for each in (result, expected)), rtol=1e-6)
    assert result.changes.source[:2].tolist() == ["model", "model" if months[0] == 1 else "none"]


@pytest.mark.parametrize("name", OVER_TIME)
def test_every_period_is_benchmarked(name):
    estimates = fs.run(job(name, benchmark=dict(by=["group"]))).estimates
    greg = fs.run(job("greg", estimate=dict(domain="group"))).estimates
    totals = (estimates.estimate * estimates.domain_size).groupby([estimates.group, estimates.month]).sum()
    assert_close(totals, greg.estimate * greg.domain_size)


@pytest.mark.parametrize("tables", [{}, dict(benchmark=dict(by=["group"]))])
def test_rao_yus_bootstrap_is_near_its_analytic_mse(tables):
    analytic = fs.run(job("rao_yu", **tables))
    bootstrap = fs.run(job("rao_yu", model=dict(mse="bootstrap", replicates=150), **tables))
    assert_close(bootstrap.estimates.estimate, analytic.estimates.estimate)
    for table in ("estimates", "changes"):
        ratio = getattr(bootstrap, table).mse / getattr(analytic, table).mse
        assert ratio.mean() == pytest.approx(1, abs=0.2)
        assert ratio.std() > 0.02


@pytest.mark.parametrize("name", ["greg", "fay_herriot", "eblup", "rao_yu"])
def test_the_errors_of_changes_match_repeated_samples(name):
    squares, claimed = [], []
    for seed in range(12):
        world = World(seed, units=12_000, domains=60, groups=1, per_stratum=400, rate=1 / 12, turnover=0.01)
        change, error = estimate_series(surveys_of(world, seed), Model(name=name)).changes
        squares.append((change - np.diff(world.truth, axis=0)) ** 2)
        claimed.append(error)
    assert np.mean(claimed) / np.mean(squares) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", ["greg", "fay_herriot", *OVER_TIME])
def test_domains_may_cross_model_groups_and_come_and_go(name):
    tables = (each.assign(group=each.unit % 2) for each in World(domains=10, per_stratum=120).tables())
    tables = (each[(each.domain != 0) | (each.month != "2024-01")] for each in tables)
    with pytest.warns(fs.DataWarning, match="In month=2024-01: No mean for .*domain=0"):
        result = fs.run(job(name, *tables))
    for table in (result.estimates, result.changes):
        assert (table.source[0], table.grade[0]) == ("none", "F")
        assert (table.cv[1:] > 0).all()


def test_a_change_is_published_only_with_both_its_levels(tmp_path):
    thin = SAMPLE[(SAMPLE.domain != 0) | (SAMPLE.month != "2024-01")]
    result = fs.run(job("greg", sample=thin, publication=dict(decimals=1)), tmp_path, report=False)
    published = pd.read_csv(tmp_path / "publication_changes.csv", dtype=str)
    assert published.columns.tolist() == ["domain", "month", "estimate", "lower", "upper", "grade"]
    assert result.publication.grade[:3].tolist() == ["F", "A", "A"]
    assert published.estimate[:2].tolist() == ["F", f"{result.changes.estimate[1]:.1f}"]
    assert published.lower.isna()[:2].tolist() == [True, False]
    assert not result.changes.significant[0]
    pd.testing.assert_frame_equal(fs.read_run(tmp_path).changes, result.changes, check_dtype=False)


def test_published_changes_go_in_the_workbook_for_release(tmp_path):
    fs.run(job("greg", output=dict(formats=["xlsx"])), tmp_path, report=False)
    assert list(sheets(tmp_path / "publication.xlsx")) == ["publication", "publication_changes"]
    assert list(sheets(tmp_path / "estimates.xlsx")) == ["estimates", "changes", "coefficients"]


def test_a_warning_about_other_domains_in_each_month_is_said_once():
    tables = (each[each.domain != each.month.map({"2024-01": 0, "2024-02": 1})] for each in (REGISTER, SAMPLE))
    with pytest.warns(fs.DataWarning, match="2024-01, month=2024-02: No mean for domain domain=0, domain=1") as caught:
        fs.run(job("greg", *tables))
    assert len(caught) == 1


def test_a_file_a_month_gives_what_one_long_file_gives(tmp_path):
    files = {"register": {}, "sample": {}}
    for role, table, spell in (("register", REGISTER, str), ("sample", SAMPLE, lambda month: month.replace("-", ""))):
        for month, part in table.groupby("month"):
            files[role][spell(month)] = str(tmp_path / f"{role}{month}.parquet")
            part.drop(columns=["month", "x" if role == "sample" else "y"]).to_parquet(files[role][spell(month)])
    for name in OVER_TIME:
        found, expected = fs.run(job(name, *files.values())), fs.run(job(name))
        assert_close(found.changes[["estimate", "cv"]], expected.changes[["estimate", "cv"]])


def test_periods_can_be_estimated_in_other_processes():
    logged = job("fay_herriot", model=dict(transform="log"), benchmark=dict(by=["group"]))
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        found = fs.run(logged, executor=executor)
    expected = fs.run(logged)
    for table in ("estimates", "changes", "parameters", "coefficients"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table))


def test_a_fault_names_its_period():
    thin = SAMPLE[(SAMPLE.month != "2024-02") | (SAMPLE.domain < 2)]
    with ThreadPoolExecutor(1) as executor, pytest.raises(fs.DataError, match=r"for month=2024-02: the model needs"):
        fs.run(job("fay_herriot", sample=thin), executor=executor)


def test_a_month_without_a_sample_is_left_out():
    with pytest.warns(fs.DataWarning) as caught:
        result = fs.run(job("greg", sample=SAMPLE[SAMPLE.month != "2024-02"]))
    assert "No estimates are made for month=2024-02" in str(caught[0].message)
    assert "skipped before month=2024-03" in str(caught[1].message)
    assert len(result.estimates) == 48
    assert set(result.changes.source) == {"none"}


def test_without_ids_the_samples_count_as_independent():
    anonymous = SAMPLE.drop(columns="unit")
    with pytest.warns(fs.DataWarning, match="taken as independent"):
        result = fs.run(job("greg", sample=anonymous))
    assert_close(result.changes.variance, result.estimates.groupby("domain").variance.rolling(2).sum().dropna())
    assert (fs.run(job("greg")).changes.variance < result.changes.variance).all()
    for name in OVER_TIME:
        with pytest.raises(fs.DataError, match=r"Give `id` in \[register\]"):
            fs.run(job(name, sample=anonymous))
    given = fs.run(job("rao_yu", sample=anonymous, model=dict(correlation=0.5)))
    assert given.correlations.correlation.tolist() == [0.5, 0.25]


def test_one_period_has_no_changes_and_too_few_for_a_model_over_time():
    tables = [each[each.month == "2024-01"] for each in (REGISTER, SAMPLE)]
    assert "changes" not in fs.run(job("fay_herriot", *tables)).tables
    with pytest.raises(fs.DataError, match=r"rao_yu needs two periods or more.*month=2024-01"):
        check(job("rao_yu", *tables))


def test_check_tells_the_periods_and_the_overlap():
    assert "Periods: 3, from month=2024-01 to month=2024-03" in (told := check(job("rao_yu")))
    assert "Overlap: 7" in told


def test_the_models_over_time_give_better_changes_than_the_greg():
    world = World(units=12_000, domains=60, periods=6, per_stratum=400, rate=1 / 12, turnover=0.01)
    squares = dict.fromkeys(("greg", *OVER_TIME), 0.0)
    for seed in range(3):
        data = surveys_of(world, seed)
        for name in squares:
            change = estimate_series(data, Model(name=name)).changes[0]
            squares[name] += np.mean((change - np.diff(world.truth, axis=0)) ** 2)
    assert squares["rao_yu"] < squares["regression_composite"] < 0.9 * squares["greg"]
