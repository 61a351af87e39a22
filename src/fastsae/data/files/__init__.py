"""Tables in files. A file's first bytes tell its format, since its name often does not."""

import os
import re
import zipfile
from importlib import import_module
from pathlib import Path

from fastsae.data.errors import DataError, suggestion
from fastsae.data.files.options import File, ReadOptions, checked
from fastsae.data.files.text import unreadable
from fastsae.data.sources import Source

__all__ = ["File", "ReadOptions", "open_file"]

_READERS = {
    "delimited": "DelimitedSource",
    "excel": "ExcelSource",
    "feather": "FeatherSource",
    "parquet": "ParquetSource",
    "statistical": "StatisticalSource",
}
_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"FEA1": "feather",
    b"\xff\xff\xff\xff": "feather",
    b"\xd0\xcf\x11\xe0": "excel",
}
_SUFFIXES = {".parquet": "parquet", ".pq": "parquet", ".feather": "feather"} | dict.fromkeys(
    (".sas7bdat", ".xpt", ".dta", ".sav", ".zsav", ".por"), "statistical"
)
_ONLY_FOR = {"sheet": {"excel"}} | {f"{row}_row": {"excel", "delimited"} for row in ("header", "first", "last")}


def open_file(path: Path, role: str, options: ReadOptions) -> Source:
    name = f"{role} ({path})"
    options = checked(options, name)
    path = Path(os.path.expanduser(path))
    try:
        kind = _format(path, name)
        for setting, kinds in _ONLY_FOR.items():
            if getattr(options, setting) is not None and kind not in kinds:
                raise DataError(f"The setting {setting} does not apply to the format of {name}. Remove it.")
        # Each format is imported when it is met, so that a run pays only for its own.
        source: Source = getattr(import_module(f"{__name__}.{kind}"), _READERS[kind])(path, name, options)
    except OSError as error:
        raise unreadable(name, error) from None
    return source


def _format(path: Path, name: str) -> str:
    if path.is_dir():
        return "parquet"
    if not path.exists():
        beside = os.listdir(path.parent) if path.parent.is_dir() else []
        raise DataError(f"Cannot read {name}: there is no such file.{suggestion(path.name, beside[:5_000])}")
    if not path.is_file():
        raise DataError(f"Cannot read {name}: it is a pipe or a device. Save the table as a file first.")
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise DataError(f"Cannot read {name}: the file is empty. Check the export that made it.")
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    if start.startswith(b"PK\3\4"):
        try:
            with zipfile.ZipFile(path) as archive:
                if any(re.match(r"xl/workbook|content\.xml", member) for member in archive.namelist()):
                    return "excel"
        except zipfile.BadZipFile:
            raise DataError(f"Cannot read {name}: the file is damaged or cut short. Copy or save it again.") from None
    return _SUFFIXES.get(path.suffix.lower(), "delimited")
