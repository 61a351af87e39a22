"""SAS, Stata and SPSS files. A labelled value gives its code, and a declared missing value is missing."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fastsae.data import columns
from fastsae.data.errors import DataError
from fastsae.data.files.cells import text_column, tidy
from fastsae.data.files.options import ReadOptions
from fastsae.data.files.source import FileSource, Header, whole_as_integers
from fastsae.data.sources import BLOCK_ROWS, Part
from fastsae.data.table import Table

_FUNCTIONS = {".sas7bdat": "sas7bdat", ".xpt": "xport", ".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por"}
_PART_ROWS = 4 * BLOCK_ROWS


class StatisticalSource(FileSource):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        super().__init__(path, name, options)
        metadata = self._call(metadataonly=True)[1]
        self.names, self.rows = Header(metadata.column_names, name), metadata.number_rows

    def read(self, names: Sequence[str]) -> Table:
        return self._read(names, 0, 0)

    def split(self, names: Sequence[str]) -> list[Part]:
        if not self.rows or self.rows < 0:  # transport files do not say how many they have
            return super().split(names)
        return [partial(self._batches, names, start) for start in range(0, self.rows, _PART_ROWS)]

    def _batches(self, names: Sequence[str], start: int) -> Iterator[Table]:
        yield self._read(names, start, _PART_ROWS)

    def _read(self, names: Sequence[str], start: int, limit: int) -> Table:
        stored = {name: self.names.spelling(name) for name in names}
        frame = self._call(usecols=list(set(stored.values())), row_offset=start, row_limit=limit)[0]
        arrays = {name: _array(frame[spelling]) for name, spelling in stored.items()}
        return self.table(arrays, pd.RangeIndex(start + 1, start + 1 + len(frame)))

    def _call(self, **settings: Any) -> Any:
        try:
            import pyreadstat
        except ImportError:
            raise DataError(
                f"Cannot read {self.name}: SAS, Stata and SPSS files need the package pyreadstat. "
                "Install it with `pip install pyreadstat`."
            ) from None
        kind = _FUNCTIONS[self.path.suffix.lower()]
        if self.options.encoding and kind != "por":
            settings["encoding"] = self.options.encoding
        try:
            return getattr(pyreadstat, f"read_{kind}")(str(self.path), **settings)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
            raise DataError(
                f"Cannot read {self.name}: {error}. If the fault is in its text, name its encoding in the "
                'setting `encoding`, such as "windows-1252". Otherwise export it again.'
            ) from None


def _array(series: "pd.Series[Any]") -> Any:
    array = columns.to_arrow(columns.from_series(series))
    return tidy(text_column(array.to_pylist())) if columns.is_text(array) else whole_as_integers(array)
