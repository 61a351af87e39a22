"""The pass over a register: sums by key, from batches that are coded, checked and summed side by side."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fastsae._core import coding
from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, sum_by
from fastsae.data.errors import DataError
from fastsae.data.keys import Keys, code, number_rows
from fastsae.data.progress import tracked
from fastsae.data.sources import Part, Source
from fastsae.data.table import Table
from fastsae.data.threads import in_order

_MERGE_ROWS = 1 << 18  # keys of finished batches that may wait to be merged


@dataclass(frozen=True)
class Summands:
    """What to sum by `keys`: the size E, and E·x for the columns `values` or the rows `derive` makes of them."""

    keys: tuple[str, ...]
    values: tuple[str, ...] = ()
    size: str | None = None
    derive: Callable[[Table], Floats] | None = None


@dataclass(frozen=True)
class _Sums:
    keys: Table
    sums: Floats


def sum_register(
    source: Source, summands: Summands, workers: int | None = None, executor: Executor | None = None
) -> tuple[Keys, Floats]:
    """The sorted keys, and for each of them, in rows: the units of positive size, ΣE, and each ΣE·x."""
    parts = source.parts([*summands.keys, *summands.values, summands.size])
    work = partial(_sum_part, summands)
    results = in_order(work, parts, workers) if executor is None else executor.map(work, parts)
    merged = _merge_as_they_come(tracked(f"Reading {source.name}", results, len(parts)))
    codes, keys = code(merged.keys, summands.keys)
    return keys, sum_by(codes, merged.sums, len(keys))


def _sum_part(summands: Summands, part: Part) -> _Sums:
    return _merge_as_they_come(_sum_batch(summands, batch) for batch in part())


def _sum_batch(summands: Summands, batch: Table) -> _Sums:
    batch.require_present(summands.keys)
    size = None if summands.size is None else batch.floats(summands.size)
    values = list(summands.derive(batch)) if summands.derive else [batch.floats(name) for name in summands.values]
    keys = [columns.kernel_key(batch[name]) for name in summands.keys]
    first = np.empty(len(batch), np.intp)
    sums = coding.sum_rows(keys, size, values, first, np.empty)
    if sums is None or not np.isfinite(sums).all():
        # The kernel only sees that something is wrong. These checks name it.
        if summands.size is not None:
            batch.numbers(summands.size, sign="not negative")
        for name in () if summands.derive else summands.values:
            batch.numbers(name)
        raise DataError(f"In {batch.name}, the sums overflow. Use a larger unit of measurement.")
    return _Sums(_rows(batch, {name: batch[name] for name in summands.keys}, first[: sums.shape[1]]), sums)


def _merge_as_they_come(results: Iterable[_Sums]) -> _Sums:
    waiting: list[_Sums] = []
    rows = 0
    for result in results:
        waiting.append(result)
        rows += len(result.keys)
        if rows > _MERGE_ROWS + 2 * len(waiting[0].keys):
            waiting = [_merge(waiting)]
            rows = len(waiting[0].keys)
    return _merge(waiting)


def _merge(parts: Sequence[_Sums]) -> _Sums:
    if len(parts) == 1:
        return parts[0]
    keys = {name: columns.concatenate([part.keys[name] for part in parts]) for name in parts[0].keys.data}
    sums = np.concatenate([part.sums for part in parts], axis=1)
    codes, first = number_rows(list(keys.values()), sums.shape[1])
    return _Sums(_rows(parts[0].keys, keys, first), sum_by(codes, sums, len(first)))


def _rows(like: Table, keys: Mapping[str, columns.Column], rows: Codes) -> Table:
    """Some rows of key columns. They have been checked, so they need their labels no more."""
    return replace(
        like, data={name: column.take(rows) for name, column in keys.items()}, index=pd.RangeIndex(len(rows))
    )
