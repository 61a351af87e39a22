"""The parametric bootstrap: blocks of replicates on threads, each block with its own random stream."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fastsae.data.arrays import Floats
from fastsae.data.errors import ConvergenceWarning, Note
from fastsae.data.options import Seed
from fastsae.data.progress import tracked
from fastsae.data.threads import in_order, streams

_BLOCK_VALUES = 1 << 16  # numbers in each of a block's arrays, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Replicates:
    """A block of replicates (replicates, rows): the true values drawn, their estimates, and the fits that failed."""

    truth: Floats
    estimate: Floats
    failed: int = 0


Draw: TypeAlias = Callable[[np.random.Generator, int], Replicates]


def bootstrap_mse(draw: Draw, width: int, replicates: int, rng: Seed, workers: int | None) -> tuple[Floats, list[Note]]:
    """The mean of (estimate − truth)² over `draw(generator, count)`. `width` is the numbers in one replicate."""
    stream = streams(rng)
    size = max(1, min(_BLOCK_VALUES // width, 64))

    def block(start: int) -> tuple[Floats, int]:
        drawn = draw(stream(start // size), min(size, replicates - start))
        error = drawn.estimate - drawn.truth
        return np.einsum("ri,ri->i", error, error), drawn.failed

    starts = range(0, replicates, size)
    squares, failed = np.zeros(()), 0
    for part, count in tracked("Bootstrap", in_order(block, starts, workers), len(starts)):
        squares, failed = squares + part, failed + count
    text = f"{failed:,} fits in {replicates:,} bootstrap replicates did not converge. Their last values were used."
    return squares / replicates, [Note(text, category=ConvergenceWarning)] if failed else []
