import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsae as fs
from fastsae.simulation.advice import recommend
from fastsae.simulation.designs import Stratified
from fastsae.simulation.study import replicate
from tests.helpers import assert_close, draw_sample, fastsae, public, small_survey
from tests.simulation import jobs
from tests.workflows.jobs import TEXT, means_job, write_job


def test_scores_follow_their_formulas():
    job = jobs.means(dict(estimators=["greg", dict(transform="log", label="log")], sample_sizes={0: 5}))
    found = fs.study(job, 20, 1)
    population = small_survey()[0]
    truth = (population.y * population["size"]).groupby(population.domain).sum() / population.groupby("domain")[
        "size"
    ].sum()
    drawn = [replicate(job, number, 1)[1] for number in range(20)]
    for name in ("greg", "log"):
        table = pd.concat(each[name] for each in drawn)
        table = table.assign(
            error=table.estimate / table.truth - 1, covered=table.truth.between(table.lower, table.upper)
        )
        by = table.assign(squared=table.error**2, claimed=table.mse / table.truth**2).groupby("domain").mean()
        ours, overall = found.by_domain.query("estimator == @name"), found.scores.set_index("estimator").loc[name]
        assert_close(ours.truth, truth)
        assert_close(ours[["n", "relative_bias", "coverage"]], by[["n", "error", "covered"]])
        assert_close(ours[["rrmse", "mse_ratio"]].T, [by.squared**0.5, by.claimed / by.squared])
        expected = by.error.abs().mean(), np.sqrt(by.squared).mean(), by.covered.mean()
        assert_close(overall[["arb", "rrmse", "coverage"]], expected)
        weight = (by.truth / np.maximum(by.truth, by.estimate)) ** 2
        assert_close(overall.mse_ratio, (by.claimed * weight).mean() / (by.squared * weight).mean())
        small = found.by_sample_size.query("estimator == @name and sample_size == '2 to 5'")
        assert_close(small.rrmse, [np.sqrt(by.squared[by.n.between(2, 5, "left")]).mean()])
    assert_close(overall.publishable, (table.cv < 0.35).mean())
    best = table[fs.grade(table.cv) == "A"]
    graded = found.by_grade.set_index(["estimator", "grade"]).loc["log", "A"]
    assert_close(graded[["share", "within"]], [len(best) / len(table), (best.error.abs() < 0.05).mean()])


def test_monte_carlo_errors_match_the_spread_of_repeated_studies():
    job = jobs.means(dict(estimators=["greg"]))
    scores = pd.concat(fs.study(job, 40, seed, workers=1).scores for seed in range(30))
    for name in ("rrmse", "coverage"):
        assert 0.65 < np.sqrt((scores[f"{name}_se"] ** 2).mean()) / scores[name].std() < 1.5


@pytest.mark.filterwarnings("ignore:The estimator")
def test_a_census_is_exact_and_covered():
    found = fs.study(jobs.means(dict(sample_sizes=dict.fromkeys(range(4), 10_000))), 3).scores.set_index("estimator")
    assert (found.rrmse["greg"], found.coverage["greg"], found.rrmse["eblup"]) == (0, 1, 0)


def test_failures_missing_estimates_and_zero_variances_are_counted():
    estimators = ["direct", "greg", "fay_herriot", dict(method="reml")]
    job = jobs.means(dict(estimators=estimators, sample_sizes=dict.fromkeys(range(4), 3)))
    with pytest.warns(fs.ConvergenceWarning, match=r"fay_herriot.* failed in \d+ of 60 samples.*at least"):
        found = fs.study(job, 60)
    scores = found.scores.set_index("estimator")
    assert 0 == scores.failed["greg"] < scores.failed["fay_herriot"] < 1
    assert 0 == scores.missing["greg"] < scores.missing["direct"]
    assert 0 == scores.zero_variance["fay_herriot"] < scores.zero_variance["fay_herriot reml"]
    assert found.recommended == "greg"


def test_the_recommendation_pays_a_little_for_honest_intervals():
    scores = pd.DataFrame(dict(estimator=["a", "b"], rrmse=[0.02, 0.022], coverage=[0.6, 0.94], failed=0.0))
    scores = scores.assign(missing=0.0, publishable=1.0, behind=[0, 0.002], behind_se=[0, 0.0001])
    assert recommend(scores, "a")[0] == "b"
    name, text = recommend(scores.assign(rrmse=[0.02, 0.04]), "a")
    assert name == "a"
    assert "optimistic" in text
    assert recommend(scores.assign(rrmse=[0.02, 0.04], publishable=[0, 0.9]), "a")[0] == "b"
    assert recommend(scores.assign(failed=0.5), "a")[0] is None


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 45)), min_size=1, max_size=6))
def test_a_stratified_draw_has_its_sizes_and_no_repeats(strata):
    population, size = np.array(strata).T
    generator = np.random.default_rng(0)
    stratum = generator.permutation(np.arange(len(size)).repeat(population))
    rows = Stratified.of(stratum, size, True).draw(generator).rows
    assert len(set(rows)) == len(rows)
    assert np.array_equal(stratum[rows], np.arange(len(size)).repeat(np.minimum(size, population)))


def test_every_subset_is_equally_likely():
    design, generator = Stratified.of(np.arange(25) // 5, np.full(5, 2), True), np.random.default_rng(1)
    pairs = np.sort([design.draw(generator).rows.reshape(5, 2) % 5 for _ in range(2_000)]).reshape(-1, 2)
    counts = np.unique(pairs, axis=0, return_counts=True)[1]
    assert len(counts) == 10
    assert ((counts - 1_000) ** 2 / 1_000).sum() < 27.9  # the 99.9% point of chi-square with 9 degrees of freedom


def test_memory_does_not_grow_with_the_replicates():
    job, peaks = jobs.means(dict(estimators=["direct"])), []
    fs.study(job, 2)
    for replicates in (250, 750):
        tracemalloc.start()
        fs.study(job, replicates, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 30_000  # 500 more replicates' estimates and errors would take 96,000 bytes


@pytest.mark.parametrize("effect", [0, 6])
def test_imputation_keeps_the_domain_effects(effect):
    generator = np.random.default_rng(2)
    population = small_survey(units=30_000, domains=100)[0]
    noise = generator.normal(0, 10, len(population)) / population["size"] ** 0.5
    population["y"] = 20 + 3 * population.x + generator.normal(0, effect, 100)[population.domain] + noise
    job = means_job(population.drop(columns="y"), draw_sample(population, 100, generator))
    study = dict(estimators=["projection", "greg"])
    made, true = (fs.study(job | dict(study=study | more), 30) for more in ({}, dict(population=population)))
    assert (made.imputed, true.imputed) == (True, False)
    assert "IMPUTED" in repr(made)
    assert "IMPUTED" not in repr(true)
    ours, theirs = (each.scores.set_index("estimator").rrmse.sort_index() for each in (made, true))
    np.testing.assert_allclose(ours, theirs, rtol=0.2, atol=0.01)


def test_an_imputed_proportion_stays_zero_or_one():
    population, sample = small_survey()
    job = means_job(population.drop(columns="y"), sample.assign(y=(sample.y > 45) * 1.0))
    assert set(replicate(job)[0].y) == {0, 1}


@pytest.mark.filterwarnings("ignore::fastsae.DataWarning")
@pytest.mark.parametrize("make", [jobs.months, jobs.totals, jobs.counts])
def test_each_workflow_scores_alike_on_its_true_and_its_imputed_population(make, tmp_path):
    job = make(estimators=["greg", "rao_yu"]) if make is jobs.months else make()
    true, made = fs.study(job, 20, out=tmp_path), fs.study(jobs.imputed(job), 20)
    assert not true.scores.failed.any()
    ours, theirs = (each.scores.set_index("estimator").rrmse.sort_index() for each in (made, true))
    assert (ours / theirs).between(0.5, 2).all()
    extra = {jobs.months: {"by_period", "changes"}, jobs.counts: {"by_measure"}}.get(make, set())
    assert {path.stem for path in tmp_path.glob("*.csv")} == {
        "scores",
        "by_domain",
        "by_sample_size",
        "by_grade",
    } | extra


@pytest.mark.filterwarnings("ignore::fastsae.DataWarning")
def test_covariances_from_the_replicates(monkeypatch):
    from fastsae.workflows.means import panel_rao_yu

    seen, fit = [], panel_rao_yu.fit_rao_yu
    monkeypatch.setattr(panel_rao_yu, "fit_rao_yu", lambda panel, *rest: seen.append(panel.psi) or fit(panel, *rest))
    found = fs.study(jobs.months(estimators=["greg", "rao_yu"], sampling_covariance="replicates"), 60)
    greg = found.by_domain.query("estimator == 'greg'")
    variance = ((greg.rrmse * greg.truth) ** 2).to_numpy().reshape(3, -1).T
    assert np.array_equal(seen[0], seen[-1])
    assert np.median(np.einsum("ctt->ct", seen[0]) / variance) == pytest.approx(1, abs=0.2)
    assert 0.7 < np.median(seen[0][:, 0, 1] / np.sqrt(seen[0][:, 0, 0] * seen[0][:, 1, 1])) < 1


def test_the_default_model_halves_the_error_on_the_schools():
    job = dict(
        workflow="means",
        register=dict(data=public("schools_register.csv"), id="school"),
        sample=dict(data=public("schools_sample.csv"), weight="weight", stratum="type", stratum_size="stratum_size"),
        estimate=dict(variable="score_2000", covariates="score_1999", size="students", domain="county"),
        study=dict(population=public("schools_population.csv"), estimators=["greg", "fay_herriot"]),
    )
    job["study"]["sample_sizes"] = dict(E=100, M=50, H=50)
    scores = fs.study(job, 200).scores.set_index("estimator")
    assert scores.rrmse["fay_herriot"] < scores.rrmse["greg"] / 2
    assert scores.coverage["fay_herriot"] >= 0.9


def test_the_command_writes_and_ends_with_advice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = str(write_job(tmp_path, text=TEXT + '[study]\nestimators = ["greg", { label = "<b>" }]'))
    done = fastsae("study", job, "--replicates", "20", "--seed", "4")
    same = pickle.loads(pickle.dumps(fs.study(job, 20, 4)))
    assert done.stdout.rstrip().endswith(same.recommendation)
    assert_close(pd.read_csv("job-study/scores.csv").rrmse, same.scores.rrmse)
    record, page = json.loads((tmp_path / "job-study/study.json").read_bytes()), tmp_path / "job-study/report.html"
    assert (record["seed"], record["imputed"]) == (4, True)
    assert b"IMPUTED" in page.read_bytes()
    assert b"&lt;b&gt;" in page.read_bytes()
    assert tmp_path.name in record["inputs"][0]["path"]
    assert tmp_path.name.encode() not in page.read_bytes()
    assert "&lt;b&gt;" in same._repr_html_()
    assert len(same.plot().axes) >= 5

    fs.run(job, "run", report=False)
    refused = fastsae("study", job, "--out", "run")
    assert refused.exit_code == 2
    assert "holds the output of a run" in refused.output


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (dict(estimators=["gregg"]), "Did you mean 'greg'"),
        (dict(estimators=["greg", "greg"]), "listed twice"),
        (dict(estimators=[dict(metod="ml")]), "Did you mean 'method'"),
        (dict(estimators=[dict(method="best")]), "best"),
        (dict(estimators=["rao_yu"]), "needs `time`"),
        (dict(sample_sizes=dict(Z=4)), "names 'Z'"),
        (dict(sample_sizes={"0": -1}), "sample_sizes"),
        (dict(sample_sizes=dict.fromkeys("0123", 0)), "nothing to sample"),
        (dict(population=small_survey()[0].iloc[1:]), "no row for unit=0"),
        (dict(population=small_survey()[0].assign(y=np.nan)), "'y' is missing"),
        (dict(population=small_survey()[0][["y"]]), "no column 'x'"),
    ],
)
def test_bad_settings(study, message):
    with pytest.raises(fs.DataError, match=message):
        fs.study(jobs.means(study), 2)


def test_the_register_needs_the_strata_and_an_unsampled_one_is_named():
    job = jobs.means(dict(sample_sizes={"3": 0}, estimators=["greg"]))
    with pytest.warns(fs.DataWarning, match="nothing in stratum stratum=3"):
        assert 3 not in set(replicate(job)[0].stratum)
    job["register"]["data"] = job["register"]["data"].drop(columns="stratum")
    with pytest.raises(fs.DataError, match="needs the stratum"):
        fs.study(job, 2)
