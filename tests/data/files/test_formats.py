import datetime
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import fastsae as fs
from fastsae.data.files import parquet, statistical
from fastsae.data.sources import open_source


def opened(path, **settings):
    return open_source(fs.File(path, **settings), "the table")


def workbook(path, hidden=(), **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
            if title in hidden:
                sheet.hide()
    return path


def test_a_sheet_keeps_its_row_numbers_and_types(tmp_path):
    january = datetime.date(2024, 1, 1)
    rows = [[], ["Sales"], [], ["Area", "x", "month"], ["007", 1.234, january], [], [311, "2,5", january], [5, "?!"]]
    table = opened(workbook(tmp_path / "t.xlsx", data=rows)).load(["area", "x", "month"])
    assert list(table["area"]) == ["007", "311", "5"]
    assert table["month"][0] == january
    assert table.take(slice(2)).numbers("x").tolist() == [1.234, 2.5]
    with pytest.raises(fs.DataError, match="not a number in row 8"):
        table.numbers("x")


def test_the_choice_of_a_sheet(tmp_path):
    one, two = [["a", "x"], ["A", 1]], [["a", "x"], ["A", 2]]
    path = workbook(tmp_path / "t.xlsx", ["old"], notes=[["Read me"], ["first"]], data=one, old=two, empty=[])
    assert opened(path).load(["x"])["x"].tolist() == [1]
    path = workbook(tmp_path / "u.xlsx", Jan=one, Feb=two)
    with pytest.raises(fs.DataError, match=r"several sheets .* sheet = \"Jan\""):
        opened(path)
    assert [opened(path, sheet=sheet).load(["x"])["x"][0] for sheet in ("feb", 1)] == [2, 1]
    with pytest.raises(fs.DataError, match=r"no sheet 3 .* 'Jan', 'Feb'"):
        opened(path, sheet=3)


def test_totals_under_a_sheet(tmp_path):
    path = workbook(tmp_path / "t.xlsx", data=[["a", "b", "x"], ["A", "a", 1], ["B", "b", 2], ["Total", None, 3]])
    with pytest.warns(fs.DataWarning, match="left out: row 4"):
        assert len(opened(path).load(["x"])) == 2
    assert len(opened(path, last_row=3).load(["x"])) == 2


@pytest.mark.parametrize("suffix", ["parquet", "feather", "xlsx", "dta", "sav", "xpt", "sas7bdat"])
def test_a_damaged_file_is_a_data_error(tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    path.write_bytes({"xlsx": b"PK\3\4", "parquet": b"PAR1"}.get(suffix, b"") + bytes(range(256)) * 4)
    with pytest.raises(fs.DataError, match="Cannot read the table"):
        opened(path).load(["x"])


def test_parquet_parts_are_small_and_keep_row_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BLOCK_ROWS", 64)
    x = np.arange(5000.0)
    x[4321] = -99
    pq.write_table(pa.table({"Area": np.arange(5000) % 3, "x": x}), tmp_path / "t.parquet", row_group_size=10)
    parts = opened(tmp_path / "t.parquet").parts(["area", "x"])
    assert 16 < len(parts) <= 33
    assert max(len(pickle.dumps(part)) for part in parts) < 2000
    batches = [batch for part in parts for batch in pickle.loads(pickle.dumps(part))()]
    assert np.concatenate([batch["x"] for batch in batches]).tolist() == x.tolist()
    with pytest.raises(fs.DataError, match="missing in row 4322"):
        fs.Totals.from_register(fs.File(tmp_path / "t.parquet", missing=[-99]), domain="area", covariates="x")


def test_a_partitioned_folder(tmp_path):
    for folder, x in {"area=01/n=1": [1.0], "area=Montr%C3%A9al/n=2": [2.0, 3.0], "area=NA/n=2": [4.0, -1]}.items():
        (tmp_path / folder).mkdir(parents=True)
        pq.write_table(pa.table({"x": x}), tmp_path / folder / "part-0")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "README.txt").write_text("notes")
    with ThreadPoolExecutor(2) as pool:
        totals = fs.Totals.from_register(tmp_path, domain=["area", "n"], covariates="x", executor=pool).to_frame()
    assert totals[["area", "n", "x"]].to_numpy().tolist() == [["01", 1, 1], ["Montréal", 2, 5], ["NA", 2, 3]]
    assert len(opened(tmp_path).paths) == 3
    with pytest.raises(fs.DataError, match=r"area=NA/n=2/part-0.*row 2"):
        fs.Totals.from_register(tmp_path, domain="area", size="x")
    with pytest.raises(fs.DataError, match=r"row 2 of area=NA/n=2/part-0"):
        opened(tmp_path).load(["x", "area"]).numbers("x", sign="positive")
    pq.write_table(pa.table({"y": [1]}), tmp_path / "z.parquet")
    with pytest.raises(fs.DataError, match=r"no column 'x' in .*z\.parquet"):
        opened(tmp_path).load(["x"])
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(fs.DataError, match="old rows"):
        opened(tmp_path)


def test_stata_in_parts_with_codes_for_labels(tmp_path, monkeypatch):
    pyreadstat = pytest.importorskip("pyreadstat")
    monkeypatch.setattr(statistical, "_PART_ROWS", 2)
    frame = pd.DataFrame({"AREA": [311.0, 312, 311, 311, 312], "NAME": ["é", "é", "é", "", "é"]})
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_value_labels={"AREA": {311: "Food"}})
    totals = fs.Totals.from_register(tmp_path / "t.dta", domain="area").to_frame()
    assert (totals.area.dtype, totals.area.tolist(), totals.units.tolist()) == (np.int64, [311, 312], [3, 2])
    with pytest.raises(fs.DataError, match="missing in row 4"):
        fs.Totals.from_register(tmp_path / "t.dta", domain="name")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(fs.DataError, match="need the package pyreadstat"):
        opened(tmp_path / "t.dta")


def test_only_the_needed_columns_of_a_query_are_computed():
    duckdb, polars = pytest.importorskip("duckdb"), pytest.importorskip("polars")
    relation = duckdb.sql("""select 'A' as "the ""area"" x", error('computed') as other from range(3)""")
    lazy = polars.LazyFrame({'the "area" x': ["A"] * 3}).with_columns(other=polars.first().cast(polars.Int8))
    for table in (relation, lazy):
        assert fs.Totals.from_register(table, domain='the "area" x').count.tolist() == [3]


def test_clean_files_import_no_other_reader(tmp_path):
    frame = pd.DataFrame({"a": [1, 2]})
    frame.to_csv(tmp_path / "t.csv")
    frame.to_parquet(tmp_path / "t.parquet")
    code = (
        "import sys, fastsae as fs\n"
        "for path in sys.argv[1:]: fs.Totals.from_register(path, domain='a')\n"
        "print({'charset_normalizer', 'python_calamine', 'pyreadstat', 'pyarrow.dataset'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, *map(str, tmp_path.iterdir())], text=True)
    assert printed.strip() == "set()"
