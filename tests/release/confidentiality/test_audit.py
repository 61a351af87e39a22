import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from tests.release.confidentiality.twin import Twin, random_table

LINE = {"a": {"T": ["A", "B", "C"]}}


def line(*status):
    values = dict(a=["A", "B", "C", "T"], value=[100, 90, 10, 200], sensitivity=[15, 13.5, -1, -5])
    return pd.DataFrame(values | dict(status=status), index=list("pqrs"))


@given(st.integers(0, 10_000), st.sampled_from([(4, 4), (2, 2, 3)]), st.sampled_from([1, 6]), st.floats(0.1, 1))
def test_the_ranges_of_any_pattern_are_the_twins(seed, shape, spread, prior):
    records, dimensions = random_table(seed, shape, spread=spread, negative=0.1)
    twin = Twin(records, dimensions, [fs.PercentRule(15)])
    hidden = np.random.default_rng(seed).random(len(twin.keys)) < 0.6
    cells = pd.DataFrame(twin.keys, columns=list(dimensions))
    cells = cells.assign(value=twin.value, sensitivity=twin.sensitivity, status=np.where(hidden, "x", "published"))
    found = fs.audit(cells, dimensions=dimensions, prior=prior).cells
    assert (found.lower == found.upper)[~hidden].all()
    assert (found.protected == (found.sensitivity <= 0))[~hidden].all()
    for k in np.flatnonzero(hidden)[::2]:
        unit = max(abs(twin.value[k]), 1)
        reach = twin.reach([k], hidden, prior, sign=(-1) ** k, unit=unit)
        assert [found.upper[k] - found.value[k], found.value[k] - found.lower[k]] == pytest.approx(
            [reach] * 2, abs=1e-6 * unit
        )
        assert found.protected[k] == (reach >= prior * twin.need([k]) * (1 - 1e-6) or twin.sensitivity[k] <= 0)


def test_the_audit_of_a_result_agrees_with_it():
    records, dimensions = random_table(0, records=30)
    result = fs.suppress(records, value="sales", contributor="firm", dimensions=dimensions, prior=0.5)
    found = fs.audit(result, dimensions=dimensions, prior=0.5)
    assert found.safe
    assert len(found.unions) == len(result.unions) > 0
    pd.testing.assert_frame_equal(found.cells.drop(columns="protected"), result.cells)


def test_too_little_protection_is_found():
    found = fs.audit(
        line("primary", "published", "secondary", "published").assign(sensitivity=[15, 0, 0, 0]), dimensions=LINE
    )
    assert not found
    assert found.cells.loc["p", ["lower", "upper", "protected"]].tolist() == [90, 110, False]
    assert "NOT SAFE. 1 of 1 sensitive cells" in repr(found)


def test_an_exposed_union_is_found():
    cells = line("primary", "primary", "published", "published")
    assert fs.audit(cells, dimensions=LINE).safe
    found = fs.audit(cells, dimensions=LINE, unions=pd.DataFrame(dict(a=["A", "B"], union="both", sensitivity=15)))
    assert not found.safe
    assert found.unions.protected.tolist() == [False, False]


def test_a_margin_without_a_row_is_unpublished():
    found = fs.audit(line("primary", "primary", "published", "published")[:3], dimensions=LINE)
    assert found.cells.upper.tolist() == [200, 180, 10]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cells: cells[1:], r"not the sum of their inner cells: a=T \(200, not 100\)"),
        (lambda cells: cells.iloc[[0, 0, 1, 2, 3]], "a=A has several rows"),
        (lambda cells: cells[3:], "every row is a margin"),
        (lambda cells: cells.assign(status="hidden"), "is not a status"),
        (lambda cells: cells.drop(columns="sensitivity"), "no column 'sensitivity'"),
    ],
)
def test_bad_cells(change, message):
    with pytest.raises(fs.DataError, match=message):
        fs.audit(change(line("primary", "primary", "published", "published")), dimensions=LINE)
