import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsae as fs
from tests.helpers import assert_close
from tests.survey import count_twins as twins


def tables(*shape, seed=0):
    """A start, and another table to take margins from."""
    return np.random.default_rng(seed).gamma(4, 25, (2, *shape))


@st.composite
def problems(draw):
    shape = draw(st.lists(st.integers(1, 6), min_size=1, max_size=4))
    axes = st.sets(st.integers(0, len(shape) - 1)).map(lambda kept: tuple(sorted(kept)))
    return shape, draw(st.lists(axes, min_size=1, max_size=4, unique=True))


@settings(max_examples=80)
@given(problems())
def test_any_margins_agree_with_the_twin(problem):
    start, now = tables(*problem[0])
    margins = twins.sums(now, *problem[1])
    fit = fs.ipf(start, margins, tol=1e-11)
    assert fit.converged
    assert_close(fit.table, twins.ipf(start, margins, fit.cycles), 1e-12)
    assert_close(fit.margins.fitted, fit.margins.target, 1.1e-11)


@pytest.mark.parametrize("cycles", [1, 2, 3, 9, 12])
def test_each_cycle_is_the_twins_even_when_the_table_is_not_written(cycles):
    start, now = tables(7, 3, 3) ** 6
    margins = twins.sums(now, (1, 2), (0,))
    with pytest.warns(fs.ConvergenceWarning, match=f"After {cycles} cycles"):
        fit = fs.ipf(start, margins, max_cycles=cycles)
    assert (fit.cycles, fit.converged) == (cycles, False)
    assert_close(fit.table, twins.ipf(start, margins, cycles), 1e-12)


def test_overlapping_margins_of_a_four_way_table():
    start, now = tables(4, 3, 5, 2)
    margins = twins.sums(now, (0, 1), (1, 2), (0, 2, 3), (1, 3))
    assert_close(fs.ipf(start, margins, tol=1e-12).table, twins.ipf(start, margins), 1e-10)
    rounded = {axes: values.round() for axes, values in margins.items()}
    with pytest.warns(fs.DataWarning, match="differ by rounding"):
        fit = fs.ipf(start, rounded)
    assert fit.converged
    assert_close(fit.table.sum((0, 2)), rounded[1, 3], 1e-8)
    margins[0, 1][0] += [300, -300, 0]
    with pytest.raises(fs.DataError, match=r"margin \(0, 1\) adds to .* over \[0, [01]\] of margin \(0, 1\)"):
        fs.ipf(start, margins)


def test_axes_in_any_order_and_arrays_in_any_layout():
    start, now = tables(4, 3, 5)
    before, expected = start.copy(), fs.ipf(start, twins.sums(now, (1, 2), (0,))).table
    assert_close(fs.ipf(np.asfortranarray(start), {(-1, 1): now.sum(0).T, 0: now.sum((1, 2))}).table, expected)
    assert (start == before).all()


@pytest.mark.parametrize("order", [[(1, 2), (0,)], [(0,), (1, 2)], [(0, 1), (0, 2), (1, 2)]])
def test_zero_cells_and_zero_margins_stay_zero(order):
    start, now = tables(6, 3, 4)
    start[0, 0, 0] = now[0, 0, 0] = start[1] = now[1] = now[2] = now[:, 1, 1] = 0
    margins = twins.sums(now, *order)
    fit = fs.ipf(start, margins, tol=1e-12)
    assert fit.converged
    assert ((fit.table == 0) == (now == 0)).all()
    assert_close(fit.table, twins.ipf(start, margins))


def test_a_start_that_already_fits():
    start = tables(4, 3)[0]
    fit = fs.ipf(start, twins.sums(start, (1,), (0,)))
    assert (fit.cycles, fit.converged) == (0, True)
    assert (fit.table == start).all()
    assert not np.shares_memory(fit.table, start)
    assert "4 × 3 table: margins met after 0 cycles" in repr(pickle.loads(pickle.dumps(fit)))


def test_a_start_that_fits_only_the_first_margin():
    assert_close(fs.ipf(np.ones((2, 2)), {0: [2, 2], 1: [3, 1]}).table, [[1.5, 0.5]] * 2)


def test_totals_that_differ_by_rounding():
    with pytest.warns(fs.DataWarning, match="margin 0 adds to 1,001 and margin 1 to 1,000"):
        fit = fs.ipf(tables(2, 2)[0], {0: [501, 500], 1: [300, 700]})
    assert fit.converged
    assert_close(fit.table.sum(1), np.array([501, 500]) / 1.001, 1e-8)


@pytest.mark.parametrize("margins", [{0: [10, 1], 1: [1, 10]}, {1: [1, 10], 0: [10, 1]}])
def test_margins_that_the_zeros_rule_out(margins):
    with pytest.warns(fs.ConvergenceWarning, match=r"not met, by up to 900%, at \[\d\] of margin"):
        fit = fs.ipf(np.eye(2), margins)
    assert not fit.converged
    assert np.isfinite(fit.table).all()


@pytest.mark.parametrize(
    ("array", "margins", "message"),
    [
        (np.ones((2, 2)), {0: [50, 50], 1: [60, 50]}, "margin 0 adds to 100 and margin 1 to 110"),
        ([[1, 1], [0, 0]], {0: [1, 1], 1: [1, 1]}, r"\[1\] of margin 0 cannot be met"),
        ([[1, 1], [0, 0]], {1: [1, 1], 0: [1, 1]}, r"\[1\] of margin 0 cannot be met"),
        ([[1, 1], [1, 0]], {0: [0, 2], 1: [1, 1]}, r"\[1\] of margin 1 cannot be met"),
        ([[1, -1], [np.nan, 1]], {0: [1, 1]}, r"at \[0, 1\], \[1, 0\]"),
        ([[1, np.inf], [1, 1]], {0: [1, 1]}, "infinite"),
        ([[1, np.inf], [1, 1]], {1: [1, 1], 0: [1, 1]}, "infinite"),
        (np.ones((2, 2)), {0: [1, np.inf]}, r"In margin 0, .* at \[1\]"),
        (np.ones((2, 2)), {0: [1, 1, 1]}, r"shape \(3,\)"),
        (np.ones((2, 2)), {2: [1, 1]}, "from 0 to 1"),
        (np.ones((2, 2)), {(0, 0): np.ones((2, 2))}, "distinct"),
        (np.ones((2, 2)), {}, "must map axes"),
        (np.ones((2, 0)), {0: [1, 1]}, "no cells"),
        ([["a"]], {0: [1]}, "array of numbers"),
        (np.broadcast_to(1, (10**5, 10**5)), {0: [1]}, "over the limit"),
    ],
)
def test_bad_input(array, margins, message):
    with pytest.raises(fs.DataError, match=message):
        fs.ipf(array, margins)


@pytest.mark.parametrize("options", [dict(tol=0), dict(tol=np.nan), dict(max_cycles=0)])
def test_bad_options(options):
    with pytest.raises(fs.DataError, match=next(iter(options))):
        fs.ipf([1], {0: [1]}, **options)
