import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastsae as fs
from fastsae.data import columns
from fastsae.data.keys import code
from fastsae.data.matching import locate, match
from fastsae.data.sources import open_source

SPELLINGS = [
    np.array([311, 12]),
    np.array([311, 12], np.uint64),
    np.array([311, 12], np.float32),
    np.array(["311", "12"], object),
    np.array(["311.0", " 12 "], object),
    np.array([311, "12"], object),
    np.array([Decimal("311.00"), Decimal(12)], object),
    pd.Categorical([311, 12]),
    pd.array([311, 12], "Int16"),
    columns.from_arrow(pa.array(["311", "12"], pa.string_view())),
]


@pytest.mark.parametrize("known", SPELLINGS)
def test_a_code_matches_in_any_type(known):
    for wanted in SPELLINGS:
        assert locate([known], [wanted[::-1]]).tolist() == [1, 0]


def test_what_differs_stays_apart():
    known = np.array(["0311", "NA", "Montréal", "10.1", str(2**53 + 1)], object)
    wanted = np.array(["311", "NA", "Montre\u0301al", "Montreal", "10.10", str(2**53)], object)
    assert locate([known], [wanted]).tolist() == [-1, 1, 2, -1, -1, -1]


def test_dates_match_their_text():
    known = np.array(["2024-01-01", "2024-02-01"], "datetime64[s]")
    for wanted in (["2024-02-01"], [datetime.date(2024, 2, 1)]):
        assert locate([known], [np.array(wanted, object)]).tolist() == [1]


@pytest.mark.parametrize(
    ("known", "wanted", "message"),
    [
        (["Montréal"], ["MONTREAL"], "Did you mean 'Montréal' for 'MONTREAL'"),
        (["Alameda"], ["Alamdea"], "Did you mean 'Alameda'"),
        ([f"{number:07}" for number in range(60_000)], [59_999], "'0059999' for '59999'.*Leading zeros"),
        ([311], [312], r"area=312 \(row 0\)\. Mend it"),
    ],
)
def test_near_keys_are_suggested(known, wanted, message):
    register, sample = (open_source(pd.DataFrame({"area": each}), "it").load(["area"]) for each in (known, wanted))
    with pytest.raises(fs.DataError, match=message):
        match(sample, code(register, ["area"])[1], "the register", "Mend it.")


def test_polars_categories_and_nulls():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"area": ["b", "a", "b"], "x": [1, None, 3]}).cast({"area": polars.Categorical})
    assert fs.Totals.from_register(frame, domain="area").to_frame().area.tolist() == ["a", "b"]
    with pytest.raises(fs.DataError, match="'x' is missing in row 1"):
        fs.Totals.from_register(frame, domain="area", covariates="x")


def test_consecutive_codes_give_their_own_position():
    known, wanted = np.arange(300, 304), np.array([303, 299, 300, 304, -5], np.int16)
    assert locate([known], [wanted]).tolist() == [3, -1, 0, -1, -1]
    assert locate([known], [np.array([44], np.int8)]).tolist() == [-1]


@pytest.mark.parametrize("kept", [True, False])
def test_codes_that_are_positions_are_shared_only_if_allowed_and_never_changed(kept):
    known, right, wrong = np.arange(3), np.array([2, 0], np.intp), np.array([2, 7, -4], np.intp)
    assert np.shares_memory(locate([known], [right], kept=kept), right) != kept
    assert locate([known], [wrong], kept=kept).tolist() == [2, -1, -1]
    assert wrong.tolist() == [2, 7, -4]
