import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastsae as fs
from benchmarks.evidence.counts import error_ratio
from fastsae.survey import spree_fit
from tests.helpers import assert_close
from tests.survey import count_twins as twins
from tests.survey.count_twins import long

START, NOW = np.random.default_rng(0).gamma(4, 25, (2, 5, 3, 3))
STRUCTURE = long(START, "area", "status", "group")
MARGINS = [long(NOW.sum(0), "status", "group"), long(NOW.sum((1, 2)), "area")]
SAMPLE = twins.households()[0].assign(status=lambda table: pd.factorize(table.status)[0], N=8)


def spree(structure=STRUCTURE, margins=MARGINS, **options):
    return fs.spree(structure, margins, **dict(domain=["area", "status"]) | options)


def cells(result):
    return result.cells.estimate.to_numpy().reshape(START.shape)


def test_agrees_with_the_twin_and_keeps_the_odds_ratios():
    result = spree(tol=1e-12)
    assert result.converged
    assert_close(cells(result), twins.ipf(START, twins.sums(NOW, (1, 2), (0,))))
    assert_close(result.estimates.estimate, cells(result).sum(2).ravel())

    def odds_ratios(table):
        rows = table.reshape(5, -1)
        return rows * rows[0, 0] / rows[:, :1] / rows[:1]

    assert_close(odds_ratios(cells(result)), odds_ratios(START))
    assert not np.allclose(odds_ratios(NOW), odds_ratios(START))
    assert "margins met after" in repr(pickle.loads(pickle.dumps(result)))


def test_long_tables_in_different_row_orders():
    structure, *margins = (table.sample(frac=1, random_state=1) for table in (STRUCTURE, *MARGINS))
    margins[0] = margins[0][["count", "group", "status"]].astype(dict(group=str))
    assert_close(cells(spree(structure, margins)), cells(spree()), 1e-14)


def test_zero_cells_zero_margins_and_absent_rows():
    start, now = START.copy(), NOW.copy()
    start[0, 0, 0] = now[1] = start[:, 2, 2] = now[:, 2, 2] = 0
    structure = long(start, "area", "status", "group")
    margins = [long(now.sum(0), "status", "group")[:-1], long(now.sum((1, 2)), "area")]
    result = spree(structure, margins, tol=1e-12)
    assert_close(cells(result), twins.ipf(start, twins.sums(now, (1, 2), (0,))))
    assert ((cells(result) == 0) == (start * now == 0)).all()
    assert_close(
        spree(structure[structure["count"] > 0], margins, tol=1e-12).estimates.estimate, result.estimates.estimate
    )


def test_a_start_that_already_fits():
    result = spree(long(NOW, "area", "status", "group"))
    assert (result.cycles, result.converged) == (0, True)
    assert (cells(result) == NOW).all()


def test_the_rule_on_the_change_in_cells():
    result, margins = spree(change=0.001), twins.sums(NOW, (1, 2), (0,))
    earlier, before, last = (twins.ipf(START, margins, result.cycles - back) for back in (2, 1, 0))
    assert_close(cells(result), last)
    assert np.abs(last / before - 1).max() < 0.001 < np.abs(before / earlier - 1).max()
    assert not result.converged


def test_rounding_is_reconciled():
    with pytest.warns(fs.DataWarning, match="differ by rounding"):
        result = spree(margins=[MARGINS[0].round(), MARGINS[1]], domain="area")
    assert result.converged
    assert_close(result.estimates.estimate, MARGINS[1]["count"])


def test_keys_are_never_crossed():
    structure = pd.DataFrame({name: range(3000) for name in "abc"} | dict(count=1.0))
    assert spree(structure, [structure[["a", "count"]].assign(count=2)], domain="b").estimates.estimate.eq(2).all()


def jackknife(sample, known, unsampled=1.0):
    """Each replicate from the census, with the sample's margin scaled to the known one where they overlap."""

    def estimate(w):
        margin = np.zeros((3, 3))
        np.add.at(margin, (sample.status, sample.group), w)
        margin *= known.sum(0) / (margin.sum(0) if known.ndim == 2 else margin.sum())
        return twins.ipf(START, {(1, 2): margin, (0, 2)[: known.ndim]: known}, 25).sum(2).ravel()

    psus = sample[["stratum", "psu"]].drop_duplicates()
    full, variance = estimate(sample.w), 0
    for stratum, psu in psus.values:
        n, inside = (psus.stratum == stratum).sum(), sample.stratum == stratum
        kept = ~inside | (sample.psu != psu)
        w = sample.w * (kept + 1 / len(psus) if n == 1 else kept * np.where(inside, n / (n - 1), 1))
        variance += (1 - n / 8 * (1 - unsampled)) * max(n - 1, 1) / n * (estimate(w) - full) ** 2
    return full, variance


@pytest.mark.parametrize(("known", "correct"), [(NOW.sum((1, 2)), False), (NOW.sum(1), True)])
def test_jackknife_agrees_with_the_twin(known, correct):
    margins = [["status", "group"], long(known, *["area", "group"][: known.ndim])]
    design = replace(twins.DESIGN, stratum_size="N" if correct else None)
    found = spree(margins=margins, sample=SAMPLE, design=design, tol=1e-12).estimates
    estimate, variance = jackknife(SAMPLE, known, not correct)
    assert_close(found.estimate, estimate)
    assert_close(found.variance, variance, 1e-8)
    assert not found.reliable.any()


def test_jackknife_with_a_lonely_psu_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(spree_fit, "_BLOCK_CELLS", 150)
    sample = SAMPLE[(SAMPLE.stratum != 4) | (SAMPLE.psu == 0)]
    options = dict(margins=[["status", "group"], MARGINS[1]], sample=sample, design=twins.DESIGN, tol=1e-12)
    with pytest.warns(fs.DataWarning, match="Only one PSU"):
        one, three = (spree(**options, workers=workers).estimates for workers in (1, 3))
    assert one.equals(three)
    assert_close(one.variance, jackknife(sample, NOW.sum((1, 2)))[1], 1e-8)


def test_jackknife_against_repeated_samples():
    ratio = error_ratio(*twins.experiment().run({"": dict(model="spree")}, 200)[""][:2]).mean(axis=0)
    # The jackknife does not rake its replicates, so it misses what raking by age and sex gains for the employed.
    assert 0.95 < ratio[0] < 1.3
    assert (np.abs(ratio[1:] - 1) < 0.15).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(margins=[MARGINS[0], long(2 * NOW.sum((1, 2)), "area")]), "margin 1 adds to .* and margin 2 to"),
        (dict(margins=[MARGINS[0], MARGINS[1][1:]]), "not in margin 2: area=0"),
        (dict(structure=STRUCTURE[STRUCTURE.area > 0]), "In margin 2, area=0 cannot be met"),
        (dict(structure=pd.concat([STRUCTURE] * 2)), "more than once"),
        (dict(margins=[long([1], "sex")]), "no column 'sex' in the structure"),
        (dict(domain="are"), "Did you mean 'area'"),
        (dict(margins=[["status"]]), "go together"),
        (dict(sample=SAMPLE), "go together"),
        (dict(margins=[["status"]], sample=SAMPLE), "Give an fs.Design"),
        (dict(margins=[["status"]], sample=SAMPLE.assign(status=7), design=twins.DESIGN), "status=7"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fs.DataError, match=message):
        spree(**options)
