"""Unit ids: that no unit is listed twice, and a sample's columns taken from the register by id."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastsae._core import coding
from fastsae.data import columns
from fastsae.data.arrays import Codes, allocated
from fastsae.data.errors import DataError, listed
from fastsae.data.keys import Keys, require_unique
from fastsae.data.matching import as_text, locate
from fastsae.data.progress import tracked
from fastsae.data.sources import Part, Source
from fastsae.data.table import Table
from fastsae.data.threads import in_order

_HELD = 1 << 24  # fingerprints in memory at once
_SCREEN = 1 << 19
_CURE = "Give one row for each unit."


def require_unique_ids(source: Source, names: Sequence[str], workers: int | None = None) -> None:
    """Refuse a table, of any size, in which two rows agree in these columns: an id, and perhaps a period.

    Ids in increasing order need one pass. Otherwise their 64-bit fingerprints are sorted, a share of them in each
    pass, and only rows with a repeated fingerprint are compared.
    """
    parts = source.parts(names)
    spans = [span for found in in_order(partial(_spans, names), parts, workers) for span in found]
    bounds = [bound for _, first, last in spans for bound in ((first, 0), (last, 1))]
    if all(first is not None for _, first, _ in spans) and bounds == sorted(bounds):
        return
    shares = -(-sum(rows for rows, _, _ in spans) // _HELD)
    for share in tracked(f"Checking the ids of {source.name}", range(shares), shares):
        prints = np.concatenate(list(in_order(partial(_share, names, share, shares), parts, workers)))
        prints.sort()
        if len(repeated := prints[1:][prints[1:] == prints[:-1]]):
            batches = (batch for part in parts for batch in part())
            suspects = [
                each.take(np.flatnonzero(np.isin(_fingerprints(each, names), repeated[:1000]))) for each in batches
            ]
            require_unique(Table.concatenate(suspects), names, _CURE)


def _spans(names: Sequence[str], part: Part) -> list[tuple[int, Any, Any]]:
    """Each batch's rows, with its first and last id if they are integers that only increase."""
    spans: list[tuple[int, Any, Any]] = []
    for batch in part():
        batch.require_present(names)
        ids = batch[names[0]]
        rising = isinstance(ids, np.ndarray) and ids.dtype.kind in "iu" and (ids[1:] > ids[:-1]).all()
        spans.append((len(batch), int(ids[0]), int(ids[-1])) if rising else (len(batch), None, None))
    return spans


def _share(names: Sequence[str], share: int, shares: int, part: Part) -> NDArray[np.uint64]:
    prints = np.concatenate([_fingerprints(batch, names) for batch in part()])
    return prints if shares == 1 else prints[(prints >> np.uint64(40)) % np.uint64(shares) == share]


def _fingerprints(batch: Table, names: Sequence[str]) -> NDArray[np.uint64]:
    """A hash of each row's key that is the same in every batch."""
    keys = []
    for name in names:
        column = batch[name]
        if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
            keys.append(columns.kernel_key(column.astype(np.int64, copy=False)))
        else:
            keys.append(columns.kernel_key(columns.from_arrow(as_text(column))))
    prints = np.zeros(len(batch), np.uint64)
    allocated(coding.fingerprint_rows(keys, prints))
    return prints


def from_register(
    sample: Table, register: Source, ids: Sequence[str], names: Sequence[str], workers: int | None = None
) -> Table:
    """The register's columns `names` for each row of the sample, found by `ids`. Every unit must be there."""
    sample.require_present(ids)
    parts = register.parts([*ids, *names])
    work = partial(_find, sample.select(ids), ids)
    found = [
        pair
        for pairs in tracked("Finding the sampled units", in_order(work, parts, workers), len(parts))
        for pair in pairs
    ]
    rows = np.concatenate([rows for rows, _ in found])
    where = np.full(len(sample), -1)
    where[rows] = np.arange(len(rows))
    if (where < 0).any():
        label = Keys({name: sample[name] for name in ids}, len(sample)).label
        lost = listed(np.flatnonzero(where < 0), lambda row: f"{label(row)} ({sample.label(row)})")
        raise DataError(
            f"In {sample.name}, units are not in {register.name}: {lost}. Correct the ids, or add the units."
        )
    return Table.concatenate([table for _, table in found]).take(where).select(names)


def _find(wanted: Table, ids: Sequence[str], part: Part) -> list[tuple[Codes, Table]]:
    found = []
    numbers = _integers(wanted[ids[0]])
    for batch in part():
        batch.require_present(ids)
        if numbers is not None and (known := _integers(batch[ids[0]])) is not None:
            # A table of the low bits of the wanted ids rules out nearly every row before any is hashed.
            possible = np.zeros(_SCREEN, np.bool_)
            possible[numbers & (_SCREEN - 1)] = True
            batch = batch.take(np.flatnonzero(possible.take(known & (_SCREEN - 1))))
        where = locate([batch[name] for name in ids], [wanted[name] for name in ids])
        rows = np.flatnonzero(where >= 0)
        found.append((rows, batch.take(where[rows])))
    return found


def _integers(column: columns.Column) -> Codes | None:
    """Ids as integers, if that is what they are or spell."""
    if isinstance(column, np.ndarray):
        return column.astype(np.intp, copy=False) if column.dtype.kind in "iu" else None
    try:
        return np.asarray(as_text(column).cast(pa.int64()).to_numpy())
    except pa.ArrowInvalid:
        return None
