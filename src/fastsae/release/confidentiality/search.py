"""Secondary suppression: hide cells until every target has a move that protects it, then release what is not needed.

A target is a sensitive cell or union. A move changes hidden cells only, each by no more than its own size, and
leaves every line adding up. Its opposite is a move too, so one move protects a target both upwards and downwards.
Both the needs and the limits are proportional to the prior, which therefore plays no part in the search.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastsae._core.table_limits import tighten
from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.progress import tracked
from fastsae.release.confidentiality.layout import Layout
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.programme import REACH, Programme
from fastsae.release.confidentiality.unions import Union

_ENOUGH = 1 - 1e-9


@dataclass
class _Move:
    """`amount` of each of `cells`, and the targets that it protects. Amounts under `blur` may be rounding error."""

    cells: Codes
    amount: Floats
    blur: float
    protects: Codes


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
        for target, amount in zip(targets, need.tolist(), strict=True):
            self.needs[target] = max(amount, self.needs.get(target, 0.0))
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
            self.needs = {target: amount for target, amount in self.needs.items() if target not in set(impossible)}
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
        using = [set(move.cells.tolist()) for move in self.moves]
        dearest = secondary[np.argsort(-(limit * self.weight)[secondary], kind="stable")]
        for cell in tracked("Releasing cells", dearest.tolist(), len(dearest)):
            without = limit.copy()
            without[cell] = 0
            tighten(tied.starts, tied.items, without)
            kept[cell] = True
            if (self.targets.sum(without) < self.need * _ENOUGH).any():
                continue
            using += [set(move.cells.tolist()) for move in self.moves[len(using) :]]
            lost = {number for number, cells in enumerate(using) if cell in cells}
            for number in lost:
                self.cover[self.moves[number].protects] -= 1
            self.hidden[cell] = False
            room = np.where(self.hidden, self.room, 0.0)
            waiting = self._neediest_first(self.cover == 0)
            if all(self.cover[k] or self._cheapest(programme, k, kept, room) for k in waiting):
                limit = without
                self.moves = [move for number, move in enumerate(self.moves) if number not in lost]
                using = [cells for number, cells in enumerate(using) if number not in lost]
            else:
                self.hidden[cell] = True
                for number in lost:
                    self.cover[self.moves[number].protects] += 1

    def _cheapest(self, programme: Programme, k: int, free: Mask, room: Floats) -> _Move | None:
        """Find and keep the move for target k that brings in the least value beyond the `free` cells."""
        target, need, size = self.names[k], self.need[k], self.room[programme.cells]
        # A cell costs its whole value however little it moves, and can carry the lesser of its value and the need.
        cost = np.maximum(size, need) * self.weight[programme.cells]
        cost = np.where(free[programme.cells], 0.0, (cost / np.sqrt(cost.min() * cost.max())).clip(1e-5, 1e7))
        upper = np.tile(np.minimum(room[programme.cells] / need, REACH), 2)
        unit = programme.solve(np.tile(cost, 2), np.zeros(len(upper)), upper, target)
        if unit is None:
            return None
        moved = np.abs(unit) > 1e-11
        cells, amount = programme.cells[moved], unit[moved]
        # Stretched until a cell meets its limit, the move may protect other targets as well.
        stretch = (room[cells] / np.abs(amount)).min()
        move = _Move(cells, amount * stretch, 1e-3 * stretch, np.array([k]))
        move.protects = np.union1d(self._protected_by(move), k)
        self.moves.append(move)
        self.cover[move.protects] += 1
        return move

    def _protected_by(self, move: _Move) -> Codes:
        change = np.zeros(len(self.layout))
        change[move.cells] = move.amount
        return np.flatnonzero(np.abs(self.targets.sum(change)) >= np.maximum(self.need * _ENOUGH, move.blur))

    def _list_targets(self) -> None:
        self.names = [target for target, amount in self.needs.items() if amount > 0]
        self.targets, self.need = Lists.of(self.names), np.array([self.needs[target] for target in self.names])
        self.cover = np.zeros(len(self.names), np.intp)
        for move in self.moves:
            move.protects = self._protected_by(move)
            self.cover[move.protects] += 1

    def _neediest_first(self, which: Mask) -> list[int]:
        chosen = np.flatnonzero(which)
        return list(chosen[np.argsort(-self.need[chosen], kind="stable")].tolist())
