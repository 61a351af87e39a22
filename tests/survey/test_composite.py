import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import t as student

import fastsae as fs
from benchmarks.evidence.counts import COMPOSITES, coverage, error_ratio
from fastsae.survey.composite_fit import ESTIMATORS
from tests.helpers import answers, assert_close, public
from tests.survey import count_twins as twins

SAMPLE, CENSUS, POPULATION = twins.households()


def composite(sample=SAMPLE, census=CENSUS, **options):
    defaults = dict(domain="area", group="group", design=twins.DESIGN, population=POPULATION)
    return fs.composite(sample, census, "y", **defaults | options).estimates


def assert_twin(found, expected):
    assert_close(found.estimate, expected[0])
    assert_close(found.variance, expected[1], 1e-8)


def test_spanish_synthetic_estimates():
    sample = pd.read_csv(public("spain_sample.csv")).assign(y=lambda table: table.status == "unemployed")
    options = dict(domain="province", group="age", design=fs.Design(weight="weight"), population=None)
    found = composite(sample, public("spain_census.csv"), estimator="synthetic", **options)
    expected = answers(public("spain.expected.json"))
    assert found.province.tolist() == expected["province"]
    assert_close(found.estimate, expected["synthetic_unemployed"])


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        (dict(repair=False), dict(repair=False)),
        (dict(region="region"), dict(region=True)),
        (dict(psu_weight="psu_w"), dict(listed=True)),
        (dict(per="active"), dict(per="active")),
    ],
)
def test_agrees_with_the_twin(estimator, ours, theirs):
    expected = twins.composite(SAMPLE, CENSUS, POPULATION, estimator, **theirs)
    assert_twin(composite(estimator=estimator, **ours), expected)


@pytest.mark.parametrize(
    ("estimator", "listed"), [*((estimator, False) for estimator in ESTIMATORS), ("modified_regression", True)]
)
def test_variance_without_a_population_is_the_linearisation(estimator, listed):
    found = composite(estimator=estimator, population=None, psu_weight="psu_w" if listed else None).set_index("area")
    for area in "ac":
        expected = twins.unadjusted(SAMPLE, CENSUS, area, estimator, listed=listed)
        assert_close(found.loc[area, ["estimate", "variance"]], expected, 1e-7)


def test_one_auxiliary_total():
    expected = twins.composite(SAMPLE.assign(group=0), CENSUS.assign(group=0), POPULATION, "sample_size_dependent")
    assert_twin(composite(group=None), expected)


def test_regions_may_be_made_of_areas_that_split_strata():
    sample, census = (table.assign(region=table.area.isin(list("abf"))) for table in (SAMPLE, CENSUS))
    expected = twins.composite(sample, census, POPULATION, "modified_regression", region=True)
    assert_twin(composite(sample, census, region="region", estimator="modified_regression"), expected)
    options = dict(region="region", estimator="synthetic")
    without_strata = census.groupby(["region", "area", "group"], as_index=False)["count"].sum()
    assert_twin(composite(sample, without_strata, **options), composite(sample, census, **options).T.iloc[1:3].values)


def test_a_lonely_psu_is_centred_on_the_overall_mean():
    sample = SAMPLE[(SAMPLE.stratum != 4) | (SAMPLE.psu == 0)]
    with pytest.warns(fs.DataWarning, match="Only one PSU was sampled in stratum stratum=4"):
        adjusted, plain = composite(sample), composite(sample, population=None)
    assert_twin(adjusted, twins.composite(sample, CENSUS, POPULATION, "sample_size_dependent"))
    assert_close(plain.variance[2], twins.unadjusted(sample, CENSUS, "c", "sample_size_dependent")[1], 1e-7)


def test_no_finite_population_correction():
    found = composite(SAMPLE.assign(N=6), design=replace(twins.DESIGN, stratum_size="N"))
    pd.testing.assert_frame_equal(found, composite())


@pytest.mark.parametrize("estimator", ["sample_size_dependent", "modified_regression"])
def test_synthetic_with_no_sample_and_post_stratified_with_ample(estimator):
    sample = SAMPLE.assign(w=SAMPLE.w * 20)
    found, synthetic, stratified = (
        composite(sample, estimator=name) for name in (estimator, "synthetic", "post_stratified")
    )
    unsampled = found.area == "e"
    pd.testing.assert_frame_equal(found[unsampled], synthetic[unsampled])
    pd.testing.assert_frame_equal(found[~unsampled], stratified[~unsampled])
    assert found[unsampled][["n", "source", "reliable"]].values.tolist() == [[0, "synthetic", False]]
    assert stratified.source[unsampled].item() == "none"
    assert np.isnan(stratified.estimate[unsampled].item())


def test_an_area_and_group_with_no_sample():
    sample = SAMPLE[(SAMPLE.area != "c") | (SAMPLE.group != 1)]
    assert_twin(composite(sample), twins.composite(sample, CENSUS, POPULATION, "sample_size_dependent"))
    with pytest.warns(fs.DataWarning, match="no sample in area=c with group=1"):
        found = composite(sample, estimator="post_stratified")
    assert_twin(found, twins.composite(sample, CENSUS, POPULATION, "post_stratified"))
    with pytest.warns(fs.DataWarning, match="area=f with group=1, area=g with group=1 adds nothing"):
        composite(SAMPLE[(SAMPLE.stratum != 5) | (SAMPLE.group != 1)])


def test_unsampled_strata():
    with pytest.warns(fs.DataWarning) as caught:
        found = composite(SAMPLE[~SAMPLE.stratum.isin([1, 5])], population=None, estimator="synthetic")
    assert "stratum=1, stratum=5" in str(caught[0].message)
    assert "No estimate for area=f, area=g" in str(caught[1].message)
    assert found.source.tolist() == ["synthetic"] * 5 + ["none"] * 2
    # Area a's people in stratum 1 take the rates of its other stratum.
    moved = CENSUS[CENSUS.area == "a"].groupby("group")["count"].sum()
    lender = SAMPLE[SAMPLE.stratum == 2]
    rates = (lender.w * lender.y).groupby(lender.group).sum() / CENSUS[CENSUS.stratum == 2].groupby("group")[
        "count"
    ].sum()
    assert_close(found.estimate[0], (moved * rates).sum())


def test_one_psu_is_repaired_and_flagged():
    repaired, plain = (composite(estimator="post_stratified", repair=repair) for repair in (True, False))
    assert repaired.area[repaired.repaired].tolist() == ["d"]
    assert not repaired.reliable[3]
    assert plain.variance[3] < 1e-15 < 100 < repaired.variance[3]


def test_a_count_of_nobody_is_not_reliable():
    found = composite(SAMPLE.assign(y=SAMPLE.y & (SAMPLE.stratum != 5)))
    assert found.estimate[5] == 0
    assert fs.grade(found.cv, reliable=found.reliable)[5] == "F"


def test_a_rate_whose_denominator_lies_in_one_psu_is_not_reliable():
    """Its variance is zero but for rounding, which must not earn the grade A."""
    for psu in range(5):
        active = (SAMPLE.stratum != 5) | (SAMPLE.psu == psu)
        found = composite(SAMPLE.assign(y=SAMPLE.y & active, active=active), per="active")
        assert (found.psus[5:] > 1).all()
        assert not found.reliable[5:].any()


@pytest.mark.parametrize("region", [None, "region"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_intervals_are_students_on_satterthwaites_degrees_of_freedom(estimator, region):
    found, psus = composite(estimator=estimator, region=region), SAMPLE.groupby("stratum").psu.nunique()
    expected = []
    for row in found.itertuples():
        level = "area" if row.source != "synthetic" and not row.repaired else "stratum"
        level = region if region and row.source == "synthetic" else level
        used = SAMPLE[SAMPLE[level].isin(CENSUS[level][CENSUS.area == row.area])]
        parts = (used.w**2).groupby(used.stratum).sum()
        expected.append(parts.sum() ** 2 / (parts**2 / (psus - 1)).sum() if len(used) else np.nan)
    assert_close(found.degrees_of_freedom, expected)
    half = student.ppf(0.975, expected) * found.variance**0.5
    assert_close([found.lower, found.upper], [found.estimate - half, found.estimate + half])


def test_zero_cells_do_not_make_an_area_meet_a_stratum():
    cells = CENSUS.groupby(["stratum", "area", "group"])["count"].sum()
    full = cells.reindex(pd.MultiIndex.from_product(cells.index.levels), fill_value=0).reset_index()
    pd.testing.assert_frame_equal(composite(census=full), composite())


def test_people_that_the_census_lacks():
    emptied = CENSUS.assign(count=CENSUS["count"].where((CENSUS.area != "c") | (CENSUS.group != 0), 0))
    with pytest.warns(fs.DataWarning, match="census has none, so area=c with group=0"):
        assert_twin(composite(census=emptied), twins.composite(SAMPLE, emptied, POPULATION, "sample_size_dependent"))
    moved = SAMPLE.assign(area=SAMPLE.area.where((SAMPLE.stratum != 5) | (SAMPLE.psu != 2), "c"))
    with pytest.warns(fs.DataWarning, match="area=c in stratum=5"):
        assert_twin(composite(moved), twins.composite(moved, CENSUS, POPULATION, "sample_size_dependent"))


def test_a_rate_with_no_denominator():
    with pytest.warns(fs.DataWarning, match="No rate for area=f, area=g"):
        found = composite(SAMPLE.assign(active=SAMPLE.stratum != 5), per="active")
    assert found.source.tolist()[5:] == ["none", "none"]


@given(st.integers(0, 10_000), st.sampled_from(list(ESTIMATORS)))
def test_statuses_add_to_the_population_in_any_row_order(seed, estimator):
    sample, census, population = twins.households(seed, groups=2)
    found = composite(sample, census, population=population, estimator=estimator)
    sample, census, shuffled = (table.sample(frac=1, random_state=seed) for table in (sample, census, population))
    rest = composite(sample.assign(y=~sample.y), pa.table(census), population=shuffled, estimator=estimator)
    assert_close(found.estimate + rest.estimate, population["count"].where(found.source != "none"))
    np.testing.assert_allclose(rest.variance, found.variance, rtol=1e-8, atol=1e-8)


def test_result_pickles_and_leaves_its_input():
    before = SAMPLE.copy()
    result = fs.composite(SAMPLE, CENSUS, "y", domain="area", group="group", design=twins.DESIGN)
    assert "Sample-size-dependent count of y: 7 rows" in repr(pickle.loads(pickle.dumps(result)))
    pd.testing.assert_frame_equal(SAMPLE, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(estimator="synthetik"), "Did you mean 'synthetic'"),
        (dict(census=CENSUS[CENSUS.area != "d"], population=None), "not in the census: area=d"),
        (dict(census=CENSUS[CENSUS.group != 2]), "not in the census: group=2"),
        (dict(census=CENSUS.drop(columns="stratum")), "no column 'stratum' in the census"),
        (dict(census=CENSUS.assign(count=-1)), "'count' is negative"),
        (dict(census=CENSUS.assign(count=0)), "zero in every row"),
        (dict(census=CENSUS.assign(region=CENSUS.psu), region="region"), "regions cut across"),
        (dict(population=POPULATION[1:]), "no row for area=a"),
        (dict(population=pd.concat([POPULATION] * 2)), "more than once: area=a"),
        (dict(psu_weight="w"), "'w' varies within"),
        (dict(psu_weight="psu_w", design=fs.Design(weight="w")), "needs the PSUs"),
        (dict(sample=SAMPLE.assign(y=SAMPLE.status)), "is not a number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fs.DataError, match=message):
        composite(**options)


def test_a_huge_cross_classification_is_refused():
    census = pd.DataFrame(dict(area=range(20_000), group=range(20_000), stratum=1, count=1))
    with pytest.raises(fs.DataError, match="20,000 × 20,000 cells, over the limit"):
        composite(census=census, population=None)


def test_keyfitz_against_repeated_samples():
    experiment = twins.experiment()
    runs = {model: dict(model=model) for model in (*COMPOSITES, "synthetic")}
    runs["unadjusted"] = dict(model="sample_size_dependent", adjusted=False)
    runs |= {(model, "paper"): dict(model=model, repair=False) for model in COMPOSITES[:2]}
    found = experiment.run(runs, 200)
    ratios = {name: error_ratio(estimate, variance) for name, (estimate, variance, _) in found.items()}
    for name in list(runs)[:5]:
        assert (np.abs(ratios[name].mean(axis=0) - 1) < 0.15).all(), name
        estimate, _, half = found[name]
        assert (np.abs(coverage(estimate, half, experiment.truth).mean(axis=0) - 0.95) < 0.03).all(), name
    for model in COMPOSITES[:2]:
        repaired, paper = (
            np.abs(ratios[name] - 1)[experiment.partial].mean(axis=0) for name in (model, (model, "paper"))
        )
        assert (repaired < paper).all()
