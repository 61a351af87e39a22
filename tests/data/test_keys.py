import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastsae.data.keys import code, number_rows
from fastsae.data.table import Table

pytestmark = pytest.mark.kernel


def check(columns):
    frame = pd.DataFrame({f"k{j}": column for j, column in enumerate(columns)})
    names = list(frame)
    numbers, first = number_rows(columns, len(frame))
    assert numbers.tolist() == frame.groupby(names, sort=False).ngroup().tolist()
    assert first.tolist() == np.flatnonzero(~frame.duplicated()).tolist()
    codes, keys = code(Table("the table", dict(zip(names, columns, strict=True)), frame.index), names)
    assert codes.tolist() == frame.groupby(names).ngroup().tolist()
    pd.testing.assert_frame_equal(
        pd.DataFrame(keys.data), frame.drop_duplicates().sort_values(names, ignore_index=True)
    )


@given(
    st.lists(st.tuples(st.sampled_from("bhilBHIL"), st.integers(0, 64), st.booleans()), min_size=1, max_size=5),
    st.integers(1, 2000),
)
def test_integers_of_any_types_that_grow_down_the_table(kinds, rows):
    rng = np.random.default_rng(rows)
    columns = []
    for kind, bits, signed in kinds:
        pool = rng.integers(2**64, size=9, dtype=np.uint64) >> np.uint64(64 - bits)
        values = np.sort(pool)[rng.integers(1 + np.arange(rows) * 9 // rows)].astype(kind)
        columns.append(~values if signed else values)
    check(columns)


@pytest.mark.parametrize("kind", ["int8", "int16", "int32", "int64"])
def test_the_ends_of_a_type(kind):
    least, most = np.iinfo(kind).min, np.iinfo(kind).max
    for values in ([least, most], [least, least + 2], [most - 2, most]):
        check([np.tile(np.array(values, kind), 600), np.arange(1200, dtype=np.int16) % 7])


def test_keys_at_steps_that_the_first_multiplier_crowds():
    check([np.tile(np.arange(20_000) * 832_040, 2)])
