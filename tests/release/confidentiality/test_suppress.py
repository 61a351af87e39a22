import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsae as fs
from benchmarks.workloads import sales
from fastsae.release.confidentiality import search, unions
from tests.helpers import assert_close
from tests.release.confidentiality.twin import Twin, random_table

RULES = [
    [fs.PercentRule(15)],
    [fs.DominanceRule(2, 80)],
    [fs.DominanceRule(1, 40)],
    [fs.DominanceRule(3, 70), fs.PercentRule(20)],
]
tables = st.builds(
    random_table,
    st.integers(0, 10_000),
    st.sampled_from([(4, 4), (3, 3), (7,), (2, 2, 3), (5, 2)]),
    st.integers(15, 120),
    firms=st.sampled_from([None, 8, 25]),
    spread=st.sampled_from([1, 2, 7]),
    negative=st.sampled_from([0, 0.2]),
    anonymous=st.sampled_from([0, 0.1]),
)


def suppress(records, dimensions, **options):
    return fs.suppress(records, value="sales", contributor="firm", dimensions=dimensions, **options)


def row(**cells):
    """One line of cells under T. A cell is a list of values, each a firm's own, or of (firm, value) pairs."""
    rows = [
        (name, *(entry if isinstance(entry, tuple) else (f"{name}{k}", entry)))
        for name, entries in cells.items()
        for k, entry in enumerate(entries)
    ]
    return pd.DataFrame(rows, columns=["a", "firm", "sales"]), {"a": {"T": list(cells)}}


def having(result, status):
    return set(result.cells.a[result.cells.status == status])


def cell(result, name):
    return result.cells.set_index("a").loc[name]


@settings(max_examples=18)
@given(tables, st.sampled_from(RULES), st.sampled_from([0.5, 1.0]))
def test_a_separate_audit_finds_every_sensitive_cell_and_union_protected(table, rules, prior):
    result, twin = suppress(*table, rule=rules, prior=prior), Twin(*table, rules)
    cells = twin.aligned(result.cells)
    assert_close(cells.value, twin.value)
    np.testing.assert_allclose(cells.sensitivity, twin.sensitivity, atol=1e-12 * np.abs(table[0].sales).sum())
    twin.assert_protected(cells, prior)


@given(tables, st.sampled_from(RULES))
def test_shuffling_the_records_changes_nothing(table, rules):
    records, dimensions = table
    records = records.assign(sales=records.sales / 7)
    backwards = {name: {code: tree[code][::-1] for code in reversed(tree)} for name, tree in dimensions.items()}
    first = suppress(records, dimensions, rule=rules)
    second = suppress(records.sample(frac=1, random_state=1), backwards, rule=rules)
    pd.testing.assert_frame_equal(first.cells, second.cells, check_exact=True)


def test_the_reference_table():
    records, dimensions = sales()
    options = dict(value="sales", contributor="business", dimensions=dimensions, rule=fs.PercentRule(20), prior=0.5)
    cells = fs.suppress(records, **options).cells
    ranked = []
    for industry in range(3):
        for place in range(3):
            up = records.assign(
                industry=_ancestor(records.industry, dimensions["industry"], industry),
                place=_ancestor(records.place, dimensions["place"], place),
            ).sort_values("sales", ascending=False)
            rank = up.groupby(["industry", "place"]).cumcount()
            up["s"] = up.sales * np.select([rank == 0, rank == 1], [20, 0], -100)
            ranked.append(up.groupby(["industry", "place"]).s.sum())
    expected = pd.concat(ranked)
    primary = cells[cells.status == "primary"]
    assert (len(cells), len(primary)) == (1262, 141)
    assert set(zip(primary.industry, primary.place, strict=True)) == set(expected.index[expected > 0])
    assert cells.value[cells.status == "secondary"].sum() <= 593_265
    assert (primary.upper - primary.value >= 0.5 * primary.sensitivity * (1 - 1e-9)).all()


def _ancestor(codes, tree, levels):
    parent = {child: code for code, children in tree.items() for child in children}
    for _ in range(levels):
        codes = codes.map(parent)
    return codes


def test_the_rules_formulas():
    table = row(A=[100, 50, 8, 4, (None, 2), (None, -30)], B=[9] * 99)
    assert cell(suppress(*table), "A").sensitivity == 15 - 14
    assert cell(suppress(*table, rule=fs.DominanceRule(2, 75)), "A").sensitivity == 200 - 164
    assert cell(suppress(*table, rule=[fs.PercentRule(60), fs.DominanceRule(2, 75)]), "A").sensitivity == 60 - 14


def test_a_cell_on_the_limit_is_safe_in_any_unit():
    records, dimensions = row(A=[100, 50, 15], B=[9] * 9)
    for unit in (1, 0.1, 1 / 3, 1e9 / 7):
        assert not having(suppress(records.assign(sales=records.sales * unit), dimensions), "primary")


def test_a_minimum_of_contributors():
    table = row(A=[10, 10, 10, 0], B=[5] * 4, C=[9] * 9)
    assert not having(suppress(*table), "primary")
    for rule in (fs.PercentRule(15), None):
        result = suppress(*table, rule=rule, min_contributors=4)
        assert (having(result, "primary"), having(result, "secondary")) == ({"A"}, {"B"})
        assert cell(result, "A").sensitivity == 3


def test_a_contributor_is_added_up_within_cells_and_margins():
    result = suppress(*row(A=[("f", 30)] * 3 + [("f ", 10), 3, 3], B=[("f", 100), 1, 1]))
    assert cell(result, "A").sensitivity == 15 - 3
    assert cell(result, "T").sensitivity == 30 - 5


def test_anonymous_records_hide_others_and_are_never_ranked():
    result = suppress(*row(A=[(None, 1000)], B=[100, ("", 20)], C=[100, (None, -20)]))
    assert having(result, "primary") == {"C"}
    assert not having(suppress(*row(A=[(None, 5)], B=[(None, 7)])), "primary")


def test_one_firm_that_dominates_the_sum_of_the_suppressed_cells():
    # A and B would hide each other, and each has a rival, but their sum is nearly all f's.
    table = row(A=[("f", 100), 5, 4], B=[("f", 100), 5, 4], C=[6] * 5, D=[50] * 9)
    result = suppress(*table)
    assert (having(result, "primary"), having(result, "secondary")) == ({"A", "B"}, {"C"})
    assert result.unions.a.tolist() == ["A", "B"]
    assert result.unions.sensitivity.tolist() == [30 - 13] * 2


def test_two_one_business_cells_do_not_protect_each_other():
    assert having(suppress(*row(A=[100], B=[90], C=[6] * 5, D=[50] * 9)), "secondary") == {"C"}


def test_three_one_business_cells_do_unless_the_third_is_small():
    assert having(suppress(*row(A=[100], B=[90], C=[80], D=[50] * 9)), "secondary") == set()
    assert having(suppress(*row(A=[100], B=[90], C=[5], D=[50] * 9)), "secondary") == {"D"}


def test_one_business_cells_under_different_hidden_subtotals():
    records, _ = row(A=[100], B=[40] * 9, C=[90], D=[41] * 9, E=[60] * 9)
    tree = {"T": ["L", "R", "E"], "L": ["A", "B"], "R": ["C", "D"]}
    result = suppress(records, {"a": tree}, unpublished=["L", "R"])
    assert having(result, "secondary") == {"B"}  # T − E − B − D would be A + C


def test_negative_values_are_ranked_by_size():
    table = row(A=[-100, 10, 5], B=[20, -20, 20, -20], C=[-8] * 5, D=[50] * 9)
    result = suppress(*table)
    assert cell(result, "A").tolist() == [-85, 10, "primary", -125, -45]
    assert having(result, "secondary") == {"C"}  # B is zero, so it can hide nothing


def test_empty_cells_have_no_row_and_give_no_protection():
    records, dimensions = random_table(3, (4, 4), 200)
    records = records[(records.a != "a0") | (records.b == "b1")]
    dimensions["b"]["R"].append("unused")
    result = suppress(records, dimensions, unpublished=[("a0", "b0")], fixed=[("a0", "b2", "secondary")])
    assert set(result.cells.b[result.cells.a == "a0"]) == {"b1", "L", "T"}
    Twin(records, dimensions, RULES[0]).assert_protected(result.cells)


def test_values_from_units_to_billions():
    records, dimensions = random_table(5, (4, 4), 70)
    records["sales"] *= 10.0 ** (3 * records.a.str[1].astype(int))
    records.loc[records.a == "a0", "sales"] = 1
    assert records.sales.max() > 1e10
    result = suppress(records, dimensions)
    assert "a0" in having(result, "primary")
    Twin(records, dimensions, RULES[0]).assert_protected(result.cells)
    assert having(suppress(*row(A=[1], B=[3e9] * 9, C=[2e9] * 9, D=[4e9] * 9)), "secondary") == {"C"}


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_measurement_does_not_matter(unit):
    records, dimensions = random_table(1, (5, 5), 200)
    first, second = suppress(records, dimensions), suppress(records.assign(sales=records.sales * unit), dimensions)
    assert first.cells.status.tolist() == second.cells.status.tolist()
    assert_close(second.cells.upper, first.cells.upper * unit)


def test_ties_in_cost_hide_one_cell_and_always_the_same():
    records, dimensions = row(A=[100], B=[10] * 5, C=[10] * 5, D=[10] * 5)
    chosen = [having(suppress(records.sample(frac=1, random_state=k), dimensions), "secondary") for k in range(4)]
    assert len(chosen[0]) == 1
    assert chosen == [chosen[0]] * 4


@pytest.mark.parametrize("kind", [int, float, str])
def test_integer_codes(kind, tmp_path):
    records, _ = row(A=[100], B=[10] * 5, C=[20] * 5)
    records["a"] = records.a.map({"A": 100000, "B": 2000000, "C": 30}).astype(kind)
    records.to_csv(tmp_path / "records.csv", index=False)
    for data in (records, pa.table(records), tmp_path / "records.csv"):
        result = suppress(data, {"a": {"1": [100000, 2000000], 0: [1, 30]}}, fixed=[("1", "published")])
        assert result.cells.a.tolist() == [0, 1, 30, 100000, 2000000]
        assert (having(result, "primary"), having(result, "secondary")) == ({100000}, {2000000})


@pytest.mark.parametrize(
    "tree",
    [
        {"T": ["L", "R"], "L": ["a0", "a1"], "R": ["a2", "a3"], "Across": ["a1", "a2"]},
        {"T": ["L", "R"], "L": ["a0", "a1", "a2"], "R": ["a2", "a3"]},
    ],
)
def test_a_code_with_two_parents_is_counted_once(tree):
    records, dimensions = random_table(2, (4, 3), 70)
    dimensions["a"] = tree
    result, twin = suppress(records, dimensions), Twin(records, dimensions, RULES[0])
    cells = twin.aligned(result.cells)
    assert_close(cells.value, twin.value)
    hidden = (cells.status != "published").to_numpy()
    assert having(result, "primary")
    for k in np.flatnonzero(twin.sensitivity > 0):
        assert twin.reach([k], hidden, 1) >= twin.sensitivity[k] * (1 - 1e-6)


def test_no_hierarchy_means_one_total():
    records, _ = row(A=[100], B=[10] * 5)
    assert suppress(records, {"a": None}).cells.a.tolist() == ["A", "B", "Total"]


def test_fixed_cells_keep_their_status():
    table = row(A=[100], B=[10] * 5, C=[20] * 5, D=[30] * 5)
    assert having(suppress(*table), "secondary") == {"B"}
    assert having(suppress(*table, fixed=pd.DataFrame({"a": ["B"], "status": ["Published"]})), "secondary") == {"C"}
    assert having(suppress(*table, fixed=[{"a": "D", "status": "secondary"}]), "secondary") == {"D"}
    earlier = suppress(*table)
    assert suppress(*table, fixed=earlier.cells).cells.equals(earlier.cells)


def test_a_cell_that_an_earlier_release_hid_cannot_be_worked_out():
    table = row(B=[10] * 5, C=[20] * 5, D=[30] * 5)
    result = suppress(*table, fixed=[("D", "primary")])
    assert (having(result, "primary"), having(result, "secondary")) == ({"D"}, {"B"})
    released = [("D", "x"), *((name, "published") for name in "BCT")]
    assert having(suppress(*table, fixed=released), "secondary") == {"D"}


def test_unpublished_cells_are_used_first_and_are_protected():
    result = suppress(*row(A=[100], B=[10] * 5, C=[20] * 5), unpublished=pd.DataFrame({"a": ["C"]}))
    assert (having(result, "unpublished"), having(result, "secondary")) == ({"C"}, set())
    assert result.publication.a.tolist() == ["A", "B", "T"]
    result = suppress(*row(A=[100], B=[10] * 5, C=[20] * 5), unpublished=["A"])
    assert (having(result, "unpublished"), having(result, "secondary")) == ({"A"}, {"B"})


def test_unpublished_cells_by_one_dimension():
    cells = suppress(*random_table(0), unpublished=pd.DataFrame({"b": ["b1"]})).cells
    assert ((cells.status == "unpublished") == (cells.b == "b1")).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(fixed=[(name, "published") for name in "CT"]), "no pattern can protect the sum of a=A, a=B"),
        (dict(fixed=[("A", "published")]), "sensitive cells are fixed as published: a=A"),
        (dict(fixed=[("C", "published"), ("C", "x")]), "differs for the same cell in rows 0 .*, 1"),
        (dict(fixed=[("C", "open")]), "is not a status in row 0"),
        (dict(fixed=[("Z", "published")]), "not in the hierarchy of 'a': a=Z"),
        (dict(fixed=[("C",)]), "needs 2 entries"),
        (dict(fixed=[("C", "published")], unpublished=["C"]), "a=C is both"),
        (dict(prior=0), "prior is 0"),
        (dict(rule=15), "rule is 15"),
        (dict(rule=[]), "rule is"),
        (dict(min_contributors=1), "min_contributors is 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fs.DataError, match=message):
        suppress(*row(A=[100], B=[90], C=[20] * 5), **options)


def test_a_fixed_pattern_that_makes_protection_impossible():
    with pytest.raises(fs.DataError, match=r"no pattern can protect a=A\."):
        suppress(*row(A=[100], B=[2] * 5, C=[20] * 5), fixed=[("C", "published"), ("T", "published")])


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ({"T": ["A"]}, r"not in the hierarchy of 'a': a=B \(row 1\)"),
        ({"T": ["A", "B", "U"], "U": ["V"], "V": ["T"]}, "cycle: (T > U > V > T|U > V > T > U|V > T > U > V)"),
        ({"T": ["A", "B", "T"]}, "cycle: T > T"),
        ({"T": ["A", "B", "B"]}, "B is under T more than once"),
        ({"T": ["A"], "A": ["B"]}, "holds the code of a total in row 0"),
        ({"T": "AB"}, "Give a list of codes"),
        ({"T": ["A", "B", None]}, "None is not a code"),
        ({1: ["A"], "1": ["B"]}, "1 is a parent twice"),
        (["A", "B"], "Expected {parent: \\[children\\]}"),
    ],
)
def test_bad_hierarchies(tree, message):
    with pytest.raises(fs.DataError, match=message):
        suppress(row(A=[100], B=[90])[0], {"a": tree})


def test_bad_records_and_rules():
    records, dimensions = row(A=[100], B=[90])
    with pytest.raises(fs.DataError, match="'sales' is missing in row 1"):
        suppress(records.assign(sales=[1, None]), dimensions)
    with pytest.raises(fs.DataError, match="'a' is missing in row 1"):
        suppress(records.assign(a=["A", None]), dimensions)
    with pytest.raises(fs.DataError, match="dimensions must map"):
        suppress(records, ["a"])
    with pytest.raises(fs.DataError, match="such as 15 for 15%"):
        fs.PercentRule(0.15)
    with pytest.raises(fs.DataError, match="k is 100"):
        fs.DominanceRule(2, 100)


def test_a_pattern_that_fails_its_audit_is_never_returned(monkeypatch):
    monkeypatch.setattr(search.Search, "protect", lambda *_: [])
    table = row(A=[100], B=[10] * 5)
    with pytest.raises(fs.DataError, match="failed its audit at a=A"):
        suppress(*table)
    unaudited = suppress(*table, audit=False)
    assert not unaudited.safe
    assert "NOT AUDITED" in repr(unaudited)
    with pytest.raises(fs.DataError, match="has not been audited"):
        _ = unaudited.publication


def test_a_line_with_too_many_unions_is_reported(monkeypatch):
    monkeypatch.setattr(unions, "MAX_PER_LINE", 5)
    with pytest.warns(fs.DataWarning, match="under a=T have too many unions"):
        suppress(*row(**{name: [10 + k] for k, name in enumerate("ABCDE")}))


def test_the_result():
    records, dimensions = row(A=[100], B=[10] * 5, C=[20] * 5)
    before, result = records.copy(), suppress(records, dimensions)
    assert records.equals(before)
    assert list(result.cells) == ["a", "value", "sensitivity", "status", "lower", "upper"]
    assert result.publication.symbol.tolist() == ["x", "x", "", ""]
    assert result.publication.value.isna().tolist() == [True, True, False, False]
    assert result.summary.value.tolist() == [350, 100, 50, 0]
    assert "confidential" in repr(result)
    assert pickle.loads(pickle.dumps(result)).cells.equals(result.cells)
