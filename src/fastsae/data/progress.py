"""Progress of long work. The package reports it; the command line, or nobody, listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Listener: TypeAlias = Callable[[str, int, int], None]  # task, steps done, steps in all

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tracked(task: str, items: Iterable[T], total: int) -> Iterator[T]:
    """The items, with a step of `task` reported as each is dealt with."""
    listener = _listener.get()
    if listener is None:
        yield from items
        return
    listener(task, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        listener(task, done, total)
