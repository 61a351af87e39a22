import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data.notation import Notation
from fastsae.data.sources import open_source

HUNDREDS = ["120", "345", "560", "780", "999"]


def read(tmp_path, delimiter, cells, beside="1", **settings):
    lines = [f'"{cell}"{delimiter}"{beside}"' for cell in cells]
    (tmp_path / "t.csv").write_text("\n".join([f"x{delimiter}z", *lines]), encoding="utf-8")
    return open_source(fs.File(tmp_path / "t.csv", **settings), "the table").load(["x"])


@pytest.mark.parametrize(
    ("delimiter", "cells", "beside", "last"),
    [
        (",", ["1.234"], "1", 1.234),
        (",", [*HUNDREDS, "1.234"], "1", 1.234),
        ("\t", ["25", "33.333"], "1", 33.333),
        (";", ["25", "33,333"], "1", 33.333),
        (";", ["1,5", "1.234"], "1", 1234),
        (";", ["1.5", "1.234"], "1", 1.234),
        (";", ["1.234"], "0,5", 1234),
        (";", ["1.234"], "0.5", 1.234),
        (",", ["1,234"], "0.5", 1234),
        (",", ["1,234"], "0,5", 1.234),
        (",", ["0,234", "1,234"], "1", 1.234),
        (",", [*HUNDREDS, "1,234"], "1", 1234),
        (";", [*HUNDREDS, "1.234"], "1", 1234),
        (",", ["1,234,567.5"], "1", 1234567.5),
        (",", ["12,34,567"], "1", 1234567),
        (";", ["1.234.567,5"], "1", 1234567.5),
        (";", ["1\u202f234,5 €"], "1", 1234.5),
        (";", ["1’234.5"], "1", 1234.5),
        (",", ["($1,234.50)"], "1", -1234.5),
        (";", ["−1,5E-3"], "1", -0.0015),
    ],
)
def test_numbers_whose_meaning_the_file_shows(tmp_path, delimiter, cells, beside, last):
    assert read(tmp_path, delimiter, cells, beside).numbers("x")[-1] == last


@pytest.mark.parametrize(
    ("delimiter", "cells", "beside"),
    [
        (",", ["25", "33,333"], "1"),
        (";", ["25", "33.333"], "1"),
        ("\t", ["25", "33,333"], "1"),
        ("\t", [*HUNDREDS, "3.333"], "1"),
        (";", [*HUNDREDS, "3,333"], "1"),
        (";", ["25", "33,333"], "10.1"),
    ],
)
def test_an_ambiguous_number_names_the_setting(tmp_path, delimiter, cells, beside):
    table = read(tmp_path, delimiter, cells, beside)
    assert table.is_numeric("x")
    with pytest.raises(fs.DataError, match=f"ambiguous in line {len(cells) + 1} .*Set decimal"):
        table.numbers("x")
    both = {read(tmp_path, delimiter, cells, beside, decimal=mark).numbers("x")[-1] for mark in ".,"}
    assert max(both) == pytest.approx(1000 * min(both))


@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        (["1.5", "2.5", "3,5"], {}, "another decimal mark .* line 4"),
        (["1.5"], dict(decimal=","), 'does not fit decimal = ","'),
        (["12%", "15%"], {}, "is a percentage"),
        (["1", "1,23,4"], {}, "is not a number in line 3"),
        (["1", "12 34"], {}, "is not a number in line 3"),
        (["1", "12²"], {}, "is not a number in line 3"),
    ],
)
def test_what_is_no_number(tmp_path, cells, settings, message):
    table = read(tmp_path, ",", cells, **settings)
    assert table.is_numeric("x")
    with pytest.raises(fs.DataError, match=message):
        table.numbers("x")


def test_spellings_of_a_missing_number(tmp_path):
    cells = ["", "NA", "n/a", "#N/A", "NaN", "NULL", "None", ".", "..", ".a", "-", "n.d.", "\\N", " "]
    assert np.isnan(read(tmp_path, ",", cells).floats("x")).all()


@given(st.lists(st.floats(-1e12, 1e12), min_size=1), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_any_grouping_gives_the_same_floats(values, marks):
    texts = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    parsed, wrong = Notation().parse(pa.array(texts, pa.large_string()))
    assert not wrong.any()
    assert parsed.tolist() == [float(f"{value:.2f}") for value in values]
