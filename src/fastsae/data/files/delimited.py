"""Delimited text, streamed. Every column is read as text, so that codes stay codes.

Arrow parses a block in which every line is one row of the usual width. Any other block goes through Python's
parser, which knows the line that each row starts on.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fastsae.data.errors import DataError, listed, warn
from fastsae.data.files.blocks import MAX_LINE_BYTES, after_lines, count_lines, line_blocks
from fastsae.data.files.cells import BLANKS, text_column, tidy, tidy_word
from fastsae.data.files.layout import FOOT_ROWS, HEAD_ROWS, PageSource, Row
from fastsae.data.files.options import ReadOptions
from fastsae.data.files.text import decode
from fastsae.data.notation import Notation
from fastsae.data.sources import Part, check_width
from fastsae.data.table import Table

BLOCK_BYTES = 1 << 23
_HEAD_BYTES = 1 << 17
_DELIMITERS = "\t;|,"  # of two that fit, the comma is the likelier to be part of the text

# A column of map outlines passes the default of 128 kB, and the limit can only be set for the whole process.
csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))

# The arrays of a block's rows, their line numbers, the count of lines used, and the bytes of an unfinished row.
_Parsed: TypeAlias = "tuple[list[Any], pd.Index[Any], int, bytes]"


class DelimitedSource(PageSource):
    unit = "line"

    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        lines = _first_lines(path, name, options)
        if declared := re.fullmatch(r'"?sep=([^\r\n"])"?\s*', lines[0], re.IGNORECASE):
            lines[0] = "\n"
        start = (options.header_row or 1) - 1
        self.delimiter = options.delimiter or (declared[1] if declared else _find_delimiter(lines[start:]))
        check_width(max(line.count(self.delimiter) for line in lines), name)
        super().__init__(path, name, options, _rows(lines[start:], start + 1, self.delimiter))
        # A plain file needs its notation only for an odd value further down, and a few rows are enough for that.
        plain = self.delimiter == "," and not any('"' in line for line in lines)
        cells = zip_longest(*(row.cells for row in self.body[: 20 if plain else None]), fillvalue="")
        self.notation = Notation(options.decimal, self.delimiter).learn(cells)
        named, widths = len(self.names), Counter(len(row.cells) for row in self.body)
        self.width = max((width for width in widths if width >= named), key=widths.__getitem__, default=named)
        # A row of another width has its cells in the wrong columns, unless the first rows show why it may not.
        self.ends_filled = all(row.cells[named - 1] for row in self.body if len(row.cells) >= named)
        self.drops_ends = self.ends_filled and sum(count for width, count in widths.items() if 1 < width < named) > 1
        self.empty, self.body = not self.body, []

    def hint(self, name: str) -> str:
        if len(self.names) == 1 and name.casefold() in self.names[0].casefold():
            return f" It was read as one column, {self.names[0][:60]!r}. Name what separates them in `delimiter`."
        return super().hint(name)

    def read(self, names: Sequence[str]) -> Table:
        batches = list(self._batches(names))
        empty = dict.fromkeys(names, pa.array([], pa.large_string()))
        return Table.concatenate(batches) if batches else self.table(empty, pd.RangeIndex(0))

    def split(self, names: Sequence[str]) -> list[Part]:
        return [] if self.empty else [partial(self._batches, names)]

    def _batches(self, names: Sequence[str]) -> Iterator[Table]:
        positions = [self.names.position(name) for name in names]
        line, rest, last_row = 1, b"", self.options.last_row
        for block, last in line_blocks(self.path, self.name, self.options.encoding, BLOCK_BYTES):
            block = rest + block
            if line < self.start:
                cut = after_lines(block, self.start - line)
                block, line = block[cut:], line + count_lines(block[:cut])
            if last_row is not None and line + count_lines(block) > last_row:
                block, last = block[: after_lines(block, last_row + 1 - line)], True
            elif last and last_row is None:
                block = self._without_foot(block, line)
            arrays, lines, used, rest = self._arrow(block, line, positions) or self._python(block, line, positions)
            line += used
            if rest and last:
                raise self._open_quote(line)
            if len(lines):
                places = [partial(self._place, name, lines) for name in names]
                yield self.table(dict(zip(names, map(tidy, arrays, places), strict=True)), lines)
            if last:
                return

    def _place(self, name: str, lines: "pd.Index[Any]", row: int) -> str:
        return f"In {self.name}, column {name!r} in line {lines[row]}"

    def _open_quote(self, line: int) -> DataError:
        return DataError(
            f'In {self.name}, a quote (") opens in line {line} and is not closed where its field ends. '
            'Close it or remove it. Inside quotes, write a quote as "".'
        )

    def _without_foot(self, block: bytes, line: int) -> bytes:
        raw = block[-_HEAD_BYTES:].splitlines(keepends=True)[len(block) > _HEAD_BYTES :]
        blank = f'{self.delimiter} \t\r\n"'.encode()
        filled = [at for at, text in enumerate(raw) if text.strip(blank)][-FOOT_ROWS:]
        lines = [text.decode("latin-1") for text in raw[filled[0] :]] if filled else []
        if sum(text.count('"') for text in lines) % 2:  # they start inside a quoted field
            return block
        first = line + count_lines(block) - len(lines)
        end = self.end_of_table(_rows(lines, first, self.delimiter))
        return block if end is None else block[: len(block) - sum(map(len, lines[end - first :]))]

    def _arrow(self, block: bytes, line: int, positions: Sequence[int]) -> "_Parsed | None":
        quoted = b'"' in block
        if self.delimiter == " " or not positions or (quoted and b' "' in block and self._spaced_quote(block)):
            return None
        spare = range(len(self.header.cells), self.width)
        wanted = [str(position) for position in dict.fromkeys([*positions, *spare])]
        try:
            table = pa.csv.read_csv(
                pa.BufferReader(block),
                pa.csv.ReadOptions(column_names=[str(position) for position in range(self.width)]),
                pa.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
                pa.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.large_binary()),
                    null_values=BLANKS,
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        count = table.num_rows
        if any(table[str(position)].null_count < count for position in spare):
            return None
        if quoted:
            final = block[max(block.rfind(end, 0, -2) for end in (b"\n", b"\r")) + 1 :].decode("latin-1")
            ending = [*re.findall(r"[^\r\n]*[\r\n]", final), "\n"]
            if count != count_lines(block) or len(list(_records(ending, self.delimiter))) < len(ending):
                return None
        arrays = [table[str(position)].combine_chunks() for position in positions]
        lines: pd.Index[Any] = pd.RangeIndex(line, line + count)
        if (keep := self._filled(block, arrays[0])) is not None:
            arrays, lines = [array.filter(keep) for array in arrays], lines[keep]
        return arrays, lines, count, b""

    def _spaced_quote(self, block: bytes) -> bool:
        """Whether a quoted field starts with spaces, which Arrow would take to be unquoted."""
        return re.search(re.escape(self.delimiter.encode()) + b' +"', block) is not None

    def _filled(self, block: bytes, column: Any) -> Any:
        """A mask of the lines that are not blank, or None if none is. Only those with a blank `column` can be."""
        suspects = column.is_null()
        if b" " in block:
            suspects = pc.or_kleene(suspects, pc.starts_with(column, " ")).fill_null(False)
        if not suspects.true_count:
            return None
        rows = np.flatnonzero(suspects.to_numpy(zero_copy_only=False))
        lines, blank, keep = block.splitlines(), f'{self.delimiter} \t"'.encode(), np.ones(len(column), np.bool_)
        keep[rows] = [bool(lines[row].strip(blank)) for row in rows.tolist()]
        return keep

    def _python(self, block: bytes, line: int, positions: Sequence[int]) -> _Parsed:
        lines = [text.decode("latin-1") for text in block.splitlines(keepends=True)]
        found: list[list[bytes]] = [[] for _ in positions]
        numbers, short, used = [], [], 0
        # The added line is a row of its own, unless the block ends inside quotes.
        for start, end, cells in _records([*lines, "\n"], self.delimiter):
            if end > len(lines):
                break
            used = end
            if end > start + 1 and not _well_quoted(lines[start:end], self.delimiter):
                raise self._open_quote(line + start)
            if not "".join(cells).strip():
                continue
            if len(cells) != self.width or self.width > len(self.header.cells):
                self._check_width(cells, line + start)
            if len(cells) < len(self.names):
                short.append(line + start)
                cells += [""] * len(self.names)
            numbers.append(line + start)
            for column, position in zip(found, positions, strict=True):
                column.append(cells[position].encode("latin-1"))
        rest = "".join(lines[used:]).encode("latin-1")
        if len(rest) > MAX_LINE_BYTES:
            raise self._open_quote(line + used)
        if short:
            warn(f"In {self.name}, lines {listed(short)} end early. Their last columns were taken to be empty.")
        return [text_column(column) for column in found], pd.Index(np.array(numbers, np.int64)), used, rest

    def _check_width(self, cells: Sequence[str], line: int) -> None:
        named = len(self.names)
        if len(cells) < named:
            if self.drops_ends:
                return
            cure = f"Complete it, or set last_row = {line - 1} if the table ends above it."
        else:
            extra = "".join(cells[len(self.header.cells) if len(cells) == self.width else named :]).strip()
            if not extra and (len(cells) <= self.width or self.ends_filled):
                return
            cure = f"Put quotes around a value that holds {self.delimiter!r}, or check `delimiter` and `header_row`."
        raise DataError(
            f"In {self.name}, line {line} has {len(cells)} field{'s' * (len(cells) > 1)}, "
            f"but the header in line {self.header.number} names {named}. {cure}"
        )


def _first_lines(path: Path, name: str, options: ReadOptions) -> list[str]:
    """The first lines as Latin-1, in which each byte is a character: cells are decoded after they are split."""
    raw: list[bytes] = []
    above = max(options.header_row or 0, options.first_row or 0)
    for count, (block, _) in enumerate(line_blocks(path, name, options.encoding, _HEAD_BYTES)):
        raw += block.splitlines(keepends=True)
        if len(raw) > above + (HEAD_ROWS if count < 3 else 3):
            break
    start = b"".join(raw[:20])[:2000]
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) > len(start) // 50 + 2 or re.match(
        rb'\s*(<[!?a-zA-Z][^>]*>\s*<|\[\s*\{|\{\s*"|%PDF)', start
    ):
        raise DataError(
            f"Cannot read {name}: it is not a table in a known format. "
            "Save it as CSV, Parquet, Feather, Excel, SAS, Stata or SPSS."
        )
    return [text.decode("latin-1") for text in raw[: above + HEAD_ROWS]]


def _records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's first line, the line after its last, and its cells. A field of absurd length ends the rows."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    with suppress(csv.Error):
        for cells in reader:
            yield start, reader.line_num, cells
            start = reader.line_num


def _well_quoted(lines: Sequence[str], delimiter: str) -> bool:
    """Whether a row of several lines closes its quotes at the end of a field. Two stray quotes swallow rows."""
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _rows(lines: Sequence[str], first: int, delimiter: str) -> list[Row]:
    rows = []
    for start, end, raw in _records(lines, delimiter):
        cells = [cell.strip() if cell.isascii() else tidy_word(decode(cell.encode("latin-1"))) for cell in raw]
        if any(cells):
            rows.append(Row(first + start, first + end - 1, cells))
    return rows


def _find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that gives the most rows the same number of fields."""

    def agreement(delimiter: str) -> int:
        if not any(delimiter in line for line in lines):
            return 0
        widths = Counter(len(cells) for *_, cells in _records(lines, delimiter) if any(cells[1:]))
        return max(widths.values(), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if 2 * scores[best] >= sum(bool(line.strip()) for line in lines[:5]) else ","
