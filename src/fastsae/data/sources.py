"""Where a table comes from: a data frame, an Arrow stream or a file. Only the columns asked for are read."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from fastsae.data import columns
from fastsae.data.errors import DataError, listed, suggestion
from fastsae.data.options import MAX_COLUMNS
from fastsae.data.table import Table

BLOCK_ROWS = 1 << 18

TableLike: TypeAlias = Any  # a DataFrame, an object with __arrow_c_stream__, a path, a File, or a Source
Part: TypeAlias = Callable[[], Iterable[Table]]


class Source(ABC):
    """A table that can be read whole, or as parts that threads or machines read side by side.

    `name` reads well in a sentence, `names` are its columns, and `paths` the files behind it.
    """

    name: str
    names: Sequence[str]
    paths: Sequence[Path] = ()

    @abstractmethod
    def read(self, names: Sequence[str]) -> Table:
        """These columns, which exist, in memory."""

    def split(self, names: Sequence[str]) -> list[Part]:
        """Parts that hold these columns, which exist. Where they are cut depends on the data alone."""
        table = self.read(names)
        # Each part has its keys to find and to merge, so parts are few; being equal and in pairs, they end together.
        count = 2 * math.ceil(len(table) / (4 * BLOCK_ROWS)) if len(table) > BLOCK_ROWS else min(len(table), 1)
        cuts = [len(table) * part // count for part in range(1, count + 1)]
        return [partial(_only, table.take(slice(*ends))) for ends in pairwise([0, *cuts])]

    def require(self, names: Iterable[str | None]) -> list[str]:
        """The distinct names, without None. Each must be exactly one column."""
        check_width(len(self.names), self.name)
        wanted = [name for name in dict.fromkeys(names) if name is not None]
        for name in wanted:
            if name not in self.names:
                raise DataError(f"There is no column {name!r} in {self.name}.{self.hint(str(name))}")
            if self.names.count(name) > 1:
                raise DataError(f"In {self.name}, several columns are called {name!r}. Rename all but one.")
        return wanted

    def hint(self, name: str) -> str:
        """What to try when a column is not there."""
        return suggestion(name, self.names) or f" It has {listed(self.names, repr)}."

    def load(self, names: Iterable[str | None]) -> Table:
        table = self.read(self.require(names))
        self._refuse_empty(len(table))
        return table

    def parts(self, names: Iterable[str | None]) -> list[Part]:
        parts = self.split(self.require(names))
        self._refuse_empty(len(parts))
        return parts

    def batches(self, names: Iterable[str | None]) -> Iterator[Table]:
        for part in self.parts(names):
            yield from part()

    def _refuse_empty(self, count: int) -> None:
        if not count:
            raise DataError(f"There are no rows in {self.name}. Check the extract or the filter that made it.")


def _only(table: Table) -> list[Table]:
    return [table]


class FrameSource(Source):
    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        self.frame, self.name, self.names = frame, name, frame.columns.tolist()

    def read(self, names: Sequence[str]) -> Table:
        data = {name: columns.from_frame(self.frame, self.names.index(name)) for name in names}
        return Table(self.name, data, self.frame.index)


class MemorySource(Source):
    """A table that was read already, or made by the package."""

    def __init__(self, table: Table) -> None:
        self.table, self.name, self.names = table, table.name, list(table.data)

    def read(self, names: Sequence[str]) -> Table:
        return self.table.select(names)


def _arrow_table(name: str, batch: Any) -> Table:
    data = {key: columns.from_arrow(column) for key, column in zip(batch.schema.names, batch.columns, strict=True)}
    return Table(name, data, pd.RangeIndex(batch.num_rows), "arrow")


class ArrowSource(Source):
    """Anything with the Arrow stream interface. A stream can be read only once, so it is kept."""

    def __init__(self, stream: Any, name: str) -> None:
        self.name = name
        try:
            self.table = pa.table(stream)
        except (pa.ArrowException, OSError, TypeError) as error:
            raise DataError(f"Cannot read {name} as a table: {error}") from None
        self.names = self.table.schema.names

    def read(self, names: Sequence[str]) -> Table:
        return _arrow_table(self.name, self.table.select(names))


class QuerySource(Source):
    """A Polars frame, lazy or not, or a DuckDB relation: its own engine selects the columns before any is converted."""

    def __init__(self, query: Any, name: str) -> None:
        self.query, self.name = query, name
        self.names = query.collect_schema().names() if hasattr(type(query), "collect_schema") else list(query.columns)

    def read(self, names: Sequence[str]) -> Table:
        if hasattr(type(self.query), "collect_schema"):
            polars = import_module("polars")
            selected = self.query.lazy().select(polars.nth([self.names.index(name) for name in names])).collect()
        else:
            selected = self.query.project(", ".join('"' + name.replace('"', '""') + '"' for name in names))
        return _arrow_table(self.name, pa.table(selected))


def check_width(count: int, table: str) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"There are {count:,} columns in {table}, over the limit of {MAX_COLUMNS:,}. "
            "Give a row to each unit and a column to each variable."
        )


def open_source(data: TableLike, role: str) -> Source:
    """Open anything that counts as a table. `role` is how messages call it, such as "the sample"."""
    if isinstance(data, Source):
        return data
    if isinstance(data, pd.DataFrame):
        return FrameSource(data, role)
    if type(data).__module__.startswith("polars.") and hasattr(data, "collect_schema"):
        return QuerySource(data, role)
    if type(data).__name__ == "DuckDBPyRelation":
        return QuerySource(data, role)
    if hasattr(data, "__arrow_c_stream__"):
        return ArrowSource(data, role)
    from fastsae.data.files import File, open_file

    file = File(data) if isinstance(data, str | os.PathLike) else data
    if isinstance(file, File) and isinstance(file.path, str | os.PathLike):
        return open_file(Path(file.path), role, file)
    raise DataError(
        f"Expected a table as {role}, not {type(data).__name__}. Give a DataFrame, an Arrow table or a file's path."
    )
