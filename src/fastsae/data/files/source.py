"""What all formats share: column names that forgive case and spaces, and the user's codes for missing values."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data import columns
from fastsae.data.errors import DataError, suggestion
from fastsae.data.files.options import MissingCodes, ReadOptions
from fastsae.data.matching import canonical
from fastsae.data.notation import Notation
from fastsae.data.sources import Source, check_width
from fastsae.data.table import Table


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFC", name).strip()).casefold()


class Header(Sequence[str]):
    """A file's column names. One that is not there exactly is found in another case, or with spaces for `_`."""

    def __init__(self, names: Sequence[str], table: str) -> None:
        check_width(len(names), table)
        self.names = list(names)

    @cached_property
    def _by_folded(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            found.setdefault(folded(name), []).append(position)
        return found

    def _find(self, name: object) -> list[int]:
        alike = self._by_folded.get(folded(name), []) if isinstance(name, str) else []
        return [position for position in alike if self.names[position] == name] or alike

    def __len__(self) -> int:
        return len(self.names)

    @overload
    def __getitem__(self, position: int) -> str: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[str]: ...
    def __getitem__(self, position: int | slice) -> str | Sequence[str]:
        return self.names[position]

    def __contains__(self, name: object) -> bool:
        return bool(self._find(name))

    def count(self, name: object) -> int:
        return len(self._find(name))

    def position(self, name: str) -> int:
        return self._find(name)[0]

    def spelling(self, name: str) -> str:
        """The name as the file has it."""
        return self.names[self.position(name)]


class FileSource(Source):
    names: Header
    origin: Literal["arrow", "text"] = "arrow"
    unit = "row"

    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        self.path, self.name, self.options = path.absolute(), name, options
        self.paths = [path]
        self.notation = Notation(options.decimal)

    def require(self, names: Iterable[str | None]) -> list[str]:
        for name in self.options.missing if isinstance(self.options.missing, dict) else ():
            if name not in self.names:
                hint = suggestion(name, self.names)
                raise DataError(f"The setting missing names {name!r}, which is not a column of {self.name}.{hint}")
        return super().require(names)

    def table(self, arrays: Mapping[str, Any], rows: "pd.Index[Any]", name: str | None = None) -> Table:
        """A Table of Arrow arrays, in which the user's codes for missing values are missing."""
        data = {
            key: columns.from_arrow(_dated(_without(array, self._missing(key)), self.options.date_order))
            for key, array in arrays.items()
        }
        return Table(name or self.name, data, rows, self.origin, self.unit, self.notation)

    def _missing(self, name: str) -> MissingCodes:
        missing = self.options.missing or []
        if isinstance(missing, list):
            return missing
        place = self.names.position
        return [code for key, codes in missing.items() if place(key) == place(name) for code in codes]


def _without(array: Any, codes: MissingCodes) -> Any:
    if not codes:
        return array
    column = columns.from_arrow(array)
    spellings = [str(code) for code in codes] + [str(code).replace(".", ",") for code in codes if type(code) is float]
    absent = pc.is_in(canonical(column), canonical(spellings))
    return pc.if_else(absent, None, columns.decoded(columns.to_arrow(column)))


def _dated(array: Any, order: str | None) -> Any:
    """With dates such as 01/02/2024 turned round, so that the year comes first and then the month."""
    if order is None or not columns.is_text(text := columns.decoded(columns.to_arrow(array))):
        return array
    turned = r"\3-\2-\1" if order == "dmy" else r"\3-\1-\2"
    for years, century in ((r"69|[7-9]\d", "19"), (r"\d\d", "20")):
        text = pc.replace_substring_regex(text, rf"^(\d\d?[/.-]\d\d?[/.-])({years})( |$)", rf"\1{century}\2\3")
    return pc.replace_substring_regex(text, r"^(\d\d?)[/.-](\d\d?)[/.-](\d{4})\b", turned)


def whole_as_integers(array: Any) -> Any:
    """Spreadsheets and SAS hold every number as a float. A code should still show as 311, not as 311.0."""
    try:
        return array.cast(pa.int64()) if pa.types.is_floating(array.type) else array
    except pa.ArrowInvalid:
        return array
