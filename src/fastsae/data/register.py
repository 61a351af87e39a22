"""The pass over a register: sums by key, from batches that are coded, checked and summed side by side."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fastsae._core import coding
from fastsae.data import columns
from fastsae.data.arrays import Floats, sum_by
from fastsae.data.errors import DataError
from fastsae.data.keys import Keys, code, number_rows
from fastsae.data.progress import tracked
from fastsae.data.sources import Part, Source
from fastsae.data.table import Origin, Table
from fastsae.data.threads import in_order

_MERGE_ROWS = 1 << 18  # keys of finished batches that may wait to be merged


@dataclass(frozen=True, eq=False)
class Summands:
    """What to sum by `keys`: the size E, and E·x for the columns `values` or the rows `derive` makes of them."""

    keys: tuple[str, ...]
    values: tuple[str, ...] = ()
    size: str | None = None
    derive: Callable[[Table], Floats] | None = None


@dataclass(frozen=True, eq=False)
class _Sums:
    """Sums (summands, keys). `origin` is that of the table that they came from."""

    keys: dict[str, columns.Column]
    sums: Floats
    origin: Origin

    def __len__(self) -> int:
        return int(self.sums.shape[1])


def sum_register(
    source: Source, summands: Summands, workers: int | None = None, executor: Executor | None = None
) -> tuple[Keys, Floats]:
    """The sorted keys, and for each of them, in rows: the units of positive size, ΣE, and each ΣE·x."""
    parts = source.parts([*summands.keys, *summands.values, summands.size])
    work = partial(_sum_part, summands)
    results = in_order(work, parts, workers) if executor is None else executor.map(work, parts)
    joined = _join_as_they_come(tracked(f"Reading {source.name}", results, len(parts)))
    codes, keys = code(Table(source.name, joined.keys, pd.RangeIndex(len(joined)), joined.origin), summands.keys)
    return keys, sum_by(codes, joined.sums, len(keys))


def _sum_part(summands: Summands, part: Part) -> _Sums:
    return _join_as_they_come(_sum_batch(summands, batch) for batch in part())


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
    return _Sums({name: batch[name].take(first[: sums.shape[1]]) for name in summands.keys}, sums, batch.origin)


def _join_as_they_come(results: Iterable[_Sums]) -> _Sums:
    """All the sums, in which a key may still come several times."""
    waiting: list[_Sums] = []
    rows = 0
    for result in results:
        waiting.append(result)
        rows += len(result)
        if rows > _MERGE_ROWS + 2 * len(waiting[0]):
            waiting = [_merge(_join(waiting))]
            rows = len(waiting[0])
    return _join(waiting)


def _join(parts: Sequence[_Sums]) -> _Sums:
    if len(parts) == 1:
        return parts[0]
    keys = {name: columns.concatenate([part.keys[name] for part in parts]) for name in parts[0].keys}
    return _Sums(keys, np.concatenate([part.sums for part in parts], axis=1), parts[0].origin)


def _merge(joined: _Sums) -> _Sums:
    codes, first = number_rows(list(joined.keys.values()), len(joined))
    keys = {name: column.take(first) for name, column in joined.keys.items()}
    return _Sums(keys, sum_by(codes, joined.sums, len(first)), joined.origin)
