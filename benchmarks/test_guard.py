"""The guard that CI runs: each quick row keeps two thirds of its committed ratio, in at least one of four attempts."""

import pytest

from benchmarks.measure import all_rows, compare, timed
from benchmarks.row import Peer

# The least ratio that `python -m benchmarks NAME` gave in repeated runs, on an AMD EPYC or an Intel Xeon. The table in
# docs/ will not do: its one run may have met the baseline at a slow moment. Raise a figure when its row gains.
COMMITTED = {
    "greg": 2.0,
    "fay_herriot_large": 3.25,
    "fay_herriot_bootstrap": 13.5,
    "ipf": 5.38,
    "rao_yu_2_months": 4.53,
    "rao_yu_12_months": 4.83,
    "totals": 0.456,
}


@pytest.mark.parametrize("row", [row for row in all_rows() if row.quick], ids=lambda row: row.name)
def test_the_ratio_holds(benchmark, row):
    ours, peer = row.ours(1), row.peer()
    committed = COMMITTED[row.name]
    ratios = []
    while len(ratios) < 4 and max(ratios, default=0) < committed * 2 / 3:
        our_seconds, their_seconds = compare(ours, peer, budget=1 + len(ratios))
        ratios.append(their_seconds / our_seconds)
    benchmark.extra_info.update(committed=committed, ratios=ratios)
    benchmark.pedantic(timed, (Peer(ours),), rounds=3)
    assert max(ratios) >= committed * 2 / 3, (
        f"{row.name} was {committed:.2f}× its baseline, and is now {max(ratios):.2f}×"
    )
