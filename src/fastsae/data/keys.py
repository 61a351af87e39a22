"""Keys: the distinct values of some columns, sorted, and each row's position among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsae._core import coding, ranking
from fastsae.data import columns
from fastsae.data.arrays import Codes, allocated
from fastsae.data.columns import Column
from fastsae.data.errors import DataError, listed
from fastsae.data.table import Table

_SIGNED = tuple(map(np.dtype, (np.int64, np.int32, np.int16, np.int8)))
_INTEGER = r"^(0|-?[1-9][0-9]{0,17})(\.0)?$"


@dataclass(frozen=True, eq=False)
class Keys:
    """`count` keys, as columns under the user's names and types. With no column there is one key: everything."""

    data: dict[str, Column]
    count: int

    def __len__(self) -> int:
        return self.count

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.data)

    def label(self, position: int) -> str:
        """A key for a message, such as `county=Alameda` or `(industry=311, province=ON)`."""
        text = ", ".join(f"{name}={column[position]}" for name, column in self.data.items())
        return text if len(self.data) == 1 else f"({text or 'all'})"

    def take(self, positions: Codes) -> "Keys":
        return Keys({name: column[positions] for name, column in self.data.items()}, len(positions))

    def copy(self) -> "Keys":
        return Keys({name: column.copy() for name, column in self.data.items()}, self.count)

    def coarsen(self, names: Sequence[str]) -> tuple[Codes, "Keys"]:
        """The sorted distinct keys of some of the columns, and the position of each of these keys among them."""
        return _sort(Keys({name: self.data[name] for name in names}, self.count))


def number_rows(keys: Sequence[Column], rows: int) -> tuple[Codes, Codes]:
    """Number distinct rows in order of appearance: each row's number, and each number's first row."""
    codes, first = np.zeros(rows, np.intp), np.empty(rows, np.intp)
    if not keys or not rows:
        return codes, np.zeros(min(rows, 1), np.intp)
    count = allocated(coding.code_rows([columns.kernel_key(column) for column in keys], codes, first))
    return codes, first[:count]


def code(table: Table, names: Sequence[str]) -> tuple[Codes, Keys]:
    """Each row's position among the table's sorted distinct keys, and those keys. A missing key is an error."""
    if not names:
        return np.zeros(len(table), np.intp), Keys({}, min(len(table), 1))
    table.require_present(names)
    given = [table[name] for name in names]
    if (ranked := _rank(given)) is not None:
        return ranked[0], Keys({name: table[name][ranked[1]] for name in names}, len(ranked[1]))
    codes, first = number_rows(given, len(table))
    position, keys = _sort(Keys({name: _labels(table, table[name][first]) for name in names}, len(first)))
    return position[codes], keys


def row_keys(table: Table, names: Sequence[str]) -> Keys:
    """The key of each row, in the table's order. It may be the user's own memory: `copy` what is to be kept."""
    table.require_present(names)
    return Keys({name: _labels(table, table[name]) for name in names}, len(table))


def require_unique(table: Table, names: Sequence[str], cure: str) -> None:
    """Refuse a table in which two rows have the same key."""
    keys = [table[name] for name in names]
    if (
        len(keys) == 1
        and isinstance(keys[0], np.ndarray)
        and keys[0].dtype.kind in "iu"
        and (keys[0][1:] > keys[0][:-1]).all()
    ):
        return
    codes, first = number_rows(keys, len(table))
    if len(first) < len(table):
        label = Keys(dict(zip(names, keys, strict=True)), len(table)).label
        again = np.flatnonzero(first[codes] != np.arange(len(table)))
        twice = listed(again, lambda row: f"{label(row)} ({table.label(first[codes[row]])} and {table.label(row)})")
        raise DataError(f"In {table.name}, a key is given more than once: {twice}. {cure}")


def _labels(table: Table, column: Column) -> Column:
    """Key values in the type that a result shows. Untyped codes become integers if that loses nothing."""
    if table.origin == "frame":
        return column
    text = columns.decoded(columns.to_arrow(column))
    if table.origin == "text" and columns.is_text(text) and pc.all(pc.match_substring_regex(text, _INTEGER)).as_py():
        return pc.replace_substring(text, ".0", "").cast(pa.int64()).to_numpy()
    return columns.ordinary(column)


def _rank(keys: Sequence[Column]) -> tuple[Codes, Codes] | None:
    """Each row's position among the sorted distinct rows, and each position's first row, with no sort.

    None unless the columns hold signed integers that lie close together.
    """
    if not all(isinstance(key, np.ndarray) and key.dtype in _SIGNED and len(key) for key in keys):
        return None
    codes, first = np.empty(len(keys[0]), np.intp), np.empty(len(keys[0]), np.intp)
    count = allocated(ranking.rank_rows([columns.kernel_key(key)[:2] for key in keys], codes, first))
    return (codes, first[:count]) if count else None


def _sort(keys: Keys) -> tuple[Codes, Keys]:
    """The sorted distinct keys, and the position of each given key among them."""
    if not keys.data or not keys.count:
        return np.zeros(keys.count, np.intp), Keys(keys.data, min(keys.count, 1))
    ranks = [columns.ranks(column) for column in keys.data.values()]
    if (ranked := _rank(ranks)) is not None:
        return ranked[0], keys.take(ranked[1])
    order = np.argsort(ranks[0]) if len(ranks) == 1 else np.lexsort(ranks[::-1])
    new = np.zeros(keys.count, np.bool_)
    new[0] = True
    for rank in ranks:
        ordered = rank[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    position = np.empty(keys.count, np.intp)
    position[order] = new.cumsum() - 1
    return position, keys.take(order[new])
