"""Sensitive unions: hidden cells of one line whose sum would give a contributor away.

A line of m hidden cells has 2^m unions, but few need a check of their own. If U can move by its need, U with one
more cell c can move by that need less |c|. When c only adds noise, the sensitivity falls by just as much, so the
larger union is safe too. What remains are the unions in which every cell holds one of the ranked contributors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from fastsae.data.arrays import Floats, Mask
from fastsae.release.confidentiality.contributions import Contributions
from fastsae.release.confidentiality.layout import Layout
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.rules import protection

# How many unions of one size are examined in one line.
MAX_PER_LINE = 5_000

Union = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Unions:
    """Sets of cells, with their value and sensitivity. `crowded` are the margins of lines with too many to list."""

    cells: list[Union]
    value: Floats
    sensitivity: Floats
    crowded: list[int]

    @property
    def need(self) -> Floats:
        return protection(self.value, self.sensitivity)


class UnionFinder:
    """Finds the sensitive unions of a pattern. It remembers what it measured, for the next pattern."""

    def __init__(self, layout: Layout, contributions: Contributions, value: Floats, sensitivity: Floats) -> None:
        self.layout, self.contributions = layout, contributions
        self.ranked = contributions.rules.ranked
        self.sensitivity: list[float] = sensitivity.tolist()
        self.room: list[float] = np.abs(value).tolist()
        self.measured: dict[Union, tuple[float, float, float]] = {}  # value, sensitivity, need
        self._remember([(cell,) for cell in range(len(layout))], value, sensitivity)
        self.within: dict[Union, list[Union]] = {}
        self.crowded: set[Union] = set()
        self.spread = cache(lambda cell: contributions.spread(layout.inner[cell]))

    def find(self, hidden: Mask) -> Unions:
        lines = self._lines(hidden)
        self._examine(list(dict.fromkeys(cells for _, cells in lines if cells not in self.within)))
        listed = sorted({union for _, cells in lines for union in self.within[cells]})
        value, sensitivity, _ = np.array([self.measured[union] for union in listed]).reshape(-1, 3).T
        return Unions(listed, value, sensitivity, sorted({margin for margin, cells in lines if cells in self.crowded}))

    def _examine(self, lines: list[Union]) -> None:
        """List each line's whole, if it is sensitive, and the unions that grow from its sensitive cells."""
        wholes = [tuple(sorted(cells)) for cells in lines]
        self._measure(wholes)
        found = [[whole] * (self.measured[whole][2] > 0) for whole in wholes]
        # With each union goes the number of its cells that brought none but new contributors.
        growing: dict[tuple[int, Union], int] = {
            (line, (cell,)): 1 for line, cells in enumerate(lines) for cell in cells if self.sensitivity[cell] > 0
        }
        while growing:
            grown: dict[tuple[int, Union], int] = {}
            assured: dict[Union, float] = {}
            examined = [0] * len(lines)
            for (line, union), strangers in growing.items():
                for cell, count in self._additions(union, strangers, lines[line]):
                    larger = tuple(sorted((*union, cell)))
                    examined[line] += (line, larger) not in grown
                    if examined[line] > MAX_PER_LINE:
                        self.crowded.add(lines[line])
                        break
                    grown[line, larger] = min(count, grown.get((line, larger), count))
                    assured[larger] = max(self.measured[union][2] - self.room[cell], assured.get(larger, 0.0))
            self._measure(list(assured))
            growing = {key: count for key, count in grown.items() if self._exceeds(key[1], assured[key[1]])}
            for line, union in growing:
                found[line].append(union)
        self.within.update(zip(lines, found, strict=True))

    def _exceeds(self, union: Union, assured: float) -> bool:
        return self.measured[union][2] > assured * (1 + 1e-10)

    def _additions(self, union: Union, strangers: int, cells: Union) -> Iterator[tuple[int, int]]:
        """The cells, which come by decreasing sensitivity, that could make a larger union worth a check."""
        sensitivity = self.measured[union][1]
        inside = frozenset().union(*map(self.spread, union))
        full = strangers >= self.ranked
        if full and not inside:
            return
        for cell in cells:
            # The sensitivity of a union is at most the sum of its parts'.
            if sensitivity + self.sensitivity[cell] <= 0:
                return
            if cell not in union:
                stranger = inside.isdisjoint(self.spread(cell))
                if not (stranger and full):
                    yield cell, strangers + stranger

    def _lines(self, hidden: Mask) -> list[tuple[int, Union]]:
        """The margin and the hidden cells of each line that has several, one of them sensitive.

        Under a published margin, hidden subtotals hide nothing of the sum of the hidden cells below them. So such a
        line comes a second time, with the subtotals replaced by those cells.
        """
        layout = self.layout
        lines = layout.lines.where(hidden).tolist()
        places = list(zip(layout.axis.tolist(), layout.margin.tolist(), strict=True))
        subtotals = {places[line]: lines[line] for line in np.flatnonzero(hidden[layout.margin])}
        found = []
        for (axis, margin), cells in zip(places, lines, strict=True):
            while cells:
                ordered = tuple(sorted(cells, key=self.sensitivity.__getitem__, reverse=True))
                if len(ordered) > 1 and self.sensitivity[ordered[0]] > 0:
                    found.append((margin, ordered))
                below = [part for cell in cells for part in subtotals.get((axis, cell), [cell])]
                cells = [] if below == cells or (axis, margin) in subtotals else below
        return found

    def _measure(self, unions: list[Union]) -> None:
        if new := [union for union in unions if union not in self.measured]:
            self._remember(new, *self.contributions.measure(self.layout.inner.joined(Lists.of(new))))

    def _remember(self, unions: list[Union], value: Floats, sensitivity: Floats) -> None:
        rows = zip(value.tolist(), sensitivity.tolist(), protection(value, sensitivity).tolist(), strict=True)
        self.measured.update(zip(unions, rows, strict=True))
