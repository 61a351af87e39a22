"""Find one table's keys among another's, whatever types the two happen to hold them in."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data import columns
from fastsae.data.arrays import Codes
from fastsae.data.columns import Column
from fastsae.data.errors import SHOWN, DataError, listed, nearest
from fastsae.data.keys import Keys, number_rows
from fastsae.data.table import Table


def locate(known: Sequence[Column], wanted: Sequence[Column], *, kept: bool = True) -> Codes:
    """The first row of `known` that has the key of each row of `wanted`, or -1. No key may be missing.

    311, 311.0, "311" and "311.0" are one code, as are the two Unicode spellings of an accent. "0311" is another.
    Unless a result will have `kept` them, codes that are their own positions are the user's own memory.
    """
    if len(known) == 1 and _is_numbering(known[0]) and _is_integer(wanted[0]):
        first = int(known[0][0])
        found: Codes = (
            np.subtract(wanted[0], first, dtype=np.intp) if first or kept else np.ascontiguousarray(wanted[0], np.intp)
        )
        if len(found) and found.view(np.uintp).max() >= len(known[0]):
            found = np.where(found.view(np.uintp) < len(known[0]), found, -1)
        return found
    found = _locate(known, wanted, _exact)
    lost = np.flatnonzero(found < 0)
    if len(lost) and not all(_is_integer(column) for column in (*known, *wanted)):
        found[lost] = _locate(known, [column[lost] for column in wanted], _canonical)
    return found


def match(table: Table, keys: Keys, owner: str, cure: str, *, kept: bool = True) -> Codes:
    """The position of each row's key among `keys`, those of `owner`. A key that it lacks is an error."""
    if not keys.data:
        return np.zeros(len(table), np.intp)
    table.require_present(keys.names)
    wanted = [table[name] for name in keys.names]
    found = locate(list(keys.data.values()), wanted, kept=kept)
    if found.min() >= 0:
        return found
    lost = np.flatnonzero(found < 0)
    rows = lost[number_rows([column[lost] for column in wanted], len(lost))[1]]
    label = Keys(dict(zip(keys.names, wanted, strict=True)), len(table)).label
    culprits = listed(rows, lambda row: f"{label(row)} ({table.label(row)})")
    raise DataError(f"In {table.name}, keys are not in {owner}: {culprits}.{_near(table, rows, keys)} {cure}")


def as_text(column: Column) -> Any:
    """Codes as an Arrow text array, spelled the same from any type."""
    array = columns.decoded(columns.to_arrow(column))
    if pa.types.is_float16(array.type):
        array = array.cast(pa.float64())
    if pa.types.is_floating(array.type) or pa.types.is_timestamp(array.type):
        plainer = pa.int64() if pa.types.is_floating(array.type) else pa.date32()
        cast = array.cast(plainer, safe=False)
        if cast.cast(array.type, safe=False).equals(array):
            array = cast
    return array.cast(pa.large_string())


def canonical(column: Column) -> Any:
    """Codes as text without what does not tell them apart: padding, a final .0, the way an accent is stored."""
    text = pc.utf8_trim_whitespace(as_text(column))
    if pc.any(pc.invert(pc.string_is_ascii(text))).as_py():
        coded = text.dictionary_encode()
        words = [unicodedata.normalize("NFC", word).replace("\xa0", " ") for word in coded.dictionary.to_pylist()]
        text = pa.array(words, text.type).take(coded.indices)
    return pc.replace_substring_regex(text, r"^(-?[0-9]+)[.,]0+$", r"\1")


def _is_integer(column: Column) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind in "iu" and column.dtype != np.uint64


def _is_numbering(column: Column) -> bool:
    """Whether codes are consecutive integers, so that each gives its own position."""
    if not _is_integer(column) or not len(column) or int(column[-1]) - int(column[0]) != len(column) - 1:
        return False
    return bool((column[1:] > column[:-1]).all())


def _exact(known: Column, wanted: Column) -> Column:
    if _is_integer(known) and _is_integer(wanted):
        return np.concatenate([known, wanted])
    return columns.from_arrow(pa.concat_arrays([as_text(known), as_text(wanted)]))


def _canonical(known: Column, wanted: Column) -> Column:
    return columns.from_arrow(canonical(_exact(known, wanted)))


def _locate(known: Sequence[Column], wanted: Sequence[Column], join: Callable[[Column, Column], Column]) -> Codes:
    count = len(known[0])
    codes, first = number_rows([join(*pair) for pair in zip(known, wanted, strict=True)], count + len(wanted[0]))
    return np.where(first < count, first, -1)[codes[count:]]


def _near(table: Table, rows: Codes, keys: Keys) -> str:
    """Suggest known codes for the first few lost ones."""

    def bare(text: str) -> str:
        letters = unicodedata.normalize("NFKD", text.casefold())
        return re.sub(r"[\W_\u0300-\u036f]", "", letters).lstrip("0")

    hints = {}
    for name, column in keys.data.items():
        codes, lost = pc.unique(as_text(column)), set(as_text(table[name][rows[:SHOWN]]).to_pylist())
        # Among very many codes, such as ids, look only at the first and at those that differ by leading zeros.
        stripped = pa.array([text.lstrip("0") for text in lost], codes.type)
        known = codes[:50_000].to_pylist() + codes.filter(pc.is_in(pc.utf8_ltrim(codes, "0"), stripped)).to_pylist()
        by_bare = {bare(text): text for text in known}
        for text in lost - set(known):
            # Numbers that differ by a digit are different things, not slips of the pen.
            close = by_bare.get(bare(text)) or (None if bare(text).isdigit() else nearest(text, known[:5_000]))
            if close is not None:
                hints[text] = close
    pairs = ", ".join(f"{close!r} for {text!r}" for text, close in sorted(hints.items()))
    zeros = any(text.lstrip("0") == close.lstrip("0") for text, close in hints.items())
    cause = " Leading zeros count, and a column saved as numbers has lost them: save it as text." * zeros
    return f" Did you mean {pairs}?{cause}" if hints else ""
