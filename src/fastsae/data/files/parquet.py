"""Parquet files, read a row group at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fastsae.data.errors import DataError
from fastsae.data.sources import BLOCK_ROWS, Part, Source, arrow_table
from fastsae.data.table import Table


class ParquetSource(Source):
    def __init__(self, path: Path, name: str) -> None:
        self.path, self.paths, self.name = path, [path], name
        try:
            self.metadata = pq.read_metadata(path)
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {name} as Parquet: {error}") from None
        self.names = self.metadata.schema.to_arrow_schema().names

    def read(self, names: Sequence[str]) -> Table:
        return arrow_table(self.name, pq.ParquetFile(self.path).read(names), 1)

    def split(self, names: Sequence[str]) -> list[Part]:
        parts: list[Part] = []
        row = 1
        for group in range(self.metadata.num_row_groups):
            if rows := self.metadata.row_group(group).num_rows:
                parts.append(partial(self._batches, names, group, row))
                row += rows
        return parts

    def _batches(self, names: Sequence[str], group: int, row: int) -> Iterator[Table]:
        with pq.ParquetFile(self.path, metadata=self.metadata, read_dictionary=names) as file:
            for batch in file.iter_batches(BLOCK_ROWS, [group], names):
                yield arrow_table(self.name, batch, row)
                row += batch.num_rows
