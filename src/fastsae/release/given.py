"""A table of estimates that is given to be adjusted, and handed back whole."""

from collections.abc import Sequence

import pandas as pd

from fastsae.data import columns
from fastsae.data.errors import DataError, warn
from fastsae.data.keys import row_keys
from fastsae.data.results import Result
from fastsae.data.sources import Source, TableLike
from fastsae.data.table import Table


def unwrapped(table: TableLike) -> TableLike:
    return table.estimates if isinstance(table, Result) else table


def warn_of_stale_grade(source: Source, step: str) -> None:
    if "grade" in source.names:
        warn(f"The column 'grade' is from before {step}. Grade the new CVs with fs.grade.")


def whole_table(estimates: TableLike, source: Source, keys: Sequence[str]) -> pd.DataFrame:
    """Every column of the table given, as pandas."""
    if isinstance(estimates, pd.DataFrame):
        return estimates
    table = source.load(source.names)
    return pd.DataFrame({name: _typed(table, name, name in keys) for name in source.names})


def _typed(table: Table, name: str, key: bool) -> columns.Column:
    """A column in the type that a result shows. Of a file without types, "0311" stays text, as does a key "10.10"."""
    if table.origin != "text" or not table.is_numeric(name):
        return columns.ordinary(table[name])
    text = pd.Series(columns.ordinary(table[name])).astype("string")
    if key or text.str.fullmatch(r"\d+").fillna(False).all():
        return row_keys(table, [name]).data[name]
    if text.str.match(r"0\d").any():
        return columns.ordinary(table[name])
    try:
        return table.floats(name).copy()
    except DataError:
        return columns.ordinary(table[name])
