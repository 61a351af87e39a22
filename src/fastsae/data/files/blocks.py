"""A text file as blocks of whole lines, out of its compression, in an encoding of which ASCII is a part."""

import codecs
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import pyarrow as pa

from fastsae.data.errors import DataError, listed
from fastsae.data.files.text import marked_encoding

MAX_LINE_BYTES = 1 << 25
_CODECS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\x28\xb5\x2f\xfd": "zstd", rb"\x04\x22\x4d\x18": "lz4"}
_LINE_END = re.compile(rb"\r\n|\n|\r")


def count_lines(block: bytes) -> int:
    return block.count(b"\n") + (block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0)


def after_lines(block: bytes, count: int) -> int:
    """Where a block's first `count` lines end."""
    end = 0
    for _, match in zip(range(count), _LINE_END.finditer(block), strict=False):
        end = match.end()
    return end


def line_blocks(path: Path, name: str, encoding: str | None, size: int) -> Iterator[tuple[bytes, bool]]:
    """Blocks of about `size` bytes that each end a line, and whether each is the last. The last is never a scrap."""
    pieces = _transcoded(_pieces(path, name, size), name, encoding)
    block = next(pieces, b"").removeprefix(codecs.BOM_UTF8)
    following = next(pieces, None)
    while following is not None and (further := next(pieces, None)) is not None:
        # A final \r may be half of a \r\n.
        cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        if cut:
            yield block[:cut], False
        elif len(block) > MAX_LINE_BYTES:
            raise DataError(f"Cannot read {name}: a line is longer than {MAX_LINE_BYTES >> 20} MB. It is not a table.")
        block, following = block[cut:] + following, further
    block = (block + (following or b"")).rstrip(b"\0\x1a")
    yield block if block.endswith((b"\n", b"\r")) else block + b"\n", True


def _transcoded(pieces: Iterator[bytes], name: str, encoding: str | None) -> Iterator[bytes]:
    first = next(pieces, b"")
    # A byte-order mark is the file's own word, and wins over a setting left from another month's file.
    encoding = None if first.startswith(codecs.BOM_UTF8) else marked_encoding(first) or encoding
    if encoding is None:
        yield first
        yield from pieces
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    line, piece = 1, first
    while True:
        try:
            block = decoder.decode(piece, final=not piece).encode()
        except UnicodeError as error:
            line += count_lines(piece[: getattr(error, "start", 0)].decode(encoding, "replace").encode())
            raise DataError(
                f"In {name}, line {line} is not valid {encoding}. Correct the setting `encoding`, or save it as UTF-8."
            ) from None
        if not piece:
            return
        yield block
        line, piece = line + count_lines(block), next(pieces, b"")


def _pieces(path: Path, name: str, size: int) -> Iterator[bytes]:
    faults: tuple[type[Exception], ...] = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError)
    try:
        with ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            start = file.read(8)
            file.seek(0)
            if start.startswith(b"PK\3\4"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                file = stack.enter_context(archive.open(_only_member(archive, name)))
            elif start.startswith(b"\xfd7zXZ"):
                import lzma  # not in every build of Python

                file, faults = stack.enter_context(lzma.open(file)), (*faults, lzma.LZMAError)
            elif codec := next((codec for mark, codec in _CODECS.items() if re.match(mark, start)), None):
                file = stack.enter_context(pa.CompressedInputStream(file, codec))
            while piece := file.read(size):
                yield piece
    except faults as error:
        raise DataError(f"Cannot read {name}: {error}. The file may be damaged or cut short.") from None


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [member for member in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", member)]
    if len(members) != 1:
        raise DataError(f"Cannot read {name}: it holds {listed(members) or 'nothing'}. Unzip it and name one file.")
    return members[0]
