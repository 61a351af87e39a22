"""Tables as CSV in which text stays text when a spreadsheet opens it, and the way back."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data import columns
from fastsae.data.matching import as_text

# A spreadsheet runs text that starts like this as a formula, unless an apostrophe comes first. Text that already
# starts with apostrophes gets one more, so that the guard can always be taken off again.
_FORMULA = r"^'*\s*[=+\-@]|^'*[\t\r]"
_NUMBER = r"^-(\d+\.?\d*(e[+-]?\d+)?|inf)$"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    header = ",".join(_guarded(pa.array([str(name) for name in table], pa.large_string())).to_pylist())
    fields = [_fields(columns.from_series(table[name])) for name in table]
    rows = pc.binary_join_element_wise(*fields, pa.scalar(",", pa.large_string()), null_handling="replace")
    path.write_bytes("\n".join([header, *rows.to_pylist(), ""]).encode())


def column_types(table: pd.DataFrame) -> dict[str, str]:
    """What `read_csv` needs to know of each column."""
    kinds = {"f": "number", "i": "integer", "u": "integer", "b": "boolean"}
    return {str(name): kinds.get(dtype.kind, "text") for name, dtype in table.dtypes.items()}


def read_csv(path: Path, types: dict[str, str]) -> pd.DataFrame:
    from pyarrow import csv

    arrow = {"number": pa.float64(), "integer": pa.int64(), "boolean": pa.bool_(), "text": pa.string()}
    table: pd.DataFrame = csv.read_csv(
        path,
        csv.ReadOptions(column_names=list(types), skip_rows_after_names=1),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(
            column_types={name: arrow[kind] for name, kind in types.items()}, null_values=[""], strings_can_be_null=True
        ),
    ).to_pandas()
    for name in (name for name, kind in types.items() if kind == "text"):
        table[name] = table[name].map(_unguarded, na_action="ignore")
    return table


def _fields(column: columns.Column) -> Any:
    if column.dtype.kind in "fiub":
        return columns.to_arrow(column).cast(pa.large_string())
    text = as_text(column).dictionary_encode()
    return _guarded(text.dictionary).take(text.indices)


def _guarded(text: Any) -> Any:
    risky = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER))
    text = pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)
    # Semicolons and tabs are quoted too: a spreadsheet in another locale would start a new cell there.
    quoted = pc.replace_substring_regex(
        pc.replace_substring(text, '"', '""'), r"(?s)^(.*)$", r'"\1"', max_replacements=1
    )
    return pc.if_else(pc.match_substring_regex(text, '[,;\t"\r\n]'), quoted, text)


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and re.match(_FORMULA, text, re.ASCII) else text
