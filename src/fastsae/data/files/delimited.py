"""Delimited text. Every column is read as text, so that codes stay codes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from fastsae.data.errors import DataError
from fastsae.data.files.options import ReadOptions
from fastsae.data.sources import Source, arrow_table
from fastsae.data.table import Table


class DelimitedSource(Source):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        self.path, self.paths, self.name = path, [path], name
        self.parse = csv.ParseOptions(delimiter=options.delimiter or ",")
        try:
            self.names = csv.open_csv(path, parse_options=self.parse).schema.names
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {name} as CSV: {error}") from None

    def read(self, names: Sequence[str]) -> Table:
        types = dict.fromkeys(names, pa.string())
        convert = csv.ConvertOptions(
            include_columns=names, column_types=types, null_values=[""], strings_can_be_null=True
        )
        try:
            table = csv.read_csv(self.path, parse_options=self.parse, convert_options=convert)
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {self.name} as CSV: {error}") from None
        return replace(arrow_table(self.name, table, 2), origin="text", unit="line")
