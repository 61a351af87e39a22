import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data.sources import BLOCK_ROWS
from tests.helpers import assert_close, small_survey

DESIGN = fs.Design("w", "stratum", stratum_size="N")
KINDS = {
    "int8": lambda key: key.astype("int8"),
    "int64": lambda key: key * -(10**15),
    "nullable": lambda key: key.astype("Int32"),
    "float": lambda key: key / 4,
    "text": lambda key: key.map("{:02}".format),
    "long text": lambda key: key.map("Région numéro {:02} du Québec".format),
    "object": lambda key: key.map("a{:02}".format).astype(object),
    "category": lambda key: pd.Categorical(key, categories=range(99, -1, -1)),
    "date": lambda key: pd.Timestamp("2024-01-01") + pd.to_timedelta(key, "D"),
    "boolean": lambda key: key > 5,
}


def totals(register, **arguments):
    return fs.Totals.from_register(register, **dict(domain="domain", covariates="x", size="size") | arguments)


def check_against_pandas(found, register, keys):
    parts = register.assign(units=register["size"] > 0, x=register.x * register["size"])
    expected = parts.groupby(keys, observed=True)[["units", "size", "x"]].sum().reset_index()
    assert [found[key].tolist() for key in keys] == [expected[key].tolist() for key in keys]
    assert_close(found[["units", "size", "x"]], expected[["units", "size", "x"]], 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_keys_of_every_type_keep_their_type_and_order(kind):
    register, sample = (table.assign(domain=KINDS[kind](table.domain)) for table in small_survey())
    found = totals(register).to_frame()
    check_against_pandas(found, register, ["domain"])
    estimates = fs.greg("y ~ x", sample, register, domain="domain", design=DESIGN).estimates
    assert estimates.domain.dtype == register.domain.dtype
    assert estimates.n.sum() == len(sample)


@given(
    st.lists(
        st.tuples(st.text("ab\0é", max_size=19), st.integers(-3, 3), st.text("xy", min_size=7, max_size=9)),
        min_size=1,
        max_size=300,
    )
)
def test_any_text_is_coded_exactly(rows):
    register = pd.DataFrame(rows, columns=["a", "b", "c"]).assign(x=1.0, size=1.0)
    found = totals(register, domain=["a", "b", "c"]).to_frame()
    assert list(zip(found.a, found.b, found.c, found.units, strict=True)) == [
        (*key, rows.count(key)) for key in sorted(set(rows))
    ]


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(0)
    n = 6 * BLOCK_ROWS + 17
    register = pd.DataFrame(
        dict(domain=rng.integers(3000, size=n), x=rng.lognormal(0, 2, n), size=rng.integers(5, size=n) * 1.1)
    )
    return register.assign(
        name=pd.array(
            pa.array([f"area number {k:04}" for k in range(3000)]).take(register.domain.to_numpy()),
            dtype="string[pyarrow]",
        )
    )


@pytest.mark.parametrize("key", ["domain", "name"])
def test_many_blocks_are_bit_identical_for_any_number_of_workers(large, key):
    sample = large[:5000].assign(y=lambda t: t.x + np.sin(t.domain), w=300.0)
    one, two, five = (
        fs.greg("y ~ x", sample, large, domain=key, size="size", design=fs.Design("w"), workers=n).estimates
        for n in (1, 2, 5)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    pd.testing.assert_frame_equal(one, five, check_exact=True)
    check_against_pandas(totals(large, domain=key).to_frame(), large, [key])


def test_a_key_for_nearly_every_row(large):
    register = large[: 2 * BLOCK_ROWS + 5].assign(row=lambda t: t.index // 2)
    check_against_pandas(totals(register, domain="row").to_frame(), register, ["row"])


def test_frames_arrow_tables_and_files_agree(tmp_path):
    register = small_survey()[0].assign(domain=lambda t: t.domain.map("{:03}".format))
    register.to_parquet(tmp_path / "r.parquet", row_group_size=70)
    register.to_csv(tmp_path / "r.csv", index=False)
    for table in (pa.table(register), tmp_path / "r.parquet", str(tmp_path / "r.csv")):
        check_against_pandas(totals(table, model_group="group").to_frame(), register, ["domain", "group"])


@pytest.mark.parametrize(
    ("column", "value", "fault"),
    [
        ("x", np.nan, "is missing"),
        ("x", np.inf, "is infinite"),
        ("size", -1, "is negative"),
        ("size", np.nan, "is missing"),
        ("name", None, "is missing"),
    ],
)
def test_a_bad_value_in_a_late_block_is_named(large, column, value, fault):
    register = large[: BLOCK_ROWS + 100].copy()
    register.loc[BLOCK_ROWS + 7, column] = value
    with pytest.raises(fs.DataError, match=f"the register, column '{column}' {fault} in row {BLOCK_ROWS + 7}"):
        totals(register, domain="name")


def test_totals_stand_in_for_the_register():
    register, sample = (t.assign(kind=np.where(t.psu % 2, "b", "a")) for t in small_survey())
    kept = pickle.loads(pickle.dumps(totals(register, covariates=["x", "kind"], model_group="group")))
    for domain in ("domain", "group"):
        found, expected = (
            fs.greg("y ~ x + kind", sample, each, domain=domain, design=DESIGN, size="size")
            for each in (kept, register)
        )
        pd.testing.assert_frame_equal(found.estimates, expected.estimates)
    with pytest.raises(fs.DataError, match="No sums of 'psu'"):
        fs.greg("y ~ psu", sample, kept, domain="domain", design=DESIGN, size="size")
    with pytest.raises(fs.DataError, match="same size"):
        fs.greg("y ~ x", sample, kept, domain="domain", design=DESIGN)
    with pytest.raises(fs.DataError, match="not kept by 'psu'"):
        fs.greg("y ~ x", sample, kept, domain="psu", design=DESIGN, size="size")


def test_known_means_stand_in_for_the_register():
    register, sample = small_survey()
    means = register.groupby("domain").agg(x=("x", "mean"), units=("x", "size")).reset_index()[::-1]
    known = fs.Totals.from_means(means, domain="domain", size="units")
    found, expected = (
        fs.greg("y ~ x", sample, each, domain="domain", design=DESIGN).estimates for each in (known, register)
    )
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(fs.DataError, match="more than once"):
        fs.Totals.from_means(pd.concat([means, means]), domain="domain", size="units")


@pytest.mark.parametrize("late", [2**21, 2**40, -1])
def test_a_late_key_too_wide_to_pack_with_the_others(large, late):
    register = large[:20_000].assign(a=lambda t: t.domain % 7, b=lambda t: (t.domain % 3).astype("int8"))
    register.loc[15_000:15_010, "domain"] = late
    keys = ["a", "domain", "b"]
    check_against_pandas(totals(register, domain=keys).to_frame(), register, keys)
