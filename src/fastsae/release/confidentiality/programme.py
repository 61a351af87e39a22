"""A linear programme over the moves of a table: changes to some cells that leave every line adding up."""

from collections.abc import Sequence

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, order_by
from fastsae.release.confidentiality.layout import Layout

# The solver works in units of the move asked for. Limits are cut to this many units: the cut can only lose moves,
# and it keeps cells of billions from swamping the digits of a cell of units.
REACH = 1e3

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
}


class Programme:
    """One HiGHS model, re-solved from its last basis. It has a column for each of `cells`, in each of `directions`."""

    def __init__(self, layout: Layout, free: Mask, directions: Sequence[int] = (1,)) -> None:
        import highspy

        self.cells: Codes = np.flatnonzero(free)
        self.place: Codes = np.cumsum(free) - 1
        self.directions = np.array(directions, dtype=np.float64)
        lines, margins = layout.lines.where(free), np.flatnonzero(free[layout.margin])
        used, row = np.unique(np.concatenate([lines.owner, margins]), return_inverse=True)
        column = self.place[np.concatenate([lines.items, layout.margin[margins]])]
        sign = np.repeat([1.0, -1.0], [len(lines.items), len(margins)])
        order, starts = order_by(column, len(self.cells))
        copies = np.arange(len(directions))[:, None]
        self.columns = np.arange(len(self.cells) * len(directions), dtype=np.int32)
        self.highs = highspy.Highs()
        for option, setting in _OPTIONS.items():
            self.highs.setOptionValue(option, setting)
        self.rows = len(used)
        self.highs.addRows(self.rows, np.zeros(self.rows), np.zeros(self.rows), 0, [], [], [])
        self.state = np.zeros((3, len(self.columns)))
        self.highs.addCols(
            len(self.columns),
            *self.state,
            len(order) * len(directions),
            (starts[:-1] + copies * len(order)).ravel(),
            np.tile(row[order], len(directions)),
            np.outer(self.directions, sign[order]).ravel(),
        )

    def solve(self, cost: Floats, lower: Floats, upper: Floats, raised: Sequence[int] = ()) -> Floats | None:
        """The cheapest move of `cells` within the columns' limits, in which the sum of `raised` rises by 1.

        None if there is no such move.
        """
        highs = self.highs
        changed = self.columns[cost != self.state[0]]
        highs.changeColsCost(len(changed), changed, cost[changed])
        changed = self.columns[(lower != self.state[1]) | (upper != self.state[2])]
        highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self.state[:] = cost, lower, upper
        if not len(raised):
            return self._run()
        place = self.place[list(raised)]
        columns = (place + len(self.cells) * np.arange(len(self.directions))[:, None]).ravel()
        highs.addRow(1.0, 1.0, len(columns), columns, np.repeat(self.directions, len(place)))
        move = self._run()
        # Deleting the row would discard the basis.
        highs.changeRowBounds(self.rows, -np.inf, np.inf)
        self.rows += 1
        return move

    def _run(self) -> Floats | None:
        for _ in range(2):
            self.highs.run()
            status = self.highs.getModelStatus().name
            if status == "kOptimal":
                columns = np.array(self.highs.getSolution().col_value).clip(self.state[1], self.state[2])
                return np.asarray(self.directions @ columns.reshape(len(self.directions), -1))
            if status in {"kInfeasible", "kUnboundedOrInfeasible"}:
                return None
            self.highs.clearSolver()
        raise RuntimeError(f"HiGHS could not solve a linear programme, even from a cold start: {status}.")
