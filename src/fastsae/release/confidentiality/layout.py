"""The non-empty cells of a table, margins included, and the sums that tie them together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsae.data.arrays import Codes, Floats
from fastsae.data.errors import DataError
from fastsae.data.options import MAX_CELLS
from fastsae.release.confidentiality.hierarchy import Hierarchy
from fastsae.release.confidentiality.lists import Lists


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells are sorted by `key`, their position in a full table of this `shape`.

    Records fall in the inner cells, which have numbers of their own: `inner[c]` lists those within cell c.
    Line e runs along dimension `axis[e]`, and says that cell `margin[e]` is the sum of the cells `lines[e]`.
    """

    shape: tuple[int, ...]
    key: Codes
    inner: Lists
    lines: Lists
    margin: Codes
    axis: Codes

    def __len__(self) -> int:
        return len(self.key)

    @property
    def codes(self) -> Codes:
        """(dimensions, cells)"""
        return np.array(np.unravel_index(self.key, self.shape))

    @cached_property
    def tied(self) -> Lists:
        """The cells of each line, with its margin."""
        owner = np.concatenate([self.lines.owner, np.arange(len(self.lines))])
        return Lists.grouped(owner, np.concatenate([self.lines.items, self.margin]), len(self.lines))

    def imbalance(self, value: Floats) -> Floats:
        """By how much each line exceeds its margin."""
        return self.lines.sum(value) - value[self.margin]

    def find(self, codes: Sequence[Codes]) -> Codes:
        """The cells with these codes, a row a dimension; -1 for an empty one."""
        return _find(self.key, np.asarray(np.ravel_multi_index(tuple(codes), self.shape)))


def lay_out(hierarchies: Sequence[Hierarchy], leaves: Sequence[Codes]) -> tuple[Layout, Codes]:
    """The table that holds records with these leaf codes, and each record's inner cell."""
    shape = tuple(len(hierarchy) for hierarchy in hierarchies)
    _refuse_above(math.prod(shape), np.iinfo(np.intp).max)
    occupied, inner_cell = np.unique(np.ravel_multi_index(tuple(leaves), shape), return_inverse=True)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    within, holder = np.arange(len(occupied)), occupied
    for hierarchy, stride in zip(hierarchies, strides, strict=True):
        leaf = holder // stride % len(hierarchy)
        _refuse_above(hierarchy.above.sizes[leaf].sum(), MAX_CELLS)
        above = hierarchy.above.take(leaf)
        within, holder = within[above.owner], (holder - leaf * stride)[above.owner] + above.items * stride
    key, cell = np.unique(holder, return_inverse=True)

    sums, members = [], []
    for axis, (hierarchy, stride) in enumerate(zip(hierarchies, strides, strict=True)):
        own = key // stride % len(hierarchy)
        parents = Lists.grouped(hierarchy.parts.items, hierarchy.parts.owner, len(hierarchy)).take(own)
        margin = _find(key, (key - own * stride)[parents.owner] + parents.items * stride)
        sums.append(axis * len(key) + margin)
        members.append(parents.owner)
    distinct, line = np.unique(np.concatenate(sums), return_inverse=True)
    lines = Lists.grouped(line, np.concatenate(members), len(distinct))
    layout = Layout(shape, key, Lists.grouped(cell, within, len(key)), lines, distinct % len(key), distinct // len(key))
    return layout, inner_cell


def _find(known: Codes, wanted: Codes) -> Codes:
    at = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    return np.where(known[at] == wanted, at, -1)


def _refuse_above(cells: int, limit: int) -> None:
    if cells > limit:
        raise DataError(f"The table could have {cells:,} cells, which is too many. Use fewer dimensions or levels.")
