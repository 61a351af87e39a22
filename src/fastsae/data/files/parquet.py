"""Parquet: one file, or a folder of them whose `name=value` subfolders are columns too."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fastsae.data import columns
from fastsae.data.errors import DataError
from fastsae.data.files.options import ReadOptions
from fastsae.data.files.source import FileSource, Header
from fastsae.data.sources import BLOCK_ROWS, Part
from fastsae.data.table import Table

_PARTS = 32  # to a file at most, since each part parses the file's footer, which grows with the file


@dataclass(frozen=True)
class _Piece:
    """One file, its name in messages, and the values that its folders give."""

    path: Path
    name: str
    partition: dict[str, Any]

    @contextmanager
    def open(self, **settings: Any) -> Iterator[Any]:
        try:
            with pq.ParquetFile(self.path, pre_buffer=False, **settings) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {self.name} as Parquet: {error}") from None


class ParquetSource(FileSource):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        super().__init__(path, name, options)
        self.pieces = [_Piece(self.path, name, {})]
        if path.is_dir():
            self.pieces = _pieces(self.path, name)
            self.paths = [path / piece.path.relative_to(self.path) for piece in self.pieces]
        with self.pieces[0].open() as file:
            self.names = Header(list(file.schema_arrow.names), name)
        self.names = Header([*self.names, *(key for key in self.pieces[0].partition if key not in self.names)], name)

    def __getstate__(self) -> dict[str, Any]:
        """A part that goes to another machine names its own file, and need not carry the list of all."""
        return {key: value for key, value in vars(self).items() if key not in ("pieces", "paths")}

    def read(self, names: Sequence[str]) -> Table:
        tables = []
        for piece in self.pieces:
            with piece.open() as file:
                stored = self._stored(piece, file, names)
                tables.append(self._table(piece, names, stored, file.read(list(stored.values())), 1))
        table = Table.concatenate([table for table in tables if len(table)] or tables[:1])
        if len(tables) == 1:
            return table
        files = [piece.path.relative_to(self.path).as_posix() for piece in self.pieces]
        rows = [
            pc.binary_join_element_wise(pa.array(each.index.to_numpy()).cast(pa.string()), file, " of ")
            for file, each in zip(files, tables, strict=True)
        ]
        return replace(table, name=self.name, index=pd.Index(columns.from_arrow(pa.chunked_array(rows))))

    def split(self, names: Sequence[str]) -> list[Part]:
        parts: list[Part] = []
        for piece in self.pieces:
            with piece.open() as file:
                stored, metadata = self._stored(piece, file, names), file.metadata
            least, first, start, row = max(BLOCK_ROWS // 2, metadata.num_rows // _PARTS), 0, 0, 0
            for group in range(metadata.num_row_groups):
                row += metadata.row_group(group).num_rows
                if row > start and (row - start >= least or row == metadata.num_rows):
                    parts.append(partial(self._batches, piece, names, stored, range(first, group + 1), start + 1))
                    first, start = group + 1, row
        return parts

    def _batches(
        self, piece: _Piece, names: Sequence[str], stored: dict[str, str], groups: range, row: int
    ) -> Iterator[Table]:
        wanted = list(dict.fromkeys(stored.values()))
        # With a buffer, a row group of any size is read a page at a time.
        with piece.open(read_dictionary=wanted, buffer_size=1 << 20) as file:
            alone = file.num_row_groups == 1 and piece.path == self.path  # other parts would keep the cores busy
            for group in groups:
                for batch in file.iter_batches(BLOCK_ROWS, [group], wanted, use_threads=alone):
                    if batch.num_rows:
                        yield self._table(piece, names, stored, batch, row)
                        row += batch.num_rows

    def _stored(self, piece: _Piece, file: Any, names: Sequence[str]) -> dict[str, str]:
        """The file's spelling of those names that are in it, and not only in its folders."""
        header, folders = Header(file.schema_arrow.names, piece.name), Header(list(piece.partition), piece.name)
        for name in names:
            if name not in header and name not in folders:
                raise DataError(f"There is no column {name!r} in {piece.name}, as there is in the folder's first file.")
        return {name: header.spelling(name) for name in names if name in header}

    def _table(self, piece: _Piece, names: Sequence[str], stored: dict[str, str], batch: Any, row: int) -> Table:
        folders, rows = Header(list(piece.partition), piece.name), batch.num_rows
        arrays = {
            name: batch[stored[name]] if name in stored else _repeated(piece.partition[folders.spelling(name)], rows)
            for name in names
        }
        return self.table(arrays, pd.RangeIndex(row, row + rows), piece.name)


def _repeated(value: str | int | None, rows: int) -> Any:
    if isinstance(value, str):
        return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [value], safe=False)
    return pa.repeat(pa.scalar(value, pa.int64()), rows)


def _pieces(folder: Path, name: str) -> list[_Piece]:
    if (folder / "_delta_log").exists() or any(folder.glob("metadata/*.metadata.json")):
        raise DataError(
            f"Cannot read {name}: a Delta or Iceberg table keeps its old rows too. Export it as plain Parquet."
        )
    paths = []
    for parent, below, files in os.walk(folder, followlinks=True, onerror=_fail):
        below[:] = [each for each in below if "=" in each or not each.startswith((".", "_"))]
        paths += [Path(parent, each) for each in files if not each.startswith((".", "_"))]
    paths = sorted(filter(_is_parquet, paths))
    if not paths:
        raise DataError(f"Cannot read {name}: it is a folder with no Parquet file in it. Name a file.")
    partitions = [_partition(path.relative_to(folder)) for path in paths]
    for key in partitions[0]:
        # Folder names have no types. As in a text file, codes become integers only if that loses nothing.
        given = [partition for partition in partitions if partition.get(key) is not None]
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", partition[key]) for partition in given):
            for partition in given:
                partition[key] = int(partition[key])
    return [
        _Piece(path, f"{name[:-1]}/{path.relative_to(folder).as_posix()})", partition)
        for path, partition in zip(paths, partitions, strict=True)
    ]


def _fail(error: OSError) -> None:
    raise error


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".pq") or not path.is_file():
        return path.suffix.lower() in (".parquet", ".pq")
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _partition(path: Path) -> dict[str, Any]:
    pairs = [part.split("=", 1) for part in path.parts[:-1] if "=" in part]
    return {unquote(key): None if text in ("", "__HIVE_DEFAULT_PARTITION__") else unquote(text) for key, text in pairs}
