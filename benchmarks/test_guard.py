"""The guard that CI runs: each quick row keeps two thirds of its committed ratio, in at least one of four attempts."""

import json
from pathlib import Path

import pytest

from benchmarks.measure import all_rows, compare, timed
from benchmarks.row import Peer

COMMITTED = json.loads(Path(__file__).with_name("results.json").read_text())


@pytest.mark.parametrize("row", [row for row in all_rows() if row.quick], ids=lambda row: row.name)
def test_the_ratio_holds(benchmark, row):
    ours, peer = row.ours(1), row.peer()
    committed = COMMITTED[row.name]["peer_seconds"] / COMMITTED[row.name]["seconds"]
    ratios = []
    while len(ratios) < 4 and max(ratios, default=0) < committed * 2 / 3:
        our_seconds, their_seconds = compare(ours, peer, budget=1 + len(ratios))
        ratios.append(their_seconds / our_seconds)
    benchmark.extra_info.update(committed=committed, ratios=ratios)
    benchmark.pedantic(timed, (Peer(ours),), rounds=3)
    assert max(ratios) >= committed * 2 / 3, (
        f"{row.name} was {committed:.2f}× its baseline, and is now {max(ratios):.2f}×"
    )
