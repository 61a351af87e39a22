import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import fastsae as fs
from fastsae.report import workbook
from fastsae.report.workbook import write_workbook
from tests.report.runs import ODD_LABELS, odd_job, quietly


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_a_run_writes_its_tables_and_apart_from_them_its_publication(tmp_path):
    result = quietly(fs.run, odd_job(output=dict(formats=["xlsx"]), publication=dict(decimals=2)), tmp_path)
    internal = sheets(tmp_path / "estimates.xlsx")
    assert list(internal) == ["estimates", *result.tables]
    header, *rows = internal["estimates"]
    assert header == list(result.estimates)
    assert [row[0] for row in rows] == result.estimates.iloc[:, 0].tolist()
    np.testing.assert_allclose([row[1] for row in rows], result.estimates.estimate, rtol=1e-15)
    ((header, *rows),) = sheets(tmp_path / "publication.xlsx").values()
    assert header == list(result.publication)
    assert [row[1] for row in rows] == result.estimates.estimate.round(2).tolist()


def test_text_never_becomes_a_formula_a_link_or_a_number(tmp_path):
    labels = [*ODD_LABELS, "{=1+1}", "https://example.org", "mailto:a@example.org", "1e5", "<r>&</r>"]
    write_workbook({"sheet": pd.DataFrame({"=A1": labels})}, tmp_path / "book.xlsx")
    assert [cell.strip() for (cell,) in sheets(tmp_path / "book.xlsx")["sheet"]] == ["=A1", *labels]
    xml = zipfile.ZipFile(tmp_path / "book.xlsx").read("xl/worksheets/sheet1.xml").decode()
    assert "<f" not in xml
    assert "hyperlink" not in xml


def test_each_type_of_column(tmp_path):
    table = pd.DataFrame(
        dict(
            number=[1.5, np.nan, np.inf],
            count=pd.array([1, None, 3], dtype="Int64"),
            id=[12345678901234567, 2, 3],
            flag=[True, False, True],
            month=pd.to_datetime(["2024-01-01", None, "2024-03-01"]),
            estimate=["-12.50", "x", None],
        )
    )
    write_workbook({"all": table, "none": table[:0]}, tmp_path / "book.xlsx")
    assert sheets(tmp_path / "book.xlsx") == {
        "all": [
            list(table),
            [1.5, 1, "12345678901234567", True, "2024-01-01", -12.5],
            ["", "", "2", False, "", "x"],
            ["inf", 3, "3", True, "2024-03-01", ""],
        ],
        "none": [list(table)],
    }


def test_a_confidential_notice_comes_first(tmp_path):
    write_workbook({"sheet": pd.DataFrame(dict(area=["a"], n=[2], notice=["CONFIDENTIAL"]))}, tmp_path / "book.xlsx")
    assert sheets(tmp_path / "book.xlsx")["sheet"] == [["notice", "area", "n"], ["CONFIDENTIAL", "a", 2]]


def test_a_table_too_long_for_a_sheet_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    with pytest.raises(fs.DataError, match=r"estimates has 3 rows.*parquet"):
        write_workbook({"estimates": pd.DataFrame(dict(a=[1, 2, 3]))}, tmp_path / "book.xlsx")
    assert not (tmp_path / "book.xlsx").exists()
