"""Time a row: the two sides take turns, so that a noisy machine slows both."""

import ctypes
import gc
import platform
import re
import statistics
import time
import warnings
from importlib import import_module
from pathlib import Path

import pyarrow as pa

import fastsae as fs
from benchmarks.row import Peer


def all_rows():
    """Every row, those of the core first."""
    names = sorted(
        (path.stem for path in Path(__file__).with_name("rows").glob("[a-z]*.py")), key=lambda n: (n != "core", n)
    )
    return [row for name in names for row in import_module(f"benchmarks.rows.{name}").ROWS]


def timed(side):
    """The seconds that one call takes, and its answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.DataWarning)
        warnings.simplefilter("ignore", fs.ConvergenceWarning)
        start = time.perf_counter()
        answer = side.run()
        seconds = time.perf_counter() - start
    if side.self_timed:
        seconds, answer = answer
    return seconds * side.times, answer


def medians(sides, budget):
    """The median seconds of each side, over three to seven turns, and its answer. A first call warms it up.

    In each turn a quick side is repeated for about as long as the slowest takes, up to a second.
    """
    first = [timed(side) for side in sides]
    costs = [seconds / side.times for side, (seconds, _) in zip(sides, first, strict=True)]
    turns = 3 if sum(costs) > 5 else max(5, min(7, int(budget / sum(costs))))
    spell = max(budget / turns / len(sides), min(max(costs), 1))
    times = [[] for _ in sides]
    for _ in range(turns):
        for side, found in zip(sides, times, strict=True):
            gc.collect()
            end = time.perf_counter() + spell
            found.append(timed(side)[0])
            while time.perf_counter() < end:
                found.append(timed(side)[0])
    return [statistics.median(found) for found in times], [answer for _, answer in first]


def compare(ours, peer, budget):
    """Our seconds and theirs, once the answers are seen to agree."""
    seconds, answers = medians([Peer(ours), peer], budget)
    if peer.agree is not None:
        peer.agree(*answers)
    return seconds


def peak_megabytes(call):
    """How far a call raises the process's resident memory, once all that is free has gone back. It needs glibc."""

    def resident(field):
        return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6

    gc.collect()
    pa.default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = resident("VmRSS")
    timed(Peer(call))
    return resident("VmHWM") - before


def measure(row, budget=3.0):
    """What the table shows of a row. A peer that is not installed leaves its figures out."""
    ours = row.ours(1)
    try:
        peer = row.peer() if row.peer else None
    except ImportError:
        peer = None
    if peer is None:
        found = {"seconds": medians([Peer(ours)], budget / 2)[0][0]}
    else:
        found = dict(zip(("seconds", "peer_seconds"), compare(ours, peer, budget), strict=True))
    if row.in_process and platform.libc_ver()[0] == "glibc":
        found["megabytes"] = peak_megabytes(ours)
    if row.grows:
        small, large = medians([Peer(ours), Peer(row.ours(10))], budget / 2)[0]
        found["growth"] = large / small
    if row.limit is not None:
        ours_again, limit = medians([Peer(ours), Peer(row.limit())], budget / 2)[0]
        found["over_limit"] = ours_again / limit
    return {name: float(f"{value:.4g}") for name, value in found.items()}
