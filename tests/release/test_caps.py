import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

import fastsae as fs
from tests.helpers import assert_close

SEEDS = st.integers(0, 10_000)


def problem(seed, parents=4, areas=9, most=3):
    rng = np.random.default_rng(seed)
    places = [rng.choice(parents, min(rng.choice([1, 1, 2, most]), most), replace=False).tolist() for _ in range(areas)]
    estimates = pd.DataFrame(dict(parent=places, estimate=rng.lognormal(0, 0.7, areas)))
    return estimates, pd.DataFrame(dict(parent=range(parents), estimate=rng.lognormal(0.4, 0.8, parents)))


def constraints(estimates, limits):
    """For every set of parents: which areas lie wholly within it, and its limit."""
    sets = [set(each) for size in limits.index for each in itertools.combinations(limits.parent, size + 1)]
    within = np.array([[set(place) <= each for place in estimates.parent] for each in sets])
    return within, np.array([limits.estimate[list(each)].sum() for each in sets])


@settings(max_examples=20)
@given(SEEDS)
def test_straddling_areas_agree_with_a_general_optimiser(seed):
    estimates, limits = problem(seed)
    theta, (within, limit) = estimates.estimate.to_numpy(), constraints(estimates, limits)
    best = minimize(
        lambda f: theta @ (f - 1) ** 2,
        np.zeros(len(theta)),
        jac=lambda f: 2 * theta * (f - 1),
        bounds=[(0, 1)] * len(theta),
        constraints=LinearConstraint(within * theta, ub=limit),
        method="SLSQP",
        options=dict(ftol=1e-14, maxiter=500),
    )
    capped = fs.cap(estimates, limits, parent="parent")
    np.testing.assert_allclose(capped.factor, best.x, atol=1e-6)
    assert (within @ capped.estimate <= limit * (1 + 1e-12)).all()


@given(SEEDS)
def test_one_parent_gives_exactly_the_papers_factor(seed):
    estimates, limits = problem(seed, most=1)
    estimates["parent"] = estimates.parent.str[0]
    sums = np.bincount(estimates.parent, estimates.estimate, 4)[estimates.parent]
    expected = np.minimum(limits.estimate.to_numpy()[estimates.parent] / sums, 1)
    assert fs.cap(estimates, limits, parent="parent").factor.tolist() == expected.tolist()


@given(SEEDS)
def test_nothing_changes_when_nothing_is_exceeded(seed):
    estimates, limits = problem(seed)
    within, limit = constraints(estimates, limits)
    limits["estimate"] *= (within @ estimates.estimate / limit).max()  # so that the tightest set just fits
    estimates = estimates.assign(mse=0.1, cv=0.3, lower=0.0, upper=9.0)
    pd.testing.assert_frame_equal(
        fs.cap(estimates, limits, parent="parent"), estimates.assign(factor=1.0), check_exact=True
    )


def test_a_long_chain_of_parents_shares_one_factor():
    estimates = pd.DataFrame(dict(parent=[[k, k + 1] for k in range(59)], estimate=2.0))
    capped = fs.cap(estimates, pd.DataFrame(dict(parent=range(60), estimate=1.0)), parent="parent")
    assert_close(capped.factor, np.full(59, 60 / 118))


AREAS = pd.DataFrame(
    dict(
        industry=[1, 1, 1, 2, 2],
        province=["QC", ("QC", "ON"), "ON", "QC", "QC"],
        estimate=[50.0, 40.0, 60.0, 0.0, 8.0],
        mse=4.0,
        cv=0.0,
    ),
    index=list("abcde"),
)
LIMITS = pd.DataFrame(dict(industry=[2, 1, 1], province=["QC", "ON", "QC"], estimate=[0.0, 90.0, 20.0]))


def test_groups_zeros_and_the_mse():
    given = AREAS.copy()
    capped = fs.cap(given, LIMITS, parent="province", by="industry")
    assert_close(capped.factor, [0.4, 0.9, 0.9, 0, 0])
    assert_close(capped.mse, 4 + np.array([30, 4, 6, 0, 8]) ** 2)
    assert_close(capped.cv[:3], (np.sqrt(capped.mse) / capped.estimate)[:3])
    assert capped.index.equals(AREAS.index)
    pd.testing.assert_frame_equal(given, AREAS)


def test_arrow_tables_and_files(tmp_path):
    expected = fs.cap(AREAS, LIMITS, parent="province", by="industry")
    lists = AREAS.assign(province=[[each] if isinstance(each, str) else list(each) for each in AREAS.province])
    LIMITS.to_csv(tmp_path / "limits.csv", index=False)
    found = fs.cap(pa.table(lists.reset_index(drop=True)), tmp_path / "limits.csv", parent="province", by="industry")
    assert_close(found[["estimate", "mse"]], expected[["estimate", "mse"]])
    AREAS[3:].to_csv(tmp_path / "areas.csv", index=False)
    found = fs.cap(tmp_path / "areas.csv", LIMITS, parent="province", by="industry")
    assert_close(found[["industry", "estimate", "mse"]], expected[["industry", "estimate", "mse"]][3:])


def test_a_file_keeps_its_numbers_and_codes_and_a_stale_grade_is_named(tmp_path):
    (tmp_path / "areas.csv").write_text("area,province,estimate,n,share,grade\n01,QC,50,3,0.5,A\n02,QC,30,4,0.25,B\n")
    with pytest.warns(fs.DataWarning, match="'grade' is from before capping"):
        found = fs.cap(tmp_path / "areas.csv", pd.DataFrame(dict(province=["QC"], estimate=[40])), parent="province")
    assert found[["area", "estimate", "n", "share"]].to_numpy().tolist() == [["01", 25, 3, 0.5], ["02", 15, 4, 0.25]]


@pytest.mark.parametrize(
    ("areas", "limits", "message"),
    [
        (AREAS, LIMITS[:2], r"not in the limits: \(industry=1, province=QC\)"),
        (AREAS, LIMITS.iloc[[0, 1, 2, 2]], "more than once"),
        (AREAS, LIMITS.assign(estimate=-1), "limits, column 'estimate' is negative"),
        (AREAS.assign(estimate=np.nan), LIMITS, "estimates, column 'estimate' is missing"),
        (AREAS.assign(province=[[], "QC", "QC", "QC", "QC"]), LIMITS, "'province' is missing in row a"),
        (AREAS.assign(factor=1), LIMITS, "'factor' already"),
    ],
)
def test_bad_input(areas, limits, message):
    with pytest.raises(fs.DataError, match=message):
        fs.cap(areas, limits, parent="province", by="industry")
