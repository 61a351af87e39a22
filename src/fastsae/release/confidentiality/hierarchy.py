"""One dimension of a table: which codes add up to which."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Codes
from fastsae.data.errors import DataError, listed
from fastsae.data.keys import Keys, code
from fastsae.data.matching import match
from fastsae.data.table import Table
from fastsae.release.confidentiality.lists import Lists

TOTAL = "Total"


@dataclass(frozen=True)
class Hierarchy:
    """Numbered codes. `parts[c]` add up to c without overlap; `above[c]` are the codes that hold leaf c, itself too."""

    parts: Lists
    above: Lists

    @classmethod
    def of(cls, children: Sequence[Sequence[int]]) -> "Hierarchy":
        """From each code's children. Raises CycleError."""
        leaves: list[set[int]] = [set() for _ in children]
        parts: list[list[int]] = [[] for _ in children]
        for parent in TopologicalSorter(dict(enumerate(children))).static_order():
            for child in sorted(children[parent], key=lambda child: (-len(leaves[child]), child)):
                # Children that share a leaf do not add up to their parent: the later one stands for its new leaves.
                new = leaves[child] - leaves[parent]
                parts[parent] += [child] if len(new) == len(leaves[child]) else sorted(new)
                leaves[parent] |= new
            leaves[parent] = leaves[parent] or {parent}
        below = Lists.of([sorted(held) for held in leaves])
        return cls(Lists.of(parts), Lists.grouped(below.items, below.owner, len(children)))

    def __len__(self) -> int:
        return len(self.parts)


@dataclass(frozen=True, eq=False)
class Dimension:
    """A hierarchy with its column's name, and its codes as the user wrote them, sorted."""

    name: str
    codes: Keys
    hierarchy: Hierarchy

    def positions(self, table: Table) -> Codes:
        """The number of each row's code."""
        distinct, keys = code(table, [self.name])
        first = np.empty(len(keys), np.intp)
        first[distinct[::-1]] = np.arange(len(table))[::-1]
        cure = "Add each code to the hierarchy, or correct it."
        return match(table.take(first), self.codes, f"the hierarchy of {self.name!r}", cure)[distinct]

    def leaves(self, table: Table) -> Codes:
        """The same, for rows that must be at the lowest level."""
        found = self.positions(table)
        if (total := self.hierarchy.parts.sizes[found] > 0).any():
            cure = "Records need the lowest level of the hierarchy: give such records a code of their own below it."
            table.reject(self.name, total, "holds the code of a total", cure, show=True)
        return found


def dimension_names(dimensions: object) -> list[str]:
    if not isinstance(dimensions, Mapping) or not dimensions or not all(isinstance(name, str) for name in dimensions):
        raise DataError("dimensions must map each column's name to its hierarchy: {column: {parent: [children]}}.")
    return list(dimensions)


def read_dimension(name: str, tree: object, table: Table) -> Dimension:
    """Check a hierarchy, {parent: [children]}. None stands for the table's own codes under one total."""
    if tree is None:
        tree = {TOTAL: [one for one in code(table, [name])[1].data[name].tolist() if one != TOTAL]}
    where = f"the hierarchy of {name!r}"
    if not isinstance(tree, Mapping) or not tree:
        raise DataError(f"Expected {{parent: [children]}} as {where}, not {type(tree).__name__} {tree!r:.40}.")
    written: dict[str, Any] = {}
    children: dict[str, list[str]] = {}
    for parent, members in tree.items():
        if isinstance(members, str | bytes | Mapping) or not isinstance(members, Iterable):
            raise DataError(f"In {where}, the children of {parent!r} are {members!r:.40}. Give a list of codes.")
        below = [_spell(member, written, where) for member in members]
        if len(set(below)) < len(below):
            twice = sorted({child for child in below if below.count(child) > 1})
            raise DataError(f"In {where}, {listed(twice)} is under {parent} more than once. List each child once.")
        if children.setdefault(_spell(parent, written, where), below) is not below:
            raise DataError(f"In {where}, {parent} is a parent twice. Give the second breakdown a code of its own.")
    order = sorted(written, key=lambda text: (1, text) if isinstance(written[text], str) else (0, written[text]))
    number = {text: position for position, text in enumerate(order)}
    try:
        hierarchy = Hierarchy.of([[number[child] for child in children.get(text, ())] for text in order])
    except CycleError as error:
        cycle = " > ".join(order[position] for position in reversed(error.args[1]))
        raise DataError(f"In {where}, codes form a cycle: {cycle}. No code can be part of itself.") from None
    labels = columns.from_series(pd.Series([written[text] for text in order]))
    return Dimension(name, Keys({name: labels}, len(order)), hierarchy)


def _spell(given: Any, written: dict[str, Any], where: str) -> str:
    """A code's text, the same for 311, 311.0 and "311". `written` keeps each code as given, a number if ever so."""
    if not pd.api.types.is_scalar(given) or pd.isna(given):
        raise DataError(f"In {where}, {given!r:.40} is not a code. Give text or whole numbers.")
    if isinstance(given, int | float | np.number) and not isinstance(given, bool) and float(given).is_integer():
        written[str(int(given))] = int(given)
        return str(int(given))
    written.setdefault(str(given), str(given))
    return str(given)


def cell_keys(dimensions: Sequence[Dimension], codes: Codes) -> Keys:
    """The labels of cells, from their numbered codes (dimensions, cells)."""
    data = {one.name: one.codes.data[one.name][row] for one, row in zip(dimensions, codes, strict=True)}
    return Keys(data, codes.shape[1])
