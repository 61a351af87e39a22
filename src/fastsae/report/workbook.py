"""Tables as an Excel workbook, in which text stays text."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from fastsae.data.errors import DataError
from fastsae.report.wording import texts

MOST_ROWS = 1_048_575  # Excel's limit, less the header
_MOST_LETTERS = 32_767
_EXACT = 10**15  # Excel keeps fifteen digits, so a longer whole number is written as text
_FIGURES = ("estimate", "cv", "lower", "upper")
_NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(e[+-]?\d+)?")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table, with a fixed header and filters. No cell is ever a formula or a link."""
    for name, table in tables.items():
        if len(table) > MOST_ROWS:
            raise DataError(
                f"The table {name} has {len(table):,} rows, and an Excel sheet holds {MOST_ROWS:,}. "
                'Put "parquet" in place of "xlsx" in the formats of [output].'
            )
    # The file is opened here so that a failure is an ordinary OSError, and no part is put in a temporary folder.
    with open(path, "wb") as file, xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        styles = _Styles(book)
        for name, table in tables.items():
            sheet = book.add_worksheet(name)
            # The notice of a confidential run goes first, where it is seen without scrolling.
            for place, heading in enumerate(sorted(table, key=lambda heading: heading != "notice")):
                sheet.write_string(0, place, _text(str(heading)), styles.header)
                width = _write_column(sheet, place, table[heading], styles)
                sheet.set_column(place, place, min(max(width, len(str(heading)) + 2) + 2, 50))
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
            sheet.repeat_rows(0)


class _Styles:
    def __init__(self, book: Any) -> None:
        self.header = book.add_format({"bold": True, "bg_color": "#F4F7FA", "bottom": 1, "num_format": "@"})
        # With this format a label stays text even after someone edits its cell.
        self.text = book.add_format({"num_format": "@"})
        self.symbol = book.add_format({"num_format": "@", "align": "right"})
        self.decimals = [book.add_format({"num_format": f"0.{'0' * count}".rstrip(".")}) for count in range(9)]


def _write_column(sheet: Any, place: int, column: "pd.Series[Any]", styles: _Styles) -> int:
    """Write the cells that are not missing, and return the width that they need."""
    kind = column.dtype.kind
    if kind == "f" or (kind in "iu" and not ((column >= _EXACT) | (column <= -_EXACT)).any()):
        for row, value in enumerate(column.to_numpy(np.float64, na_value=np.nan).tolist(), 1):
            if math.isfinite(value):
                sheet.write_number(row, place, value)
            elif math.isinf(value):
                sheet.write_string(row, place, str(value), styles.symbol)
        return 12 if kind == "f" else len(str(column.max()))
    cells = texts(column)
    for row, text in enumerate(cells, 1):
        if not text:
            continue
        if kind == "b":
            sheet.write_boolean(row, place, text == "True")
        elif column.name not in _FIGURES:
            sheet.write_string(row, place, _text(text), styles.text)
        elif number := _NUMBER.fullmatch(text):
            # A publication table holds its figures as text, beside symbols. They keep the decimals they have there.
            decimals = len(number[1] or "")
            plain = number[2] or decimals >= len(styles.decimals)
            sheet.write_number(row, place, float(text), None if plain else styles.decimals[decimals])
        else:
            sheet.write_string(row, place, _text(text), styles.symbol)
    return max(map(len, cells), default=0)


def _text(text: str) -> str:
    # Older versions of XlsxWriter write a string within <r> and </r> as XML of their own. A space prevents that.
    return text[: _MOST_LETTERS - 1] + " " * (text.startswith("<r>") and text.endswith("</r>"))
