"""A DataFrame from ready columns. pandas' own constructor inspects each, and takes longer than a small model's fit."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from fastsae.data.columns import Column

_from_blocks = None
with suppress(ImportError):  # pandas 3 and later
    _from_blocks = import_module("pandas.api.internals").create_dataframe_from_blocks


def data_frame(data: Mapping[str, Column], index: "pd.Index[Any] | None" = None) -> pd.DataFrame:
    """The columns as they are: not copied, and with no guess at a better type for objects."""
    arrays = list(data.values())
    if _from_blocks is None or not arrays or not all(_plain(array, len(arrays[0])) for array in arrays):
        objects = {name: pd.Series(array, index, object) for name, array in data.items() if _objects(array)}
        return pd.DataFrame({**data, **objects}, index=index, copy=False)
    blocks = [
        (array[None] if isinstance(array, np.ndarray) else array, np.array([place], np.intp))
        for place, array in enumerate(arrays)
    ]
    rows = pd.RangeIndex(len(arrays[0])) if index is None else index.view()
    table: pd.DataFrame = _from_blocks(blocks, rows, _header(tuple(data)).view())
    return table


def _objects(array: Column) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == object


def _plain(array: Column, rows: int) -> bool:
    if isinstance(array, np.ndarray):
        return array.dtype.kind in "biuf" and array.shape == (rows,)
    return isinstance(array, pd.Categorical | pd.arrays.ArrowExtensionArray) and len(array) == rows


@lru_cache
def _header(names: tuple[str, ...]) -> "pd.Index[Any]":
    return pd.Index(names)
