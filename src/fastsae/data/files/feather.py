"""Feather, which is Arrow's own file format, and Arrow's stream format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from fastsae.data.errors import DataError
from fastsae.data.files.options import ReadOptions
from fastsae.data.files.source import FileSource, Header
from fastsae.data.table import Table


class FeatherSource(FileSource):
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        super().__init__(path, name, options)
        self.names = Header(self._read(None).names, name)

    def read(self, names: Sequence[str]) -> Table:
        table = self._read(sorted({self.names.position(name) for name in names}))
        return self.table({name: table[self.names.spelling(name)] for name in names}, pd.RangeIndex(1, len(table) + 1))

    def _read(self, positions: list[int] | None) -> Any:
        """These columns, or with None the schema."""
        try:
            with pa.OSFile(str(self.path)) as file:
                stream = file.read(4) == b"\xff\xff\xff\xff"
                file.seek(0)
                options = pa.ipc.IpcReadOptions(included_fields=positions)
                reader = (pa.ipc.open_stream if stream else pa.ipc.open_file)(file, options=options)
                return reader.schema if positions is None else reader.read_all()
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {self.name} as Feather version 2: {error}") from None
