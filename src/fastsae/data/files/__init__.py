"""Tables in files."""

from pathlib import Path

from fastsae.data.errors import DataError
from fastsae.data.files.options import ReadOptions
from fastsae.data.sources import Source

__all__ = ["ReadOptions", "open_file"]


def open_file(path: Path, role: str, options: ReadOptions) -> Source:
    name = f"{role} ({path})"
    if not path.is_file():
        raise DataError(f"Cannot read {name}: there is no such file.")
    if path.suffix.lower() in {".parquet", ".pq"}:
        from fastsae.data.files.parquet import ParquetSource

        return ParquetSource(path, name)
    from fastsae.data.files.delimited import DelimitedSource

    return DelimitedSource(path, name, options)
