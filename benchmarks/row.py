"""What a benchmark is: our whole public call beside another way to the same answer, and the ratio to reach."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Peer:
    """The other side. `agree(ours, theirs)` asserts that the two answers match.

    The time of `run` is multiplied by `times`. With `self_timed`, `run` returns (seconds, answer): that is for a
    peer in another process, whose start-up must not count.
    """

    run: Callable[[], Any]
    agree: Callable[[Any, Any], None] | None = None
    times: float = 1
    self_timed: bool = False


@dataclass(frozen=True)
class Row:
    """A row of the table. Each module of benchmarks/rows lists its own in `ROWS`.

    `ours(scale)` builds the workload at `scale` times its usual size and returns the call to time. `peer()` builds
    the other side at the usual size, and raises ImportError if it is not installed. `target` is their time over
    ours. A `quick` row runs in CI, so it must take a few seconds and need no peer but NumPy, pandas or DuckDB.

    `grows` is false where ten times the size is out of reach, and `in_process` where the work is in another process,
    whose memory is not seen. `limit()` returns a call that nothing could beat, such as reading the input once.
    """

    name: str
    title: str
    ours: Callable[[int], Callable[[], Any]]
    against: str = ""
    peer: Callable[[], Peer] | None = None
    target: float | None = None
    quick: bool = False
    grows: bool = True
    in_process: bool = True
    limit: Callable[[], Callable[[], Any]] | None = None
