"""Secondary suppression: hide cells until every target has a move that protects it, then release what is not needed.

A target is a sensitive cell or union. A move changes hidden cells only, each by no more than its own size, and
leaves every line adding up. Its opposite is a move too, so one move protects a target both upwards and downwards.
Both the needs and the limits are proportional to the prior, which therefore plays no part in the search.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastsae._core.table_limits import tighten
from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.progress import tracked
from fastsae.release.confidentiality.layout import Layout
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.programme import Programme, unit_for
from fastsae.release.confidentiality.unions import Union

# Looser than the solver's tolerance, and tighter than the audit's.
_ENOUGH = 1 - 1e-8


@dataclass(eq=False)
class _Move:
    """`amount` of each of `cells`, and the targets that it protects. Amounts under `blur` may be rounding error."""

    cells: Codes
    amount: Floats
    blur: float
    protects: Codes = field(init=False)

    @cached_property
    def uses(self) -> frozenset[int]:
        return frozenset(self.cells.tolist())


class Search:
    """Cells in `hidden` stay hidden at no cost, and those in `shown` are never hidden.

    Hiding any other cell costs its value times its `weight`.
    """

    def __init__(self, layout: Layout, value: Floats, hidden: Mask, shown: Mask, weight: Floats) -> None:
        self.layout, self.given, self.hidden, self.weight = layout, hidden, hidden.copy(), weight
        self.room = np.where(shown, 0.0, np.abs(value))
        self.needs: dict[Union, float] = {}
        self.moves: list[_Move] = []
        self._programme: Programme | None = None
        self._list_targets()

    def protect(self, targets: Sequence[Union], need: Floats) -> list[Union]:
        """Hide what these targets need, the neediest first. Returns those that no pattern can protect."""
        pairs = zip(targets, need.tolist(), strict=True)
        if not (new := {target: amount for target, amount in pairs if amount > self.needs.get(target, 0.0)}):
            return []
        self.needs |= new
        self._list_targets()
        impossible = []
        waiting = self._neediest_first(self.cover == 0)
        for k in tracked("Protecting cells", waiting, len(waiting)):
            if not self.cover[k]:
                self._programme = self._programme or Programme(self.layout, self.room > 0, (1, -1))
                if (move := self._cheapest(self._programme, k, self.hidden, self.room)) is None:
                    impossible.append(self.names[k])
                else:
                    self.hidden[move.cells] = True
        if impossible:
            for target in impossible:
                del self.needs[target]
            self._list_targets()
        return impossible

    def release(self) -> None:
        """Publish again each secondary cell, the dearest first, without which every target still has a move."""
        secondary = np.flatnonzero(self.hidden & ~self.given)
        if not len(secondary):
            return
        programme = Programme(self.layout, self.hidden & (self.room > 0), (1, -1))
        tied, kept = self.layout.tied.where(self.hidden), self.given.copy()
        limit = np.where(self.hidden, self.room, 0.0)
        dearest = secondary[np.argsort(-(limit * self.weight)[secondary], kind="stable")]
        for cell in tracked("Releasing cells", dearest.tolist(), len(dearest)):
            without = limit.copy()
            without[cell] = 0
            tighten(tied.starts, tied.items, without)
            kept[cell] = True
            if (self.targets.sum(without) < self.need * _ENOUGH).any():
                continue
            lost = [move for move in self.moves if cell in move.uses]
            for move in lost:
                self.cover[move.protects] -= 1
            self.hidden[cell] = False
            room = np.where(self.hidden, self.room, 0.0)
            waiting = self._neediest_first(self.cover == 0)
            if all(self.cover[k] or self._cheapest(programme, k, kept, room) for k in waiting):
                limit = without
                self.moves = [move for move in self.moves if cell not in move.uses]
            else:
                self.hidden[cell] = True
                for move in lost:
                    self.cover[move.protects] += 1

    def _cheapest(self, programme: Programme, k: int, free: Mask, room: Floats) -> _Move | None:
        """Find and keep the move for target k that brings in the least value beyond the `free` cells."""
        target, need, size = self.names[k], self.need[k], self.room[programme.cells]
        if room[list(target)].sum() < need * _ENOUGH:
            return None
        # A cell costs its whole value however little it moves, and can carry the lesser of its value and the need.
        cost = np.maximum(size, need) * self.weight[programme.cells]
        cost = np.where(free[programme.cells], 0.0, (cost / unit_for(np.sqrt(cost.min() * cost.max()))).clip(1e-5, 1e7))
        found = programme.cheapest(cost, room[programme.cells], [cell for cell in target if room[cell]], need)
        if found is None:
            return None
        moved = np.abs(found) > 1e-11 * need
        cells, amount = programme.cells[moved], found[moved]
        # Stretched until a cell meets its limit, the move may protect other targets as well.
        stretch = (room[cells] / np.abs(amount)).min()
        move = _Move(cells, amount * stretch, 1e-3 * need * stretch)
        self._count(move)
        self.moves.append(move)
        return move

    def _count(self, move: _Move) -> None:
        """Add a move to the cover of each target that it protects."""
        change = np.zeros(len(self.layout))
        change[move.cells] = move.amount
        enough = np.abs(self.targets.sum(change)) >= np.maximum(self.need * _ENOUGH, move.blur)
        move.protects = enough.nonzero()[0]
        self.cover[move.protects] += 1

    def _list_targets(self) -> None:
        self.names = list(self.needs)
        self.targets, self.need = Lists.of(self.names), np.array([self.needs[target] for target in self.names])
        self.cover = np.zeros(len(self.names), np.intp)
        for move in self.moves:
            self._count(move)

    def _neediest_first(self, which: Mask) -> list[int]:
        chosen = np.flatnonzero(which)
        return list(chosen[np.argsort(-self.need[chosen], kind="stable")].tolist())
