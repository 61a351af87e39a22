"""Text cells as they were meant: without padding, with one spelling of each accent, and missing where blank."""

import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data.files.text import decode_checked

# What programs write for no value, and nobody uses as a code. NA and None are missing only among numbers.
BLANKS = ["", ".", "NULL", "NaN", "nan", "#N/A", "<NA>", r"\N"]
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None}


def tidy_word(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFC", text).translate(_INVISIBLE)).strip()


def text_column(cells: Sequence[str | bytes | None]) -> Any:
    """Cells as an Arrow array of bytes, ready for `tidy`."""
    return _blanked(pa.array(cells, pa.large_binary()))


def tidy(raw: Any, place: Callable[[int], str] = str) -> Any:
    """An Arrow array of bytes, whose blanks are null already, as text. `place` names a row for a message."""
    buffer = raw.buffers()[2]
    data = np.frombuffer(b"" if buffer is None else buffer, np.uint8)
    if data.max(initial=0) > 127:
        text = _decoded(raw, place)
    else:
        text = raw.view(pa.large_string())
        if data.min(initial=127) > ord('"'):
            return text
    text = pc.ascii_trim(text, " \t\r\n\0")
    if pc.any(pc.starts_with(text, '="')).as_py():  # how an export keeps Excel from dropping leading zeros
        text = pc.replace_substring_regex(text, '^="([^"]*)"$', r"\1")
    return _blanked(text)


def _decoded(raw: Any, place: Callable[[int], str]) -> Any:
    coded = raw.dictionary_encode()
    words = decode_checked(
        coded.dictionary.to_pylist(),
        lambda word: place(pc.index(coded.indices, word).as_py()),
        "Save the file as UTF-8, or name its encoding in the setting `encoding`.",
    )
    return pa.array([tidy_word(word) for word in words], pa.large_string()).take(coded.indices)


def _blanked(array: Any) -> Any:
    blank = pc.is_in(array, pa.array(BLANKS, array.type))
    return pc.if_else(blank, None, array) if blank.true_count else array
