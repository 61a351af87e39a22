"""Fixed blocks of work on a pool of threads, with results in block order whatever the number of workers."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import lru_cache
from typing import TypeVar

import numpy as np

from fastsae.data.errors import DataError
from fastsae.data.options import Seed, check_count

T = TypeVar("T")
R = TypeVar("R")

_BLOCK_ROWS = 1 << 17
_PREFIX = "blocks-of-fastsae"


def worker_count(workers: int | None) -> int:
    """`workers`, or the number of cores that this process may use."""
    if workers is None or workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    check_count("workers", workers, 1, 4096)
    return workers


@lru_cache(4)
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Threads are kept between calls, since new ones are slow to spread over the cores. A fork starts its own."""
    return ThreadPoolExecutor(threads, _PREFIX)


def in_order(work: Callable[[T], R], blocks: Sequence[T], workers: int | None) -> Iterator[R]:
    """`work(block)` for each block. Only a few results are held at once.

    The caller is one of the workers: rather than wait, it takes a block that no thread has begun. One block needs no
    pool, and work that is in the pool already must not wait for it.
    """
    threads = worker_count(workers)
    if min(threads, len(blocks)) <= 1 or threading.current_thread().name.startswith(_PREFIX):
        yield from map(work, blocks)
        return
    pool = _pool(threads - 1, os.getpid())
    running: deque[tuple[T, Future[R]]] = deque()
    try:
        for block in blocks:
            running.append((block, pool.submit(work, block)))
            if len(running) > 2 * threads:
                yield _first_result(work, running)
        while running:
            yield _first_result(work, running)
    finally:
        wait([future for _, future in running if not future.cancel()])


def row_blocks(rows: int, cost: int = 1) -> list[slice]:
    """Equal blocks of rows, for work that gives each row its own answer. Too few to pay for a thread are one block.

    A row counts as `cost` rows of a simple pass.
    """
    count = max(min(rows * cost // _BLOCK_ROWS, rows), 1)
    return [slice(rows * block // count, rows * (block + 1) // count) for block in range(count)]


def _first_result(work: Callable[[T], R], running: deque[tuple[T, Future[R]]]) -> R:
    for at in range(len(running)):
        if running[0][1].done():
            break
        block, queued = running[at]
        if queued.cancel():
            done: Future[R] = Future()
            running[at] = block, done
            try:
                done.set_result(work(block))
            except Exception as error:  # raised in its turn, so that the first faulty block is the one reported
                done.set_exception(error)
    result = running[0][1].result()
    running.popleft()
    return result


def streams(rng: Seed) -> Callable[[int], np.random.Generator]:
    """A function from a block's number to its own random stream."""
    try:
        entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    except (TypeError, ValueError):
        raise DataError(f"rng is {rng!r}. Give a whole number of zero or more, or a NumPy Generator.") from None
    return lambda block: np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy, spawn_key=(block,))))
