"""From bytes to text: the encoding that a file marks, else UTF-8, else Windows-1252 if the words then look right."""

import codecs
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from fastsae.data.errors import DataError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark starts the same
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",  # French
    "äöüßé",  # German
    "áéíóúüñàèòïç",  # Spanish and Catalan
    "áàâãçéêíóôõú",  # Portuguese
    "àèéìòù",  # Italian
    "åäöæøéüšž",  # the Nordic languages
    "áðéíóúýþæö",  # Icelandic
)
_PUNCTUATION = set("\xa0€£¥¢©®™°ºª«»‘’“”„–—…·´µ²½¼×§•¿¡")
# What other code pages look like when read as Windows-1252: a character that it lacks, a sign inside a word,
# a capital among small letters, or a word with no plain letter.
_GARBLED = re.compile(
    r"\ufffd|[A-Za-z][‚ƒ„†‡ˆ‰‹›˜¡-¬®-³¶¸¹¼-¿÷]+[a-z]|[a-z][‚ƒ†‡ˆ˜À-ÖØ-ÞŠŒŽŸ]|[¡-ÿ]{4}|[‚ƒ†‡ˆ‰‹˜][^\0-\xa0]"
)


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if the start of a file has its byte-order mark or its pattern of zero bytes."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > max(len(start[:2000]) // 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(raw: bytes) -> str:
    """UTF-8 if it is that, else Windows-1252. Text in one is all but never valid in the other."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def decode_checked(pieces: Sequence[bytes], place: Callable[[int], str], cure: str) -> list[str]:
    """Decode lines or cells. Words that look wrong in Windows-1252 are refused, and unusual ones get a warning."""
    texts = [decode(piece) for piece in pieces]
    guessed = [at for at, text in enumerate(texts) if len(text) == len(pieces[at]) and not text.isascii()]
    for at in guessed:
        if _GARBLED.search(texts[at]):
            hint = _likely([pieces[each] for each in guessed[:1000]])
            raise DataError(
                f"{place(at)} is not UTF-8, and does not read as Windows-1252 either: {texts[at][:60]!r}.{hint} {cure}"
            )
    letters = {letter for letter in "".join(texts[at] for at in guessed).lower() if not letter.isascii()}
    if odd := min((letters - _PUNCTUATION - set(alphabet) for alphabet in _ALPHABETS), key=len):
        at = next(at for at in guessed if odd & set(texts[at].lower()))
        warn(f"{place(at)} is not UTF-8, and was read as Windows-1252: {texts[at][:60]!r}. Is that right? {cure}")
    return texts


def _likely(pieces: Sequence[bytes]) -> str:
    from charset_normalizer import from_bytes

    usual = ["cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gb18030", "big5", "cp949"]
    readings = [
        f"{pieces[0].decode(match.encoding, 'replace')[:40]!r} in {match.encoding}"
        for match in list(from_bytes(b"\n".join(pieces), cp_isolation=usual))[:3]
    ]
    return f" Other encodings give {', '.join(readings)}." if readings else ""


def unreadable(name: str, error: OSError) -> DataError:
    """Why the system would not open a file, in the user's terms."""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return DataError(f"Cannot read {name}: there is no such file.")
    if isinstance(error, PermissionError):
        return DataError(f"Cannot read {name}: permission denied. Close it if another program has it open.")
    return DataError(f"Cannot read {name}: {(error.strerror or str(error)).lower()}.")


def read_text(path: Path, role: str) -> str:
    """A small text file, however it was saved, with no byte-order mark and with \\n ending each line."""
    name = f"{role} ({path})"
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise unreadable(name, error) from None
    if encoding := marked_encoding(raw):
        with suppress(UnicodeError):
            raw = raw.decode(encoding).encode()
    raw = raw.rstrip(b"\0\x1a")
    if b"\0" in raw:
        raise DataError(f"Cannot read {name}: it is not a text file. Save it as plain text, in UTF-8.")
    lines = re.split(rb"\r*\n|\r", raw)
    texts = decode_checked(lines, lambda at: f"In {name}, line {at + 1}", "Save the file as UTF-8.")
    return "\n".join(text.lstrip("\ufeff") for text in texts)
