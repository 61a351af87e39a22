"""Where the table is in a page that people laid out: under titles, and above totals and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fastsae.data.errors import DataError, listed, warn
from fastsae.data.files.options import ReadOptions
from fastsae.data.files.source import FileSource, Header, folded
from fastsae.data.notation import looks_missing, looks_numeric

HEAD_ROWS = 500
FOOT_ROWS = 30
_TITLE_ROWS = 100
_NOTE = re.compile(r"[#*(`©]|.*:(\s|$)|\d+ rows? ", re.DOTALL)
_TOTAL = re.compile(r"(grand )?totals?( général| general)?:?|totaux|totale|totaal|sum|summe|gesamt", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """A row that is not blank, with its cells trimmed. In a text file it may run from line `number` to line `end`."""

    number: int
    end: int
    cells: list[str]

    @property
    def filled(self) -> set[int]:
        return {position for position, cell in enumerate(self.cells) if cell}

    @property
    def first(self) -> str:
        return next(filter(None, self.cells))

    @property
    def words(self) -> bool:
        return not any(map(looks_numeric, self.cells))


def find_header(rows: Sequence[Row]) -> int:
    """The position of the first row that names the columns in use. A title fills fewer of them."""
    body = rows[len(rows) // 2 :][:50]
    counts = Counter(position for row in body for position in row.filled)
    used = {position for position, count in counts.items() if 2 * count >= len(body)}
    numbers = not all(row.words for row in body)
    for at, row in enumerate(rows[: min(len(rows) - 1, _TITLE_ROWS)]):
        below = rows[at + 1]
        # pandas and R leave the name of the first column empty.
        named, named_below = (len((each.filled | {0}) & used) for each in (row, below))
        if numbers and below.words:
            apart = below.number > row.end + 1 or row.cells[0].startswith("#")
            if named_below > named or (named_below == named and apart):
                continue
        if named == len(used):
            return at
        if row.words and named > max(1, 0.6 * len(used)):
            fuller = (each.words and used <= each.filled for each in rows[at + 1 : at + 10])
            if not (numbers and any(fuller)):
                return at
    return 0


class PageSource(FileSource):
    """Delimited text or a worksheet. `head` holds its first rows: the `header`, and the `body` from row `start` on."""

    origin = "text"

    def __init__(self, path: Path, name: str, options: ReadOptions, head: Sequence[Row]) -> None:
        super().__init__(path, name, options)
        head = [row for row in head if row.number <= (options.last_row or row.number)]
        if not head:
            raise DataError(f"There are no rows in {name}. Check the extract or the filter that made it.")
        numbers = [row.number for row in head]
        if options.header_row is not None and options.header_row not in numbers:
            raise DataError(f"In {name}, header_row is {options.header_row}, but that {self.unit} is empty.")
        at = find_header(head) if options.header_row is None else numbers.index(options.header_row)
        self.header, self.start = head[at], options.first_row or head[at].end + 1
        if self.start <= self.header.end:
            raise DataError(f"In {name}, first_row must come after the header, in {self.unit} {self.header.end}.")
        self.body = [row for row in head if row.number >= self.start]
        if options.first_row is None and len(self.body) > 2 and _holds_labels(self.body[0], self.body[1:20]):
            raise DataError(
                f"In {name}, {self.unit} {self.body[0].number} has words where the others have numbers, as a row of "
                f"units or labels does. Set first_row = {self.body[1].number} to skip it, or {self.start} to read it."
            )
        self.others = [row for row in head[: at + 10] if row is not self.header]
        self.names = Header(self.header.cells[: max(self.header.filled) + 1], name)

    def hint(self, name: str) -> str:
        for row in self.others:
            if folded(name) in map(folded, row.cells):
                return (
                    f" The names were taken from {self.unit} {self.header.number}."
                    f" If they are in {self.unit} {row.number}, set header_row = {row.number}."
                )
        return super().hint(name)

    def end_of_table(self, tail: Sequence[Row]) -> int | None:
        """Of the page's last rows, the number of the first that is a note or a total. Those get a warning."""
        at, left = len(tail), min(self.header.filled)
        if len(self.names) > 1:
            while at > 1 and tail[at - 1].filled in ({0}, {left}) and tail[at - 1].words:
                at -= 1
        while at < len(tail) and not (_NOTE.match(tail[at].first) or tail[at].number > tail[at - 1].end + 1):
            at += 1
        if at > 2 and _is_total(tail[at - 1]) and not any(map(_is_total, tail[: at - 1])):
            # A table of cells and margins ends with a total too, but there it has every column.
            if set.intersection(*(row.filled for row in tail[: at - 1])) <= tail[at - 1].filled:
                warn(
                    f"In {self.name}, {self.unit} {tail[at - 1].number} looks like a total, but was read as data. "
                    f"Set last_row = {tail[at - 2].end} to leave it out, or {tail[at - 1].end} to keep it."
                )
            else:
                at -= 1
        if at == len(tail):
            return None
        skipped = listed(tail[at:], lambda row: f"{self.unit} {row.number} ({row.first[:40]!r})")
        warn(
            f"In {self.name}, totals or notes under the table were left out: {skipped}. "
            f"Set last_row = {tail[at - 1].end} to confirm where it ends."
        )
        return tail[at].number


def _holds_labels(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row has no number, and has words in several columns that hold only numbers below it."""
    worded = [at for at, cell in enumerate(row.cells) if not looks_missing(cell)] if row.words else []
    return sum(all(looks_numeric("".join(each.cells[at : at + 1])) for each in below) for at in worded) > 1


def _is_total(row: Row) -> bool:
    return _TOTAL.fullmatch(row.first) is not None
