"""Several tables read as one, such as a file for each month."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from fastsae.data import columns
from fastsae.data.files.source import Header
from fastsae.data.notation import Notation
from fastsae.data.sources import Part, Source
from fastsae.data.table import Table


class StackedSource(Source):
    """`constants` gives each member the value of columns that its file does not hold."""

    def __init__(self, name: str, members: Sequence[Source], constants: Sequence[Mapping[str, str]]) -> None:
        self.name, self.members, self.constants = name, members, constants
        self.names = Header([*members[0].names, *(key for key in constants[0] if key not in members[0].names)], name)
        self.paths = [path for member in members for path in member.paths]

    def read(self, names: Sequence[str]) -> Table:
        tables = [
            _completed(member.load(_stored(member, names, constant)), names, constant)
            for member, constant in zip(self.members, self.constants, strict=True)
        ]
        table = Table.concatenate(tables)
        if any((each.origin, each.notation) != (table.origin, table.notation) for each in tables):
            # The files write numbers in different ways, so nothing may be assumed: 1,234 is refused as ambiguous.
            table = replace(table, origin="text", notation=Notation(table.notation.decimal, "\t"))
        files = [member.paths[0].name if member.paths else f"table {k}" for k, member in enumerate(self.members, 1)]
        index = [f"{row} of {file}" for file, each in zip(files, tables, strict=True) for row in each.index]
        return replace(table, name=self.name, index=pd.Index(index, dtype=object))

    def split(self, names: Sequence[str]) -> list[Part]:
        return [
            partial(_batches, part, names, constant)
            for member, constant in zip(self.members, self.constants, strict=True)
            for part in member.parts(_stored(member, names, constant))
        ]


def _stored(member: Source, names: Sequence[str], constant: Mapping[str, str]) -> Sequence[str]:
    """The columns to read: at least one, to know the number of rows."""
    return [name for name in names if name not in constant] or member.names[:1]


def _batches(part: Part, names: Sequence[str], constant: Mapping[str, str]) -> Iterator[Table]:
    return (_completed(batch, names, constant) for batch in part())


def _completed(table: Table, names: Sequence[str], constant: Mapping[str, str]) -> Table:
    codes = np.zeros(len(table), np.int8)
    extra = {
        name: columns.from_arrow(pa.DictionaryArray.from_arrays(codes, [value])) for name, value in constant.items()
    }
    return table.with_columns(extra).select(names)
