"""Numbers written as text: 1234.5, 1,234.5, 1 234,5 and 1.234,5, and what 1,234 means in a given file."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data.arrays import Floats, Mask

_OTHER = {".": ",", ",": "."}
_MISSING = (
    r"^(|na|n/a|n\.a\.?|nan|<na>|#n/a|#null!|null|none|missing|\\n|\?|[-–—]{1,3}|\.{1,3}|…|\.[a-z_]"
    r"|nd|n/d|n\.d\.?|s/o|s\.o\.?|k\.a\.?)$"
)
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_PERCENT = r"^[+-]?[\d .,]+%$"
_TIDY = (
    ("[\xa0\u2007\u2009\u202f]", " "),
    ("’", "'"),
    ("−", "-"),
    (r"^\((.*\d.*)\)$", r"-\1"),
    (r"^([+-]?)[$€£¥] ?([^ ])", r"\1\2"),
    (r"(\d) ?[$€£¥]$", r"\1"),
)


def _pattern(mark: str) -> str:
    """Numbers with this decimal mark. Their thousands may be set off by the other mark, a space or an apostrophe."""
    other = _OTHER[mark]
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{gap}]\d{{3}})+" for gap in (other, " ", "'"))
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return rf"^[+-]?(?:(?:(?:\d+|{grouped}|{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf|infinity)$"


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}


def looks_missing(cell: str) -> bool:
    return re.match(_MISSING, cell.lower()) is not None


def looks_numeric(cell: str) -> bool:
    return re.fullmatch(r"[-+$(]?[.,]?\d[\d\s.,']*(e[+-]?\d+)?[%€$)]?", cell, re.IGNORECASE) is not None


@dataclass(frozen=True)
class Notation:
    """How a source writes its numbers.

    `decimal` is the user's setting. Without it, a column's own values show its decimal mark, unless all that have
    a mark are like 1,234. Then it is the mark `seen` in the file's other columns, or the one usual for `delimiter`.
    """

    decimal: str | None = None
    delimiter: str = ","
    seen: str | None = None

    @property
    def usual(self) -> str:
        return "," if self.delimiter == ";" else "."

    def learn(self, columns: Iterable[Sequence[str]]) -> "Notation":
        """With the decimal mark that these columns show, if those that show one agree."""
        marks = set()
        for column in columns:
            cells = [cell for cell in set(column) if not looks_missing(cell)]
            fits = [mark for mark in _OTHER if all(re.match(_NUMBER[mark], cell) for cell in cells)]
            if len(fits) == 1:
                marks.add(fits[0])
            elif fits and _OTHER[self.usual] in "".join(cells) and _marks_thousands(cells):
                marks.add(self.usual)
        return replace(self, seen=marks.pop() if len(marks) == 1 else None)

    def parse(self, text: Any) -> tuple[Floats, Mask]:
        """The values of an Arrow text array, NaN where missing, and a mask of the entries that cannot be used.

        An entry that is a number, but could be either of two, is both in the mask and finite.
        """
        if (plain := self._plain(text)) is not None:
            with suppress(pa.ArrowInvalid):
                return pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False), np.zeros(len(text), np.bool_)
        coded = text.fill_null("").dictionary_encode()
        values, wrong = self._parse_distinct(coded.dictionary)
        rows = coded.indices.to_numpy()
        return values[rows], wrong[rows]

    def complaint(self, entry: str) -> tuple[str, str]:
        """What is wrong with an entry that `parse` refused, and the cure."""
        entry = _tidy(pa.array([entry]))[0].as_py()
        settings = 'Set decimal = "," or decimal = "." beside the file\'s name.'
        if re.match(_EITHER, entry):
            whole, thousandths = re.split("[.,]", entry)
            return "is ambiguous", f"{entry} could be {whole}{thousandths} or a little over {whole}. {settings}"
        if re.match(_PERCENT, entry):
            return "is a percentage", "Write it as a plain number: 12% as 0.12, or as 12."
        if any(re.match(pattern, entry) for pattern in _NUMBER.values()):
            if self.decimal:
                return f'does not fit decimal = "{self.decimal}"', "Correct the value or the setting."
            return "has another decimal mark than in its other rows", "Write all its numbers in the same way."
        return (
            "is not a number",
            "Correct the value, or name another column. If it stands for no value, list it in the setting `missing`.",
        )

    def _plain(self, text: Any) -> Any:
        """The text as Arrow's own parser should see it, or None if that might take thousands for decimals."""
        mark = self.decimal or self.seen or ("." if self.delimiter == "," else None)
        data = text.buffers()[2]
        if mark == "." or data is None:
            return text
        if (np.frombuffer(data, np.uint8) == ord(".")).any():
            return None
        return pc.replace_substring(text, ",", ".") if mark else text

    def _parse_distinct(self, text: Any) -> tuple[Floats, Mask]:
        text = _tidy(text)
        fits = {mark: _matches(text, pattern) for mark, pattern in _NUMBER.items()}
        either = _matches(text, _EITHER)
        only = {mark: int((fits[mark] & ~fits[other]).sum()) for mark, other in _OTHER.items()}
        mark = self.decimal
        if mark is None and (any(only.values()) or not either.any()):
            mark = max(only, key=only.__getitem__)
        elif mark is None:
            mark = self._settle(text.filter(fits["."]).to_pylist())
        number = fits[mark or "."]
        digits = pc.replace_substring_regex(pc.if_else(number, text, None), f"[ '{_OTHER[mark or '.']}]", "")
        values = pc.cast(pc.replace_substring(digits, ",", "."), pa.float64()).to_numpy(zero_copy_only=False)
        wrong = ~number & ~_matches(text, _MISSING)
        if mark is None:
            wrong |= either
        doubtful = wrong & (fits["."] | fits[","] | _matches(text, _PERCENT))
        return np.where(doubtful, 0.0, values), wrong

    def _settle(self, numbers: Sequence[str]) -> str | None:
        """The decimal mark of a column in which every number with a mark is like 1,234. None if it cannot be told."""
        marks = set(_OTHER) & set("".join(numbers))
        if len(marks) > 1 or self.seen in marks:
            return self.seen
        mark, thousands = marks.pop(), _marks_thousands(numbers)
        if mark != self.usual:
            return self.usual if self.seen or thousands else None
        if self.seen:
            return self.seen if thousands else None
        return None if thousands and self.delimiter != "," else mark


def _marks_thousands(numbers: Sequence[str]) -> bool:
    """Whether distinct numbers run through the hundreds without a mark, and go on from 1,000 with one."""
    digits = [number.lstrip("+-") for number in numbers]
    plain = [len(number) for number in digits if number.isdigit()]
    return plain.count(3) >= 5 and max(plain) == 3 and any(number[1:2] in _OTHER for number in digits)


def _tidy(text: Any) -> Any:
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    if _matches(text, r"[^ -~]|[($]").any():
        for pattern, replacement in _TIDY:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _matches(text: Any, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False))
