"""A sheet of a workbook: xlsx, xlsm, xlsb, xls or ods. A formula gives the value that was saved with it."""

import datetime
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fastsae.data.errors import DataError, listed
from fastsae.data.files.cells import text_column, tidy, tidy_word
from fastsae.data.files.layout import FOOT_ROWS, HEAD_ROWS, PageSource, Row
from fastsae.data.files.options import ReadOptions
from fastsae.data.files.source import Header, whole_as_integers
from fastsae.data.notation import Notation
from fastsae.data.table import Table


class ExcelSource(PageSource):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        try:
            with path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            sheet, self.grid = _choose_sheet(book, name, options.sheet)
        except CalamineError as error:
            raise DataError(f"Cannot read {name} as a workbook: {error}. Save it again, with no password.") from None
        if len(book.sheet_names) > 1:
            name = f"{name[:-1]}, sheet {sheet!r})"
        start = (options.header_row or 1) - 1
        super().__init__(path, name, options, list(islice(_rows(self.grid, range(start, len(self.grid))), HEAD_ROWS)))
        # Only cells that hold text say anything about how text is written.
        typed = zip(*self.grid[self.start - 1 :][:HEAD_ROWS], strict=True)
        self.notation = Notation(options.decimal, "\t").learn(
            [cell.strip() for cell in column if isinstance(cell, str)] for column in typed
        )

    def read(self, names: Sequence[str]) -> Table:
        span = range(self.start - 1, len(self.grid))
        if self.options.last_row is not None:
            span = span[: self.options.last_row - span.start]
        elif end := self.end_of_table(list(islice(_rows(self.grid, reversed(span)), FOOT_ROWS))[::-1]):
            span = range(span.start, end - 1)
        rows = [row for row in span if any(not isinstance(cell, str) or cell.strip() for cell in self.grid[row])]
        positions = {name: self.names.position(name) for name in names}
        arrays = {name: self._column([self.grid[row][at] for row in rows]) for name, at in positions.items()}
        return self.table(arrays, pd.Index(np.array(rows, np.int64) + 1))

    def _column(self, cells: list[Any]) -> Any:
        kinds = {type(cell) for cell in cells if cell != ""}
        if kinds <= {int, float} or kinds in ({bool}, {datetime.date}):
            kind = pa.float64() if kinds <= {int, float} else None
            return whole_as_integers(pa.array([None if cell == "" else cell for cell in cells], kind))
        # Numbers among text become text, written as the text is, and never like 1.234, which could be thousands.
        commas = any(isinstance(cell, str) and re.fullmatch(r"-?\d+,(\d\d?|\d{4,})", cell) for cell in cells)
        mark = self.notation.decimal or ("," if commas else ".")
        texts = [_text(cell) for cell in cells]
        for at, cell in enumerate(cells):
            if isinstance(cell, float):
                texts[at] = re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", texts[at]).replace(".", mark)
        return tidy(text_column(texts))


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _rows(grid: Sequence[Sequence[Any]], which: Iterable[int]) -> Iterator[Row]:
    for row in which:
        if any(cells := [tidy_word(_text(cell)) for cell in grid[row]]):
            yield Row(row + 1, row + 1, cells)


def _choose_sheet(book: Any, name: str, sheet: str | int | None) -> tuple[str, list[list[Any]]]:
    """The sheet asked for, or the only one in view that holds a table, and its cells from A1 on."""

    def cells(title: str) -> Any:
        found = book.get_sheet_by_name(title)
        return found.to_python(skip_empty_area=False) if found.start is not None else []

    titles = Header(book.sheet_names, name)
    if sheet is not None:
        if sheet in titles:
            title = titles.spelling(str(sheet))
        elif isinstance(sheet, int) and 1 <= sheet <= len(titles):
            title = titles[sheet - 1]
        else:
            raise DataError(f"There is no sheet {sheet!r} in {name}. It has {listed(titles, repr)}.")
        return title, cells(title)
    grids = {
        each.name: cells(each.name)
        for each in book.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible
    }
    tables = [title for title, grid in grids.items() if _holds_table(grid)] or [t for t in grids if grids[t]]
    if len(tables) > 1:
        raise DataError(
            f'In {name}, several sheets hold a table: {listed(tables, repr)}. Choose one, as in sheet = "{tables[0]}".'
        )
    return (tables[0], grids[tables[0]]) if tables else ("", [])


def _holds_table(grid: Sequence[Sequence[Any]]) -> bool:
    """Notes and cover pages have one column."""
    return sum(len(row.filled) > 1 for row in islice(_rows(grid, range(len(grid))), HEAD_ROWS)) > 1
