"""Margins given as long tables: key columns and `count`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, sum_by
from fastsae.data.errors import DataError, Naming, listed
from fastsae.data.keys import Keys, code, require_unique
from fastsae.data.matching import match
from fastsae.data.sources import Source, TableLike, open_source
from fastsae.data.table import Table
from fastsae.survey.margins import Margins

COUNT = "count"


@dataclass(frozen=True, eq=False)
class Margin:
    """A margin's name in messages, its sorted keys, and the count of each."""

    name: str
    keys: Keys
    counts: Floats

    def positions(self, table: Table) -> Codes:
        """The margin cell of each row of `table`. A category on one side only is an error, unless it counts nobody."""
        codes = match(table, self.keys, self.name, "Add them to the margin, or correct the codes.")
        lost = np.flatnonzero((np.bincount(codes, minlength=len(self.keys)) == 0) & (self.counts > 0))
        if len(lost):
            raise DataError(
                f"In {self.name}, {listed(lost, self.keys.label)} cannot be met: {table.name} has no row above zero "
                "there. Merge the category with another, or correct the codes."
            )
        return codes


def listed_margins(margins: object) -> dict[str, TableLike]:
    """One margin, a list or a dict of them, by their names in messages."""
    if isinstance(margins, Mapping):
        named = {f"margin {name!r}": margin for name, margin in margins.items()}
    else:
        given = margins if isinstance(margins, list | tuple) else [margins]
        named = {f"margin {number}": margin for number, margin in enumerate(given, 1)}
    if not named:
        raise DataError(f"margins is empty. Give a list of tables, each with key columns and {COUNT!r}.")
    return named


def key_names(source: Source) -> list[str]:
    return [name for name in source.names if name != COUNT]


def read_counts(source: Source, names: Sequence[str]) -> tuple[Table, Floats]:
    """Some keys of a long table, and its counts. A key may repeat only if another column can tell its rows apart."""
    table = source.load([*names, COUNT])
    counts = table.numbers(COUNT, sign="not negative")
    if set(key_names(source)) <= set(names):
        table.require_present(names)
        require_unique(table, names, "Add up the counts, or remove the repeated rows.")
    return table, counts


def read_margin(data: TableLike, name: str) -> Margin:
    source = open_source(data, name)
    names = key_names(source)
    table, counts = read_counts(source, names)
    codes, keys = code(table, names)
    return Margin(table.name, keys, sum_by(codes, counts, len(keys)))


def place_rows(table: Table, margins: Sequence[Margin]) -> tuple[Margins, Floats, Naming]:
    """Where the rows of a table fall in the margins, the targets, and names for the margin cells."""
    layout = Margins.of_cells([margin.positions(table) for margin in margins], [len(m.keys) for m in margins])

    def label(cell: int) -> str:
        margin, position = layout.find(cell)
        return f"{margins[margin].keys.label(position)} of {margins[margin].name}"

    return layout, np.concatenate([margin.counts for margin in margins]), Naming("the margins", margin=label)
