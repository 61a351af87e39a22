"""Errors and warnings.

Array-level code knows domains and groups by number only, and runs thousands of times in a study. So it never
warns: it returns `Note`s and raises `Fault`s, and the labelled layer puts names to the numbers with a `Naming`.
"""

import difflib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType, TracebackType
from typing import Any, Self

from numpy.typing import NDArray

SHOWN = 5


class DataError(ValueError):
    """The input cannot be used. The message names the culprit and the cure."""


class DataWarning(UserWarning):
    """Something in the input was repaired, skipped or estimated in another way."""


class ConvergenceWarning(UserWarning):
    """A fit did not converge, or ended on a boundary."""


_collected: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Warning]]:
    """Hold back the package's warnings, in this thread only, and gather them in a list."""
    found: list[Warning] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the first line of the stack that is not the package's own."""
    if (collected := _collected.get()) is not None:
        collected.append(category(message))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fastsae."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_once_each(found: Iterable[Warning]) -> list[str]:
    """Give each of the warnings that were held back, once, and return their messages."""
    distinct = {str(each): type(each) for each in found}
    for message, category in distinct.items():
        warn(message, category)
    return list(distinct)


def listed(items: Sequence[Any] | NDArray[Any], label: Callable[[Any], str] = str) -> str:
    """The first few items and a count of the rest: 'a, b, c, d, e and 7 more'."""
    shown = ", ".join(label(item) for item in items[:SHOWN])
    return shown + (f" and {len(items) - SHOWN:,} more" if len(items) > SHOWN else "")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    folded = {str(name).strip().casefold(): name for name in known}
    close = difflib.get_close_matches(word.strip().casefold(), folded, n=1)
    return folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?', or nothing."""
    close = nearest(word, known)
    return "" if close is None else f" Did you mean {close!r}?"


@dataclass(frozen=True, eq=False)
class Note:
    """A message about some numbered things. `{}` in `text` stands for their names."""

    text: str
    about: str = ""
    which: Sequence[int] | NDArray[Any] = ()
    category: type[Warning] = DataWarning

    def message(self, label: Callable[[int], str] = str) -> str:
        return self.text.replace("{}", listed(self.which, label))


def notes_where(mask: NDArray[Any], about: str, text: str, category: type[Warning] = DataWarning) -> list[Note]:
    """One note about the places where `mask` holds, or none if it holds nowhere."""
    return [Note(text, about, mask.nonzero()[0], category)] if mask.any() else []


class Fault(DataError):
    """A DataError about numbered things, which a surrounding `Naming` rewrites with their names."""

    def __init__(self, text: str, about: str = "", which: Sequence[int] | NDArray[Any] = ()) -> None:
        self.note = Note(text, about, which)
        super().__init__(self.note.message())


class Naming:
    """Names for the numbers in notes and faults, by subject: `Naming("the sample", domain=keys.label)`.

    As a context manager it turns a `Fault` into a DataError that names the table and the culprits.
    """

    def __init__(self, table: str, **labels: Callable[[int], str]) -> None:
        self.table, self.labels = table, labels

    def message(self, note: Note) -> str:
        return note.message(self.labels[note.about] if note.about else str)

    def warn(self, notes: Iterable[Note]) -> None:
        for note in notes:
            warn(self.message(note), note.category)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, Fault):
            raise DataError(f"In {self.table}: {self.message(error.note)}") from None
