import csv
import gzip
import io
import pickle
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsae as fs
from fastsae.data.files import delimited
from fastsae.data.options import MAX_COLUMNS
from fastsae.data.sources import open_source


@pytest.fixture
def opened(tmp_path):
    def save(content, **settings):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_source(fs.File(path, **settings), "the table")

    return save


def rows(source, names=("area", "x")):
    table = source.load(names)
    cells = [[None if pd.isna(cell) else cell for cell in table[name]] for name in names]
    return dict(zip(table.index, zip(*cells, strict=True), strict=True))


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("area,x\nA,1\nB,2", [2, 3]),
        ("area,x\r\nA,1\rB,2\n\x1a", [2, 3]),
        ("Sales by area\n\narea,x\n\nA,1\n,\n  \nB,2\n\n\n", [5, 8]),
        ("Sales, 2024\n\narea,x\nA,1\nB,2\n", [4, 5]),
        ("Sales;;\n;;\narea;x;z\nA;1;3\nB;2;4\n;;\n", [4, 5]),
        ("# from, the office\narea,x\nA,1\nB,2\n", [3, 4]),
        ("Survey,API\nYear,2000\narea,x,z\nA,1,3\nB,2,4\n", [4, 5]),
        ("Place,Values,\narea,x,z\nA,1,3\nB,2,4\n", [3, 4]),
        ("sep=|\narea|x\nA|1\nB|2\n", [3, 4]),
        (" AREA , X\nA , 1\n B,2 \n", [2, 3]),
        (",area,x\n0,A,1\n1,B,2\n", [2, 3]),
        ("area,x,2019,2020\nA,1,5,6\nB,2,7,8\n", [2, 3]),
        ("area,x,\nA,1\nB,2\n", [2, 3]),
        ("area,x\nA,1,\nB,2,\n", [2, 3]),
        ('"area", "x"\n"A", "1"\n"B", "2"\n', [2, 3]),
        ('area,note,x\nA,"two\nlines, ""quoted""",1\nB,5" pipe,2\n', [2, 4]),
        ('area,"long\nname",x\nA,,1\nB,,2\n', [3, 4]),
        ('area,x\n="A",1\n="B",2\n', [2, 3]),
        ("area;name, first;x\nA;Roy, Ann;1\nB;Li, Bo;2\n", [2, 3]),
        pytest.param("area,x,shape\n" + 'A,1,"{0}"\nB,2,"{0}"\n'.format("0 1," * 40_000), [2, 3], id="long fields"),
        (b"area,junk,x\nA,\x81\x8d,1\nB,\xff,2\n", [2, 3]),
    ],
)
def test_layouts_and_their_line_numbers(opened, text, lines):
    assert rows(opened(text)) == dict(zip(lines, [("A", "1"), ("B", "2")], strict=True))


def test_codes_stay_codes(opened):
    text = "area,x\n007,1\nNA,1\nNone,1\nMontréal,1\nMontre\u0301al ,1\n"
    totals = fs.Totals.from_register(opened(text), domain="area").to_frame()
    assert dict(zip(totals.area, totals.units, strict=True)) == {"007": 1, "Montréal": 2, "NA": 1, "None": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,x\nA,1\nB,1,234\nC,3\n", "line 3 has 3 fields, but the header in line 1 names 2"),
        ("area,x,z\nA,1,\nB,1,234,\nC,3,\n", "line 3 has 4 fields"),
        ("area,x,z\nA,1,2\nB,2,3\nC,3", "line 4 has 2 fields.*last_row = 3"),
        ("area,x\n1,A,1\n2,B,2\n", "line 2 has 3 fields"),
        ('area,x\nA,1\nB,"2\nC,3\n', "quote .* opens in line 3"),
        ('area,x\nA,1\n"B,2\n"C,3\nD,4\n', "quote .* opens in line 3"),
        ("area,x,X \nA,1,2\n".replace(",x,", ",X,"), "several columns are called 'x'"),
        ("area,x\n", "no rows"),
        ("area,x,z\n,kg,m\nA,1,2\nB,2,3\n", "line 2 has words .* first_row = 3"),
        ("", "the file is empty"),
        ("area x\nA 1\n", "read as one column.*`delimiter`"),
        ("a,b\narea,x\nA,B\nC,D\n", "set header_row = 2"),
        ('[{"area": "A", "x": 1}]', "not a table in a known format"),
        ("<html><table></table></html>", "not a table in a known format"),
        (bytes(range(1, 200)), "not a table in a known format"),
        pytest.param(gzip.compress(b"area,x\n" + b"A,1\n" * 99)[:-12], "damaged or cut short", id="cut gzip"),
        ("area,x\nA,1\nМосква,2\n".encode("cp1251"), "column 'area' in line 3 is not UTF-8.*`encoding`"),
        pytest.param("a," * MAX_COLUMNS + "a\n", "over the limit of 50,000", id="too wide"),
    ],
)
def test_what_could_be_misread_is_refused(opened, text, message):
    with pytest.raises(fs.DataError, match=message):
        rows(opened(text))


def test_a_clean_file_with_empty_cells_loses_no_row(opened):
    assert rows(opened("id,area,x\n1,,\n2,B,2\n3,,\n")) == {2: (None, None), 3: ("B", "2"), 4: (None, None)}


@pytest.mark.parametrize("foot", ["\nMinistry of Labour\n", "Source: the census\n", "(3 rows)\n", "Total,,6\n"])
def test_notes_and_totals_are_left_out_with_a_warning(opened, foot):
    text = "area,z,x\nA,a,1\nB,b,2\nC,c,3\n" + foot
    with pytest.warns(fs.DataWarning, match="left out: line [56].*last_row = 4"):
        assert list(rows(opened(text))) == [2, 3, 4]
    assert list(rows(opened(text, last_row=4))) == [2, 3, 4]


def test_a_full_row_of_totals_is_kept_with_a_warning(opened):
    with pytest.warns(fs.DataWarning, match="line 4 looks like a total"):
        assert len(rows(opened("area,x\nA,1\nB,2\nTotal,3\n"))) == 3


def test_a_file_that_leaves_out_empty_last_fields(opened):
    with pytest.warns(fs.DataWarning, match="lines 3, 5 end early"):
        assert rows(opened("area,x,z\nA,1,5\nB,2\nC,3,6\nD,4\n"), ["z"]) == {
            2: ("5",),
            3: (None,),
            4: ("6",),
            5: (None,),
        }


def test_settings(opened):
    assert rows(opened("area x\nA   1\n", delimiter=" ")) == {2: ("A", "1")}
    assert rows(opened("area,x\nМосква,2\n".encode("cp1251"), encoding="cp1251")) == {2: ("Москва", "2")}
    assert rows(opened("area|x\nポ表|2\n".encode("cp932"), encoding="cp932")) == {2: ("ポ表", "2")}
    assert rows(opened("a,b\narea,x\nA,B\nC,D\n", header_row=2, last_row=3)) == {3: ("A", "B")}
    assert rows(opened("area,x\nNA,-99.0\n9,9\n", missing=["NA", -99])) == {2: (None, None), 3: ("9", "9")}
    assert list(rows(opened("area,x,z\n,kg,m\nA,1,2\nB,2,3\n", first_row=3))) == [3, 4]
    assert rows(opened("area,x\n9,9\n", missing={"X": [9]})) == {2: ("9", None)}
    assert rows(opened("area,x\n01/02/2024,1/3/24\n", date_order="dmy")) == {2: ("2024-02-01", "2024-3-1")}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(delimiter=";;"), "one character"),
        (dict(encoding="french"), "encoding is 'french'"),
        (dict(encoding="base64"), "encoding is 'base64'"),
        (dict(encoding="utf-8"), "line 2 is not valid utf-8"),
        (dict(decimal="comma"), "decimal"),
        (dict(header_row=0), "counted from 1"),
        (dict(header_row=3), "that line is empty"),
        (dict(sheet="a"), "sheet does not apply"),
        (dict(missing={"aera": [1]}), "Did you mean 'area'"),
    ],
)
def test_wrong_settings(opened, settings, message):
    with pytest.raises(fs.DataError, match=message):
        rows(opened(b"area,x\n\xe9,1\n\nB,2\n", **settings))


def test_a_missing_file_and_a_zip_of_several(opened, tmp_path):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
        archive.writestr("b.csv", "x\n1\n")
    with pytest.raises(fs.DataError, match=r"holds a\.csv, b\.csv"):
        opened(buffer.getvalue())
    with pytest.raises(fs.DataError, match=r"no such file\. Did you mean 'table\.csv'"):
        open_source(tmp_path / "Table.cvs", "the table")


CELLS = st.text('ab é,;"\n', min_size=1, max_size=6).map(lambda text: f"x{text}y")


@given(
    st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=30),
    st.sampled_from([8, 31, 100, 1 << 20]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_blocks_may_end_anywhere(tmp_path_factory, cells, size, ending, encoding):
    buffer, expected = io.StringIO(), {}
    writer = csv.writer(buffer, lineterminator=ending)
    writer.writerow(["area", "x"])
    for row in cells:
        expected[buffer.getvalue().count("\n") + 1] = row
        writer.writerow(row)
    path = tmp_path_factory.mktemp("blocks") / "table.csv"
    path.write_bytes(buffer.getvalue().encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK_BYTES", size)
        assert rows(open_source(fs.File(path, header_row=1, delimiter=","), "the table")) == expected


def test_a_large_file_streams_and_keeps_its_line_numbers(opened, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 4096)
    source = opened(b"Title\n\narea,x\n" + b"A,1\n" * 20_000 + b"\nMontr\xe9al,oops\n")
    (part,) = source.parts(["area", "x"])
    assert len(pickle.dumps(part)) < 3000
    assert max(len(batch) for batch in pickle.loads(pickle.dumps(part))()) < 2100
    assert source.load(["area"])["area"][-1] == "Montréal"
    with pytest.raises(fs.DataError, match=r"line 20005 \('oops'\)"):
        fs.Totals.from_register(source, domain="area", covariates="x")
