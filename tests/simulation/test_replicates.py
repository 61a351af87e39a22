"""A replicate is a run: the same sample gives the same estimates, intervals and errors."""

import numpy as np
import pytest

import fastsae as fs
from fastsae.simulation.study import replicate
from tests.helpers import assert_close, small_survey
from tests.simulation import jobs

pytestmark = pytest.mark.filterwarnings("ignore::fastsae.DataWarning", "ignore::fastsae.ConvergenceWarning")

PRESETS = dict(domain_ratio={}, calibrated=dict(direct="calibrated", scale="constant"))


def compare(job, count, models=None):
    sample, found = replicate(job, 3, rng=5)
    assert len(found) == count
    for label, ours in found.items():
        model = (models or {}).get(label, dict(name=label))
        if model is None:
            continue
        run = fs.run(job | dict(sample=job["sample"] | dict(data=sample), model=model))
        theirs = run.estimates.rename(columns=dict(variance="mse"))
        both = ours.merge(theirs, on=list(run.keys), suffixes=("", "_run"), validate="1:1")
        assert len(both) == len(theirs) == len(ours)
        for name in ("estimate", "mse", "lower", "upper", "n"):
            assert_close(both[name], both[f"{name}_run"], 1e-7)
    return sample, found


@pytest.mark.parametrize("crossed", [False, True])
def test_means(crossed):
    compare(jobs.means(crossed=crossed, estimate=dict(model_group="group")), 8)


def test_means_with_settings_benchmarking_and_a_category():
    models = dict(a=dict(transform="log"), b=dict(name="you_rao", method="reml", mse="bootstrap", replicates=20))
    study = dict(estimators=[model | dict(label=label) for label, model in models.items()])
    job = jobs.means(study, estimate=dict(categorical="group"), benchmark=dict(by=["group"]))
    compare(job, 2, models)


def test_the_direct_estimator_and_no_finite_correction():
    job = jobs.means(dict(estimators=["direct", "greg"]))
    del job["sample"]["stratum_size"]
    sample, found = compare(job, 2, dict(direct=None))
    direct = fs.direct(sample, "y", domain="domain", size="size", design=fs.Design("w", "stratum")).estimates
    assert_close(found["direct"].set_index("domain").mse[direct.domain], direct.variance)


@pytest.mark.parametrize("whole", [True, False])
def test_means_from_psus(whole):
    population = small_survey(units=2_000)[0]
    sample = population[population.psu < 3].iloc[:: 1 if whole else 3].assign(w=2.0 if whole else 6.0, N=6)
    job = jobs.means(dict(population=population))
    job |= dict(register=dict(data=population, id="unit"), sample=job["sample"] | dict(data=sample, psu="psu"))
    drawn, _ = compare(job, 8)
    assert (drawn.groupby("stratum").psu.nunique() == 3).all()
    assert (len(drawn) == len(population.merge(drawn[["stratum", "psu"]].drop_duplicates()))) == whole


def test_a_rotating_sample():
    sample, _ = compare(jobs.months(), 10)
    given = jobs.months()["sample"]["data"]
    assert sample.groupby("month").size().tolist() == given.groupby("month").size().tolist()
    assert sample.establishment.nunique() == pytest.approx(given.establishment.nunique(), rel=0.03)


@pytest.mark.parametrize("job", [jobs.totals, lambda: jobs.imputed(jobs.totals())])
def test_totals(job):
    sample, found = compare(job := job(), 3, PRESETS | dict(direct=None))
    run = fs.run(job | dict(sample=job["sample"] | dict(data=sample)))
    assert_close(found["direct"].estimate, run.estimates.direct)
    register = job["register"]["data"]
    assert set(register.business[register.portion == "take_all"]) <= set(sample.business)
    assert "take_none" not in set(sample.portion)
    assert sample.sales.isna().mean() == pytest.approx(job["sample"]["data"].sales.isna().mean(), abs=0.03)


@pytest.mark.parametrize("psus", [False, True])
def test_counts(psus):
    sample, _ = compare(jobs.counts(psus), 6)
    assert_close(sample.groupby("group", observed=True).weight.sum(), jobs.people().counts("group")["count"])
    assert sample.psu.nunique() == jobs.people().sample().psu.nunique()
    assert len(sample) == jobs.people().people.household.isin(sample.household).sum()


def test_counts_raked_by_the_job_and_imputed():
    margins = [jobs.people().counts(name) for name in ("region", "group")]
    job = jobs.imputed(jobs.counts(rake=[])) | dict(rake=dict(margins=margins, cycles=2))
    _, found = compare(job, 6)
    truth = found["direct"].query("measure != 'unemployment'").groupby("area", observed=True).truth.sum()
    assert np.array_equal(truth, jobs.people().counts("area")["count"])
