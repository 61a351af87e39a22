"""Who contributes what to each inner cell, from which the sensitivity of any aggregate follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsae._core import contributors as kernel
from fastsae.data.arrays import Codes, Floats, Mask, allocated, order_by
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.rules import Rules

ANONYMOUS = -1


@dataclass(frozen=True, eq=False)
class Contributions:
    """`who[i]` lists the contributor of each record of inner cell i, and `value` follows `who.items`.

    A negative anonymous record gives no protection. If `netted`, it also takes away that of the other records.
    """

    who: Lists
    value: Floats
    contributors: int
    rules: Rules
    netted: bool

    @classmethod
    def of(
        cls, inner_cell: Codes, contributor: Codes, value: Floats, rules: Rules, *, netted: bool = False
    ) -> "Contributions":
        """Records are put in one order, so that no sum depends, even by its rounding, on the order given."""
        contributors = int(contributor.max()) + 1
        order = np.argsort(value)
        order = order[order_by(contributor[order] + 1, contributors + 1)[0]]
        records = Lists.grouped(inner_cell[order], order, int(inner_cell.max()) + 1)
        who = Lists(records.starts, contributor[records.items])
        return cls(who, value[records.items], contributors, rules, netted)

    def measure(self, aggregates: Lists) -> tuple[Floats, Floats]:
        """The value and the sensitivity of each list of inner cells."""
        total, noise = np.zeros((2, len(aggregates)))
        largest = np.zeros((len(aggregates), self.rules.ranked))
        records = self.who.starts, self.who.items, self.value, self.contributors, self.netted
        allocated(kernel.largest_contributors(aggregates.starts, aggregates.items, *records, total, largest, noise))
        return total, self.rules.sensitivity(largest, noise)

    def spread(self, inner: Codes) -> frozenset[int]:
        """The contributors to some inner cells who have more than one record, and so may be in other cells too."""
        if not len(self._repeated.items):
            return frozenset()
        return frozenset(self._repeated.take(inner).items.tolist())

    @cached_property
    def _repeated(self) -> Lists:
        repeated: Mask = np.bincount(self.who.items + 1)[1:] > 1
        return self.who.where(np.append(repeated, False))
