"""Blocks of replicates on threads, an executor or a Dask cluster. Each worker gets the population once."""

import pickle
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from fastsae.data.errors import DataError

Work: TypeAlias = Callable[[Any, range, Callable[[], bool]], Any]  # the shared object, a block, "is it still wanted?"

_ATTEMPTS = 3
_IN_FLIGHT = 32

_lent: dict[str, Any] = {}  # what this process's running studies share with its threads
_received: dict[str, Any] = {}  # the last thing that this process was sent as a worker
_receiving = threading.Lock()


class Spread:
    """`map(work, blocks)` gives `work(shared, block, wanted)` for each block, in order, holding only a few at once."""

    def __init__(self, shared: Any, executor: Any, width: int, stack: ExitStack) -> None:
        self.shared, self.executor, self.width, self.stack = shared, executor, width, stack

    def map(self, work: Work, blocks: Sequence[range]) -> Iterator[Any]:
        running: deque[tuple[range, Any]] = deque()
        self.stack.callback(lambda: [future.cancel() for _, future in running])
        for block in blocks:
            running.append((block, self.submit(work, block)))
            if len(running) > self.width:
                yield self.result(work, *running.popleft())
        while running:
            yield self.result(work, *running.popleft())

    def submit(self, work: Work, block: range) -> Any:
        raise NotImplementedError

    def result(self, work: Work, block: range, future: Any) -> Any:
        raise NotImplementedError


class _OnExecutor(Spread):
    """An executor cannot address a worker, so a task names the shared object and comes back if the worker lacks it.

    Threads find it in memory. Other processes are then told of a private file, which each reads once. A worker that
    cannot see the file is sent the bytes with a task, and keeps them.
    """

    def __init__(self, shared: Any, executor: Any, width: int, stack: ExitStack) -> None:
        super().__init__(shared, executor, width, stack)
        self.token, self.by_file = uuid.uuid4().hex, False
        _lent[self.token] = shared
        stack.callback(_lent.pop, self.token)

    @cached_property
    def path(self) -> Path:
        folder = self.stack.enter_context(tempfile.TemporaryDirectory(prefix="fastsae-", ignore_cleanup_errors=True))
        with open(path := Path(folder) / self.token, "wb") as file:
            pickle.dump(self.shared, file, pickle.HIGHEST_PROTOCOL)
        return path

    def submit(self, work: Work, block: range) -> Any:
        return self.executor.submit(_work_on, work, block, self.token, str(self.path) if self.by_file else None)

    def result(self, work: Work, block: range, future: Any) -> Any:
        if (found := future.result()) is None:
            self.by_file = True
            found = self.submit(work, block).result()
        if found is None:
            found = self.executor.submit(_work_on, work, block, self.token, self.path.read_bytes()).result()
        return found

    def map(self, work: Work, blocks: Sequence[range]) -> Iterator[Any]:
        # Asking first saves a whole round of tasks from coming back, and then being worked one by one.
        if not self.by_file and not self.executor.submit(_is_lent, self.token).result():
            self.by_file = True
        return super().map(work, blocks)


def _is_lent(token: str) -> bool:
    return token in _lent


def _work_on(work: Work, block: range, token: str, parcel: str | bytes | None) -> Any:
    if (shared := _lent.get(token)) is not None:
        return work(shared, block, lambda: token in _lent)
    with _receiving:
        if token not in _received:
            if isinstance(parcel, str):
                parcel = Path(parcel).read_bytes() if Path(parcel).is_file() else None
            if parcel is None:
                return None
            _received.clear()
            _received[token] = pickle.loads(parcel)
        shared = _received[token]
    return _work_whole(work, shared, block)


def _work_whole(work: Work, shared: Any, block: range) -> Any:
    return work(shared, block, lambda: True)


class _OnDask(Spread):
    """Dask runs a lost worker's tasks again. If the last copy of the shared object went with it, it is sent anew."""

    @cached_property
    def copies(self) -> Any:
        return self.executor.scatter([self.shared], broadcast=True, hash=False, timeout=60)[0]

    def submit(self, work: Work, block: range) -> Any:
        if self.copies.status != "finished":
            del self.copies
        return self.executor.submit(_work_whole, work, self.copies, block, pure=False)

    def result(self, work: Work, block: range, future: Any) -> Any:
        from distributed import KilledWorker

        for _ in range(_ATTEMPTS):
            try:
                return future.result()
            except (CancelledError, KilledWorker):
                future = self.submit(work, block)
        raise OSError("The cluster lost the same replicates again and again. Check its workers' memory and logs.")


@contextmanager
def spreading(shared: Any, executor: Executor | None, workers: int) -> Iterator[Spread]:
    """Leaving the block, on Ctrl-C too, cancels what has not begun and stops this process's threads."""
    client: Any = getattr(executor, "_client", executor)  # Dask's executor has no public way back to its client
    with ExitStack() as stack:
        if client is not None and type(client).__module__.startswith("distributed"):
            yield _OnDask(shared, client, max(2 * sum(client.nthreads().values()), 4), stack)
        elif executor is None:
            pool = ThreadPoolExecutor(workers, "fastsae")
            stack.callback(pool.shutdown, cancel_futures=True)
            yield _OnExecutor(shared, pool, 2 * workers, stack)
        elif hasattr(executor, "submit"):
            yield _OnExecutor(shared, executor, max(2 * workers, _IN_FLIGHT), stack)
        else:
            raise DataError(f"executor is {executor!r}. Give a concurrent.futures.Executor or a Dask client.")
