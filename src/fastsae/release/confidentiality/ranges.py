"""The audit on arrays: how far hidden cells can move, worked out from the pattern alone.

Nothing of the search is reused. Each move that the solver returns is checked against the table's lines, and counts
only for what is left after its imbalance is taken off.
"""

from dataclasses import dataclass

import numpy as np

from fastsae._core.table_limits import tighten
from fastsae.data.arrays import Floats, Mask
from fastsae.data.progress import tracked
from fastsae.release.confidentiality.layout import Layout
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.programme import Programme
from fastsae.release.confidentiality.rules import protection

TOLERANCE = 1e-7
_REACHED = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Ranges:
    """For a prior of 1, each cell can lie up to `reach` either side of its value. Which cells and unions are safe."""

    reach: Floats
    cell_protected: Mask
    union_protected: Mask

    @property
    def safe(self) -> bool:
        return bool(self.cell_protected.all() and self.union_protected.all())


def audit_ranges(
    layout: Layout, value: Floats, sensitivity: Floats, hidden: Mask, unions: Lists, union_sensitivity: Floats
) -> Ranges:
    """A sensitive cell is protected if it is hidden and can move by its sensitivity, and a union if its sum can."""
    reader = _Reader(layout, np.where(hidden, np.abs(value), 0.0), unions)
    cells = reader.programme.cells
    for cell in tracked("Auditing", cells[np.argsort(-reader.limit[cells], kind="stable")].tolist(), len(cells)):
        if reader.reach[cell] < reader.limit[cell] * _REACHED:
            reader.push([cell], reader.limit[cell])

    # A need can be far smaller than the cells around it, so what is still in doubt is asked again at its own scale.
    need = protection(value, sensitivity) * (1 - TOLERANCE)
    for cell in np.flatnonzero((reader.reach < need) & (reader.limit >= need)).tolist():
        reader.push([cell], need[cell])
    union_need = protection(unions.sum(value), union_sensitivity) * (1 - TOLERANCE)
    for k in np.argsort(-union_need, kind="stable").tolist():
        if reader.union_reach[k] < union_need[k] <= reader.limit[unions[k]].sum():
            reader.push(unions[k].tolist(), union_need[k])
    protected = (sensitivity <= 0) | (hidden & (reader.reach >= need))
    reach = np.where(reader.reach >= reader.limit * _REACHED, reader.limit, reader.reach)
    return Ranges(reach, protected, reader.union_reach >= union_need)


class _Reader:
    """Someone who knows the published cells, and the others within `limit`. `reach` is what they cannot exclude."""

    def __init__(self, layout: Layout, limit: Floats, unions: Lists) -> None:
        tied = layout.tied.where(limit > 0)
        tighten(tied.starts, tied.items, limit)
        self.layout, self.limit, self.unions = layout, limit, unions
        self.programme = Programme(layout, limit > 0)
        self.reach, self.union_reach = np.zeros(len(layout)), np.zeros(len(unions))

    def push(self, cells: list[int], scale: float) -> None:
        """Raise the sum of some cells as far as it goes, and note what that shows of every cell and union."""
        programme = self.programme
        found = programme.furthest(self.limit[programme.cells], [cell for cell in cells if self.limit[cell]], scale)
        if found is not None:
            move = np.zeros(len(self.layout))
            move[programme.cells] = found
            error = np.abs(self.layout.imbalance(move)).sum()
            np.maximum(self.reach, np.abs(move) - error, out=self.reach)
            np.maximum(self.union_reach, np.abs(self.unions.sum(move)) - error, out=self.union_reach)
