"""Fixed blocks of work on a pool of threads, with results in block order whatever the number of workers."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from fastsae.data.errors import DataError
from fastsae.data.options import Seed, check_count

T = TypeVar("T")
R = TypeVar("R")


def worker_count(workers: int | None) -> int:
    """`workers`, or the number of cores that this process may use."""
    if workers is None or workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    check_count("workers", workers, 1, 4096)
    return workers


def in_order(work: Callable[[T], R], blocks: Sequence[T], workers: int | None) -> Iterator[R]:
    """`work(block)` for each block. Only a few results are held at once, and one block needs no pool."""
    threads = min(worker_count(workers), len(blocks))
    if threads <= 1:
        yield from map(work, blocks)
        return
    pool = ThreadPoolExecutor(threads, "fastsae")
    try:
        running: deque[Future[R]] = deque()
        for block in blocks:
            running.append(pool.submit(work, block))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def streams(rng: Seed) -> Callable[[int], np.random.Generator]:
    """A function from a block's number to its own random stream."""
    try:
        entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    except (TypeError, ValueError):
        raise DataError(f"rng is {rng!r}. Give a whole number of zero or more, or a NumPy Generator.") from None
    return lambda block: np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy, spawn_key=(block,))))
