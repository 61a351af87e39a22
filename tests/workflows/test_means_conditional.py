from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from benchmarks.evidence.months import Population, simulate
from fastsae.data.arrays import sum_by
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.datasets import payroll
from fastsae.survey.design import Sampling
from fastsae.workflows.means.job import Model
from fastsae.workflows.means.panel_models import estimate_series
from fastsae.workflows.means.survey import Survey
from tests.helpers import assert_close, small_survey
from tests.survey.rotating import World
from tests.workflows.jobs import means_job

CONDITIONAL = dict(direct="conditional")


@pytest.fixture(scope="module")
def population():
    return Population(payroll.history(200_000, 3), ["industry", "province"])


@pytest.mark.parametrize(("common", "per_size", "cluster"), [(0, 1, 0), (1, 0, 0), (0.5, 2, 0), (0, 1, 1)])
def test_the_variance_is_that_of_greg_star_given_the_sample(common, per_size, cluster):
    rng, count, per_psu = np.random.default_rng(0), 300, 1 + 2 * cluster
    cell = np.sort(rng.integers(count, size=6000 // per_psu)).repeat(per_psu)
    psu, size = np.arange(6000) // per_psu, np.ceil(rng.lognormal(1, 1, 6000))
    rows = np.flatnonzero((rng.random(6000) < 0.25)[psu])
    sums, x = sum_by(cell, np.array([size**0, size]), count), np.ones((1, len(rows)))
    cells = Cells(np.arange(count), np.zeros(count, np.intp), count, 1, *sums, sums[1:])
    number = np.unique(psu[rows], return_inverse=True)[1]
    sampling = Sampling.of(np.full(len(rows), 4.0), np.zeros(len(rows), np.intp), 1, number)
    squares, claimed = [], []
    for _ in range(40):
        y = rng.normal(0, 3, count)[cell] + rng.normal(0, np.sqrt(common + per_size / size))
        y += rng.normal(0, cluster, 6000)[psu]
        survey = Survey(Units(y[rows], x, size[rows], cell[rows]), cells, sampling)
        direct = survey.greg("conditional").estimates
        kept = (direct.n > 0) & (direct.n < sums[0])
        squares.append((direct.estimate[kept] - sum_by(cell, size * y, count)[kept] / sums[1, kept]) ** 2)
        claimed.append(survey.conditional.variance[kept])
    squares, claimed = np.mean(squares, axis=0), np.mean(claimed, axis=0)
    for half in np.array_split(np.argsort(claimed), 2):
        assert claimed[half].sum() / squares[half].sum() == pytest.approx(1, abs=0.15)


def test_tiny_domains_get_better_estimates_and_honest_errors_over_a_year():
    models = [name + direct for name in ("fay_herriot", "rao_yu") for direct in ("", " on conditional")]
    found, sampled = simulate(Population(payroll.history(200_000, 12), ["industry", "province"]), models, 2)
    for default, conditional in (models[:2], models[2:]):
        error, claimed = found[conditional].transpose(1, 2, 0, 3, 4)
        assert np.mean(error[0][sampled] ** 2) < 0.8 * np.mean(found[default][:, 0, 0][sampled] ** 2)
        for each, mse in zip(error, claimed, strict=True):
            assert mse[sampled].mean() / np.mean(each[sampled] ** 2) == pytest.approx(1, abs=0.2)
            known = np.isfinite(each)
            assert np.mean(each[known] ** 2 <= 1.96**2 * mse[known] + 1e-20) > 0.9


@pytest.mark.parametrize("name", ["fay_herriot", "rao_yu"])
def test_the_domains_that_the_warning_names_are_far_out(population, name):
    data = population.draw(np.random.default_rng(1))
    series = estimate_series(data, Model(name=name))
    notes = [*series.notes, *(note for means in series.means for note in means.notes)]
    named = np.unique(np.concatenate([note.which for note in notes if "wild" in note.text]))
    distance = np.abs(series.estimate - population.truth) / np.sqrt([each.error + 1e-9 for each in series.means])
    assert np.nanmax(distance[:, named], axis=0).min() > 2


@pytest.mark.parametrize("name", ["fay_herriot", "rao_yu"])
def test_a_wild_greg_is_named_once_and_the_setting_mends_it(name):
    register, sample = World(domains=60, groups=1, per_stratum=150).tables()
    heavy = sample.unit == sample.unit.value_counts().index[0]
    domain = sample.domain[heavy].iloc[0]
    sample.loc[heavy, "w"] *= 300
    sample.loc[heavy, "y"] += 5
    sample = sample[heavy | (sample.domain != domain)]
    job = means_job(register, sample, dict(time="month"), model=dict(name=name))
    with pytest.warns(fs.DataWarning, match=rf'domain={domain}\b.*direct = "conditional"') as caught:
        wild = fs.run(job).estimates
    assert len(caught) == 1
    mended = fs.run(job | dict(model=dict(name=name) | CONDITIONAL)).estimates
    truth = (register.y * register["size"]).groupby([register.domain, register.month]).sum().to_numpy()
    errors = [(each.estimate - truth / each.domain_size)[each.domain == domain].abs().max() for each in (wild, mended)]
    assert errors[1] < errors[0] / 3


def test_the_order_of_rows_and_the_units_of_measurement_do_not_matter():
    register, sample = small_survey(units=3000, per_stratum=100, domains=30, crossed=True)
    expected = fs.run(means_job(register, sample, dict(model_group="group"), model=CONDITIONAL)).estimates
    tables = (each.assign(y=each.y * 1000, size=each["size"] / 7)[::-1] for each in (register, sample))
    found = fs.run(means_job(*tables, dict(model_group="group"), model=CONDITIONAL)).estimates
    assert_close(found[["estimate", "cv"]], expected[["estimate", "cv"]] * [1000, 1], rtol=1e-6)


@pytest.mark.parametrize("name", ["fay_herriot", "rao_yu"])
def test_the_bootstrap_is_near_the_analytic_mse(population, name):
    data, model = population.draw(np.random.default_rng(2)), Model(name=name, direct="conditional")
    data = replace(data, surveys=data.surveys[:2], links=data.links[:2], number=data.number[:2])
    analytic = estimate_series(data, model)
    bootstrap = estimate_series(data, Model(name=name, direct="conditional", mse="bootstrap", replicates=50))
    assert np.nansum(bootstrap.means[1].error) / np.nansum(analytic.means[1].error) == pytest.approx(1, abs=0.15)
    assert np.nansum(bootstrap.change_error) / np.nansum(analytic.change_error) == pytest.approx(1, abs=0.15)


def test_a_thin_group_borrows_and_single_units_are_refused():
    register, sample = small_survey(domains=30, per_stratum=40)
    thin = pd.concat([sample[sample.group > 0], sample[sample.group == 0].drop_duplicates("domain")])
    with pytest.warns(fs.DataWarning, match="the unit variance in model group group=0"):
        found = fs.run(means_job(register, thin, dict(model_group="group"), model=CONDITIONAL)).estimates
    assert (found.direct_variance[found.source == "model"] > 0).all()
    with pytest.raises(fs.DataError, match="no variance can be pooled"):
        fs.run(means_job(register, sample.drop_duplicates("domain"), model=CONDITIONAL))
