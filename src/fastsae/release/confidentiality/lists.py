"""Many short lists of numbers in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, order_by, sum_by


@dataclass(frozen=True, eq=False)
class Lists:
    """List k is `items[starts[k]:starts[k + 1]]`."""

    starts: Codes
    items: Codes

    @classmethod
    def of(cls, lists: Sequence[Sequence[int]]) -> "Lists":
        starts = _starts(np.fromiter(map(len, lists), np.intp, len(lists)))
        return cls(starts, np.fromiter(chain.from_iterable(lists), np.intp, starts[-1]))

    @classmethod
    def grouped(cls, owner: Codes, items: Codes, count: int) -> "Lists":
        """The items of each of `count` owners, in the order given."""
        order, starts = order_by(owner, count)
        return cls(starts, items[order])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, k: int) -> Codes:
        return self.items[self.starts[k] : self.starts[k + 1]]

    @cached_property
    def sizes(self) -> Codes:
        return np.diff(self.starts)

    @cached_property
    def owner(self) -> Codes:
        """The list that each item is in."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def tolist(self) -> list[list[int]]:
        items, starts = self.items.tolist(), self.starts.tolist()
        return [items[starts[k] : starts[k + 1]] for k in range(len(self))]

    def take(self, which: Codes) -> "Lists":
        sizes = self.sizes[which]
        starts = _starts(sizes)
        return Lists(starts, self.items[np.repeat(self.starts[which] - starts[:-1], sizes) + np.arange(starts[-1])])

    def where(self, keep: Mask) -> "Lists":
        """The same lists with only the items i for which `keep[i]` holds."""
        kept = keep[self.items]
        return Lists(_starts(kept)[self.starts], self.items[kept])

    def joined(self, groups: "Lists") -> "Lists":
        """For each group of these lists, their items end to end."""
        taken = self.take(groups.items)
        return Lists(taken.starts[groups.starts], taken.items)

    def sum(self, values: Floats) -> Floats:
        """For each list, the sum of `values` over its items."""
        return sum_by(self.owner, values[self.items], len(self))


def _starts(sizes: Codes | Mask) -> Codes:
    starts = np.zeros(len(sizes) + 1, np.intp)
    np.cumsum(sizes, out=starts[1:])
    return starts
