"""Periods, however they are written, on one calendar: a skipped month leaves a gap, and nothing sorts as text."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes
from fastsae.data.errors import DataError, Fault, listed
from fastsae.data.keys import Keys, code
from fastsae.data.matching import as_text
from fastsae.data.period_spellings import CURE, read_periods
from fastsae.data.register import Summands, sum_register
from fastsae.data.sources import Source
from fastsae.data.table import Table

MAX_PERIODS = 2_400


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods that occur, oldest first: their `keys` as the user wrote them, and their `number`, from 0.

    Numbers count skipped periods too. `ordinal` is the place on the calendar, in months if `dated`.
    """

    keys: Keys
    number: Codes
    ordinal: Codes
    dated: bool

    @property
    def name(self) -> str:
        return self.keys.names[0]

    @property
    def span(self) -> int:
        """The periods from the first to the last, skipped ones included."""
        return int(self.number[-1]) + 1

    def position(self, number: Codes) -> Codes:
        """Where periods that occur stand in `keys`."""
        return np.searchsorted(self.number, number)


def code_periods(table: Table, name: str) -> tuple[Codes, Periods]:
    """Each row's period number, and the periods."""
    codes, keys = code(table, [name])
    position, periods = periods_of(keys, table.name)
    return periods.number[position[codes]], periods


def periods_of(keys: Keys, owner: str) -> tuple[Codes, Periods]:
    """Put the distinct values of a time column in order: the position of each among the periods, and the periods.

    Three or more dates that all lie whole quarters or years apart are taken as quarterly or yearly.
    """
    ordinal, dated, step = _ordinals(keys, owner)
    distinct, first, position = np.unique(ordinal, return_index=True, return_inverse=True)
    if len(distinct) < len(ordinal):
        same = np.flatnonzero(position == np.bincount(position).argmax())
        raise DataError(f"In {owner}, {listed(same, keys.label)} are the same period. Write each period in one way.")
    if dated and len(distinct) > 2:
        step = next(months for months in (12, 3, 1) if not (np.diff(distinct) % months).any())
    number = (distinct - distinct[0]) // step
    if number[-1] >= MAX_PERIODS:
        ends = f"{keys.label(first[0])} and {keys.label(first[-1])}"
        raise DataError(
            f"In {owner}, {ends} are {number[-1]:,} periods apart, over the limit of {MAX_PERIODS:,}. {CURE}"
        )
    return position, Periods(keys.take(first), number, distinct, dated)


def source_periods(source: Source, name: str, workers: int | None = None) -> Periods:
    """The periods of a table too large to load."""
    return periods_of(sum_register(source, Summands((name,)), workers)[0], source.name)[1]


def respell(table: Table, periods: Periods, owner: str) -> Table:
    """The table with its time column written as `owner` writes it, so that the two can be matched by key."""
    codes, keys = code(table, [periods.name])
    ordinal, dated, _ = _ordinals(keys, table.name)
    lost = ~np.isin(ordinal, periods.ordinal) | (dated != periods.dated)
    if lost.any():
        table.reject(
            periods.name, lost[codes], f"has a period that {owner} lacks", "Add it there, or drop it here.", show=True
        )
    position = np.searchsorted(periods.ordinal, ordinal)[codes]
    return table.with_columns({periods.name: periods.keys.data[periods.name][position]})


def _ordinals(keys: Keys, owner: str) -> tuple[Codes, bool, int]:
    """Places on the calendar, whether they are months, and how many of them make a period."""
    column = keys.data[keys.names[0]]
    written = (
        [str(value) for value in column] if str(column.dtype).startswith("period") else as_text(column).to_pylist()
    )
    try:
        return read_periods(written)
    except Fault as fault:
        raise DataError(f"In {owner}, {fault.note.message(keys.label)}") from None
