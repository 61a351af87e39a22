import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsae as fs
from benchmarks.evidence import totals as evidence
from fastsae.data.errors import collecting
from tests.helpers import assert_close
from tests.workflows.totals import chain_twin
from tests.workflows.totals.surveys import PAPER, run, survey

PARTS = ["take_all", "take_some", "take_none"]


@pytest.mark.parametrize(("direct", "scale", "seed"), [("calibrated", "constant", 9), ("domain_ratio", "auxiliary", 1)])
def test_every_step_agrees_with_a_pandas_twin(direct, scale, seed):
    register, sample = survey(seed, complete=True)
    result = run(register, sample, dict(direct=direct, scale=scale))
    parents, some, domains, slope = chain_twin.chain(sample, register, direct, scale)
    for found, expected, names in [
        (result.parents, parents, ["estimate", "variance", "take_all"]),
        (result.take_some, some, ["units", "auxiliary", "direct", "direct_variance", "smoothed_variance"]),
        (result.take_some, some, ["estimate", "mse"]),
        (result.estimates, domains, [*PARTS, "factor", "estimate", *["mse"] * (direct == "calibrated")]),
    ]:
        assert list(found.iloc[:, :2].itertuples(index=False, name=None)) == expected.index.tolist()
        for name in names:
            assert_close(found[name], expected[name], rtol=1e-8)
    assert_close(result.parameters.slope, [slope], rtol=1e-8)
    assert (result.take_some.source == "outlier").tolist() == some.outlier.tolist()
    assert result.estimates.grade.tolist() == fs.grade(result.estimates.cv).tolist()
    # The comparison means something only if this sample sets off each step.
    assert some.outlier.any()
    assert result.take_some.variance_outlier.any()
    assert some.n.isna().any()
    assert (domains.factor < 1).any()


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([{}, PAPER, dict(outliers=False), dict(direct="calibrated")]))
def test_parents_and_take_all_parts_stay_and_no_parent_is_exceeded(seed, model):
    register, sample = survey(seed)
    # Low sales in Quebec and Ontario, outside the take-all strata, make the caps bind there.
    units = sample.merge(register.drop(columns="stratum"), on="business")
    units["sales"] *= np.where(units.province.isin(["QC", "ON"]) & units.metro.isna() & (units.weight > 1), 0.01, 1)
    result = run(register, units[sample.columns], model)
    estimates, parents = result.estimates, result.parents

    cell, design = ["industry", "province"], fs.Design("weight", "stratum", stratum_size="stratum_size")
    with collecting():
        arguments = dict(auxiliary="tax_sales", design=design, calibration_group=cell, portion="portion")
        alone = fs.ratio(units, register, "sales", domain=cell, **arguments).estimates
    answered = units.groupby([*cell, "portion"]).sales.count().groupby(cell).min().to_numpy() > 0
    assert_close(parents.estimate[answered], alone.estimate[answered])
    reported = units[units.portion == "take_all"].groupby(["industry", "metro"]).sales.sum(skipna=False).dropna()
    assert estimates.set_index(["industry", "metro"]).take_all[reported.index].tolist() == reported.tolist()

    assert (estimates.factor[estimates.metro == "Ottawa-Gatineau"] < 1).any()
    assert (estimates[[*PARTS, "mse"]] >= 0).all(axis=None)
    assert_close(estimates[PARTS].sum(axis=1), estimates.estimate)
    room = parents.set_index(cell).eval("estimate - take_all")
    places = estimates.metro.map(register.groupby("metro").province.agg(frozenset))
    for place in set(places):
        used = (
            (estimates.take_some + estimates.take_none)[places.map(place.issuperset)].groupby(estimates.industry).sum()
        )
        limit = room.unstack()[list(place)].sum(axis=1)[used.index]
        assert (used <= limit * (1 + 1e-12)).all()


def test_the_model_changes_neither_parents_nor_take_all_parts():
    default, paper = run(*survey()), run(*survey(), PAPER)
    pd.testing.assert_frame_equal(default.parents, paper.parents, check_exact=True)
    assert default.estimates.take_all.tolist() == paper.estimates.take_all.tolist()
    assert "In more than one parent: Ottawa-Gatineau" in default.summary


@pytest.mark.parametrize("model", [{}, PAPER])
def test_row_order_and_units_of_measurement_do_not_matter(model):
    register, sample = survey()
    expected = run(register, sample, model).estimates
    register, sample = register.assign(tax_sales=register.tax_sales * 1e3), sample.assign(sales=sample.sales * 1e-6)
    found = run(register[::-1], sample.sample(frac=1, random_state=0), model).estimates
    assert_close(found.estimate, expected.estimate * 1e-6, rtol=1e-7)
    assert_close(found.cv, expected.cv, rtol=1e-6)


@pytest.mark.parametrize(("name", "replicates"), [("Demo", 5), ("Weak auxiliary", 8), ("Intercept", 3)])
def test_the_default_halves_the_error_and_its_intervals_cover(name, replicates):
    scores = evidence.scores(evidence.POPULATIONS[name](), replicates)
    assert scores.rrmse["Default"] <= scores.rrmse["Calibrated direct"] / 2
    assert scores.coverage["Default"] >= 0.9
    assert scores.stated["Default"] <= 1.5 * scores.rrmse["Default"]
