"""A linear programme over the moves of a table: changes to some cells that leave every line adding up."""

import math
from collections.abc import Sequence

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, order_by
from fastsae.release.confidentiality.layout import Layout

# The solver works in units near the size of the move asked for. Limits are cut to this many units: the cut can only
# lose moves, and it keeps cells of billions from swamping the digits of a cell of units.
_REACH = 2.0**14

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_unscaled_solution_strategy": 0,
    "simplex_initial_condition_check": False,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "primal_feasibility_tolerance": 1e-9,
}


def unit_for(size: float) -> float:
    """A power of two loses no digits, and a coarse one seldom changes the model's limits."""
    return float(16.0 ** math.floor(math.log2(size) / 4))


class Programme:
    """One HiGHS model, re-solved from its last basis.

    It has a column for each of `cells` in each of `directions`: (1, -1) parts a move into its rise and its fall.
    """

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

    def cheapest(self, cost: Floats, room: Floats, raised: Sequence[int], need: float) -> Floats | None:
        """The move within ±`room` that raises the sum of some cells by `need` at the least Σ cost·|move|, if any.

        The model must have both directions.
        """
        unit, place = unit_for(need), self.place[list(raised)]
        lower, upper = np.zeros((2, len(self.cells))), np.minimum([room / unit] * 2, _REACH)
        if len(place) == 1:
            lower[0, place] = upper[0, place] = need / unit
            upper[1, place] = 0
        self._set(np.concatenate([cost, cost]), lower.ravel(), upper.ravel())
        if len(place) == 1:
            return self._run(unit)
        columns = np.concatenate([place, place + len(self.cells)])
        self.highs.addRow(need / unit, need / unit, len(columns), columns, np.repeat(self.directions, len(place)))
        move = self._run(unit)
        # Deleting the row would discard the basis.
        self.highs.changeRowBounds(self.rows, -np.inf, np.inf)
        self.rows += 1
        return move

    def furthest(self, room: Floats, raised: Sequence[int], size: float) -> Floats | None:
        """The move within ±`room` that raises the sum of some cells most, exact for a move of about `size`."""
        unit, cost = unit_for(size), np.zeros(len(self.cells))
        cost[self.place[list(raised)]] = -1
        upper = np.minimum(room / unit, _REACH)
        self._set(cost, -upper, upper)
        return self._run(unit)

    def _set(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        changed = self.columns[cost != self.state[0]]
        self.highs.changeColsCost(len(changed), changed, cost[changed])
        changed = self.columns[(lower != self.state[1]) | (upper != self.state[2])]
        self.highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self.state[:] = cost, lower, upper

    def _run(self, unit: float) -> Floats | None:
        for _ in range(2):
            self.highs.run()
            status = self.highs.getModelStatus().name
            if status == "kOptimal":
                columns = np.fromiter(self.highs.getSolution().col_value, np.float64, len(self.columns))
                columns = columns.clip(self.state[1], self.state[2])
                return np.asarray(unit * self.directions @ columns.reshape(len(self.directions), -1))
            if status in {"kInfeasible", "kUnboundedOrInfeasible"}:
                return None
            self.highs.clearSolver()
        raise RuntimeError(f"HiGHS could not solve a linear programme, even from a cold start: {status}.")
