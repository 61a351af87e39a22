import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data.errors import collecting
from tests.helpers import answers, assert_close, public

SIZES = np.random.default_rng(0).lognormal(4, 1.4, 800)


def cv_of(sizes, design, ddof=1):
    """The CV of a design, from its public boundaries and sample sizes alone."""
    strata = pd.Series(sizes).groupby(np.searchsorted(design.boundaries, sizes, "right"))
    units, n = strata.size().to_numpy(), design.strata.n.to_numpy()
    assert units.tolist() == design.strata.units.tolist()
    terms = units**2 * (1 / np.maximum(n, 1) - 1 / units) * strata.var(ddof=ddof).fillna(0).to_numpy()
    return np.sqrt(terms[n > 0].sum()) / strata.sum().to_numpy()[n > 0].sum()


@pytest.mark.parametrize("case", range(12))
def test_no_larger_a_sample_than_r_stratification(case):
    expected, table = answers(public("sizes.expected.json"))[case], pd.read_csv(public("sizes.csv"))
    sizes = table["size"][table.population == expected["population"]].to_numpy()
    design = fs.stratify(sizes, cv=expected["cv"], strata=expected["strata"])
    assert design.n <= expected["n"]
    assert len(design.boundaries) == len(expected["boundaries"])
    assert cv_of(sizes, design, ddof=0) <= expected["cv"]
    assert cv_of(sizes, design) <= 1.001 * expected["cv"]


@pytest.mark.parametrize("seed", range(4))
def test_a_search_of_every_design_finds_none_better(seed):
    sizes, n = np.sort(np.random.default_rng(seed).lognormal(0, 1.2, 40)), 12
    best = np.inf
    for low, high in itertools.combinations(range(2, 40), 2):
        parts, left = (sizes[:low], sizes[low:high]), n - (40 - high)
        for taken in ((first, left - first) for first in range(2, left - 1)):
            if all(each <= len(part) for each, part in zip(taken, parts, strict=True)):
                terms = (len(p) ** 2 * (1 / k - 1 / len(p)) * p.var(ddof=1) for k, p in zip(taken, parts, strict=True))
                best = min(best, sum(terms))
    assert_close(fs.stratify(sizes, n=n).cv, np.sqrt(best) / sizes.sum())


def test_the_stated_cv_is_that_of_repeated_samples():
    design, rng = fs.stratify(SIZES, cv=0.04), np.random.default_rng(1)
    totals = sum(
        rng.permuted(np.tile(SIZES[design.stratum == row.stratum], (2000, 1)), axis=1)[:, : row.n].sum(axis=1)
        * row.weight
        for row in design.strata.itertuples()
    )
    assert totals.std() / SIZES.sum() == pytest.approx(design.cv, rel=0.05)


def test_take_none_holds_the_smallest_units_up_to_its_share():
    design = fs.stratify(SIZES, cv=0.02, take_none=0.1)
    none, rest = SIZES[design.stratum == 0], SIZES[design.stratum > 0]
    assert design.strata.portion.tolist() == ["take_none", "take_some", "take_some", "take_all"]
    assert none.sum() <= 0.1 * SIZES.sum() < none.sum() + rest.min()
    assert design.n == fs.stratify(rest, cv=0.02).n


def test_order_and_unit_do_not_matter():
    design, other = fs.stratify(SIZES, n=60, strata=5), fs.stratify(pd.Series(SIZES[::-1] * 1e9), n=60, strata=5)
    assert design.n == other.n == 60
    assert_close(other.boundaries, design.boundaries * 1e9)
    assert (other.stratum[::-1] == design.stratum).all()


@given(
    st.lists(st.integers(0, 30), min_size=1, max_size=60).filter(any),
    st.sampled_from([0.001, 0.05, 0.5]),
    st.integers(2, 32),
    st.sampled_from([0, 0.1, 0.9]),
)
def test_any_small_cell_gets_a_design_that_meets_the_target(roots, cv, strata, take_none):
    sizes = np.array(roots) ** 3.0
    with collecting():
        design = fs.stratify(sizes, cv=cv, strata=strata, take_none=take_none)
    table = design.strata
    assert cv_of(sizes, design) == pytest.approx(design.cv, abs=1e-9)
    assert design.cv <= 1.001 * cv
    assert table.n.sum() == design.n
    assert (table.n == table.units)[table.portion == "take_all"].all()
    assert (table.n >= np.minimum(table.units, 2))[table.portion != "take_none"].all()


def test_a_cell_too_small_for_its_strata_is_taken_whole_with_a_warning():
    with pytest.warns(fs.DataWarning, match="need only 1"):
        design = fs.stratify([5, 90], cv=0.01)
    assert (design.n, design.cv, design.strata.portion.tolist()) == (2, 0, ["take_all"])


@pytest.mark.parametrize(("target", "n"), [(dict(cv=0.01), 2), (dict(n=10), 10)])
def test_equal_sizes_are_one_take_some_stratum(target, n):
    with pytest.warns(fs.DataWarning, match="need only 1"):
        design = fs.stratify([7] * 50, **target)
    assert (design.n, design.strata.portion.tolist()) == (n, ["take_some"])


def test_the_result_prints_and_pickles():
    design = fs.stratify(SIZES, cv=0.05)
    assert repr(pickle.loads(pickle.dumps(design))) == repr(design)
    assert f"a sample of {design.n} of 800" in repr(design)


@pytest.mark.parametrize(
    ("sizes", "arguments", "message"),
    [
        (SIZES, {}, "either cv"),
        (SIZES, dict(cv=0.1, n=10), "either cv"),
        (SIZES, dict(cv=5), "fraction"),
        (SIZES, dict(n=801), "from 1 to 800"),
        (SIZES, dict(n=2), "too few"),
        (SIZES, dict(n=700, take_none=0.5), "above the take-none"),
        (SIZES, dict(cv=0.1, strata=1), "strata is 1"),
        (SIZES, dict(cv=0.1, take_none=10), "take_none is 10"),
        ([1, None, 3], dict(cv=0.1), "missing in row 1"),
        ([1, -2, 3], dict(cv=0.1), "negative in row 1"),
        ([0, 0], dict(cv=0.1), "all zero"),
        ([], dict(cv=0.1), "at least one"),
    ],
)
def test_bad_input(sizes, arguments, message):
    with pytest.raises(fs.DataError, match=message):
        fs.stratify(sizes, **arguments)
