"""How far the value that `suppress` hides is from the least possible, on tables small enough to find that exactly.

The optimum is found by cutting planes, with SciPy's mixed-integer solver: choose the cheapest cells that satisfy the
cuts so far, audit that choice, and add a cut for each sensitive cell or union that it leaves exposed.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import fastsae as fs
from benchmarks.workloads import sales
from tests.release.confidentiality.twin import Twin, random_table

RULE = fs.PercentRule(15)
KINDS = {"4 × 4": ((4, 4), 120), "6 × 5": ((6, 5), 270), "2 × 2 × 3": ((2, 2, 3), 100)}
TABLES = 20


def cut(twin, target, hidden):
    """Coefficients c such that, under any pattern x, the target can move at most c·x. It is exact for `hidden`."""
    room = np.abs(twin.value)
    solution = linprog(
        -twin.sums[list(target)].sum(0),
        A_ub=np.vstack([twin.sums, -twin.sums]),
        b_ub=np.tile(room * hidden, 2),
        bounds=(None, None),
    )
    return -solution.ineqlin.marginals.reshape(2, -1).sum(0) * room


def optimum(twin):
    primary, cuts = twin.sensitivity > 1e-9, []
    hidden = primary
    while True:
        found = [cut(twin, target, hidden) / twin.need(target) for target in twin.targets(hidden)]
        if not (broken := [np.minimum(each, 1) for each in found if each @ hidden < 1 - 1e-7]):
            return twin.value[hidden & ~primary].sum()
        cuts += broken
        best = milp(
            twin.value * ~primary,
            constraints=LinearConstraint(cuts, lb=1 - 1e-8),
            integrality=np.ones(len(primary)),
            bounds=Bounds(primary, 1),
            options=dict(mip_rel_gap=0),
        )
        hidden = best.x > 0.5


def main():
    print("| Inner cells | Tables | At the optimum | Median excess | Excess in all | Worst |\n" + "| --- " * 6 + "|")
    for name, (shape, count) in KINDS.items():
        pairs, seed = [], 0
        while len(pairs) < TABLES:
            records, dimensions = random_table(seed := seed + 1, shape, count)
            cells = fs.suppress(records, value="sales", contributor="firm", dimensions=dimensions, rule=RULE).cells
            if hidden := cells.value[cells.status == "secondary"].sum():
                pairs.append((hidden, optimum(Twin(records, dimensions, [RULE]))))
        ours, least = np.array(pairs).T
        excess = ours / least - 1
        print(
            f"| {name} | {TABLES} | {(excess < 1e-9).sum()} | {np.median(excess):.1%} "
            f"| {ours.sum() / least.sum() - 1:.1%} | {excess.max():.1%} |",
            flush=True,
        )
    records, dimensions = sales()
    options = dict(value="sales", contributor="business", dimensions=dimensions, rule=fs.PercentRule(20), prior=0.5)
    print(fs.suppress(records, **options).summary.to_string(index=False))


if __name__ == "__main__":
    main()
