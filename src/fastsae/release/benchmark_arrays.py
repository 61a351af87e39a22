"""Benchmarking on arrays: θ + ΩW(W'ΩW)⁺(t − W'θ), with sparse matrices and for all controls at once.

Controls are held as totals, Σ size·θ over their domains. With A the domain × control matrix of zeros and ones and
reach = Ω·size, the adjustment is reach·Aλ, where (A'·diag(reach·size)·A)λ is the gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide
from fastsae.data.errors import Fault, Note, listed

METHODS = ("ratio", "difference", "mse")
TOLERANCE = 1e-9

# Crossed controls make the system singular. This much on its unit diagonal lets it be factored, and refinement then
# removes the error. What refinement cannot remove is the part of the gap that no adjustment could close.
_RIDGE = 1e-11
_REFINEMENTS = 40
_RAKING_STEPS = 200


@dataclass(frozen=True, eq=False)
class Controls:
    """Which domains lie under which controls. Controls are numbered through all their tables.

    `member` (tables, domains) holds a domain's control in each table, or -1. `starts` cuts the controls into tables.
    `size` is None where the estimates are totals. `incidence` is A', sparse.
    """

    member: Codes
    starts: Codes
    size: Floats | None
    incidence: Any

    @classmethod
    def of(cls, tables: Sequence[tuple[Codes, int]], size: Floats | None = None) -> "Controls":
        """Each table is (each domain's control or -1, the number of controls)."""
        from scipy import sparse

        starts = np.cumsum([0, *(count for _, count in tables)])
        member = np.array([np.where(codes < 0, -1, codes + starts[t]) for t, (codes, _) in enumerate(tables)])
        table, domain = np.nonzero(member >= 0)
        shape = starts[-1], member.shape[1]
        return cls(
            member, starts, size, sparse.csr_array((np.ones(len(domain)), (member[table, domain], domain)), shape)
        )

    def __len__(self) -> int:
        return int(self.starts[-1])

    def sums(self, values: Floats) -> Floats:
        """Plain sums over each control's domains: (..., domains) to (..., controls)."""
        return np.asarray(self.incidence @ values.T).T

    def totals(self, estimate: Floats) -> Floats:
        """Σ size·θ for each control. A domain of size zero adds nothing, though it has no mean."""
        return self.sums(estimate if self.size is None else np.where(self.size > 0, estimate * self.size, 0.0))

    @property
    def sizes(self) -> Floats:
        """What a control's total is divided by to give it in the estimates' own terms."""
        return np.ones(len(self)) if self.size is None else self.sums(self.size)


class Operator:
    """The linear adjustment for a fixed Ω, factored once. Threads may share it."""

    def __init__(self, controls: Controls, reach: Floats) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.controls, self.reach = controls, reach
        weight = reach if controls.size is None else reach * controls.size
        self.diagonal = controls.sums(weight)
        self._scale = divide(np.ones(len(controls)), np.sqrt(self.diagonal), 0.0)
        # The finest controls are eliminated first, which leaves little fill where the others cross or hold them.
        self._order = np.argsort(np.diff(controls.incidence.indptr), kind="stable")
        root = (sparse.diags_array(self._scale) @ controls.incidence @ sparse.diags_array(np.sqrt(weight)))[self._order]
        system = root @ root.T + _RIDGE * sparse.eye_array(len(controls))
        self._factor = splu(system.tocsc(), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def pull(self, gap: Floats) -> Floats:
        """Aλ (..., domains) for gaps (..., controls)."""
        pull, left, before = np.zeros((*gap.shape[:-1], len(self.reach))), gap, np.inf
        first = np.abs(gap * self._scale).max()
        for _ in range(_REFINEMENTS):
            scaled = left * self._scale
            worst = np.abs(scaled).max()
            if not 1e-14 * first < worst < 0.7 * before:
                break
            scaled[..., self._order] = self._factor.solve(scaled[..., self._order].T).T
            pull += (self.controls.incidence.T @ (scaled * self._scale).T).T
            left, before = gap - self.controls.totals(self.reach * pull), worst
        return pull

    def apply(self, estimate: Floats, target: Floats) -> Floats:
        """Estimates (domains) or a block of them (replicates, domains), moved to the totals `target`."""
        return np.asarray(estimate + self.reach * self.pull(target - self.controls.totals(estimate)))


@dataclass(frozen=True, eq=False)
class Benchmarked:
    """The adjusted estimates, how far each moved, and the `operator` that does the same to replicates of them."""

    estimate: Floats
    adjustment: Floats
    operator: Operator
    notes: list[Note]


def benchmark_arrays(
    estimate: Floats,
    controls: Controls,
    target: Floats,
    method: str = "ratio",
    mse: Floats | None = None,
    fixed: Mask | None = None,
    tolerance: float = TOLERANCE,
) -> Benchmarked:
    """Move the estimates, but for the `fixed` ones, until their totals are `target`. Faults are about "control".

    An estimate may be missing only if its size is zero or it is under no control. `method="mse"` needs `mse`.
    """
    size = 1.0 if controls.size is None else controls.size
    reach = np.abs(estimate) if method == "ratio" else np.ones(len(estimate))
    if method == "mse":
        reach = np.asarray(mse) * size
    free = (controls.member >= 0).any(axis=0) & (size > 0) & (True if fixed is None else ~fixed)
    operator = Operator(controls, np.where(free, reach, 0.0))
    moved, notes = operator.apply(estimate, target), []
    if (missed := _missed(controls, estimate, moved, target, tolerance)).any():
        raise _unmet(operator, estimate, moved, target, missed, tolerance)
    if method == "ratio":
        factor = divide(moved, estimate, 1.0)
        if (turned := np.flatnonzero(factor < -1e-12)).size:
            moved = _rake(estimate, operator, target, tolerance)
            text = "The linear adjustment would change the sign of the estimate for {}, so all were raked instead."
            notes = [Note(text, "domain", turned)]
        else:
            moved[factor < 0] = 0.0  # a control of zero, but for rounding
    return Benchmarked(moved, np.where(free, moved - estimate, 0.0), operator, notes)


def _missed(controls: Controls, estimate: Floats, moved: Floats, target: Floats, tolerance: float) -> Mask:
    scale = np.maximum(np.abs(target), controls.totals(np.abs(estimate)))
    # A control of zero still takes its share of the others' rounding error.
    return np.asarray(~(np.abs(target - controls.totals(moved)) <= tolerance * scale + 1e-15 * scale.max()))


def _rake(estimate: Floats, operator: Operator, target: Floats, tolerance: float) -> Floats:
    """θ·exp(±Aλ), by Newton's method: each step is the linear adjustment at the last point, kept within a factor e."""
    controls, free, moved = operator.controls, operator.reach > 0, estimate
    for _ in range(_RAKING_STEPS):
        step = np.where(free, operator.pull(target - controls.totals(moved)) * np.sign(estimate), 0.0)
        before, moved = moved, moved * np.exp(step / max(1.0, np.abs(step).max()))
        if not _missed(controls, estimate, moved, controls.totals(before), 1e-13).any():
            break
        operator = Operator(controls, np.where(free, np.abs(moved), 0.0))
    if (missed := _missed(controls, estimate, moved, target, tolerance)).any():
        which, gaps = _worst(controls, moved, target, missed)
        text = f"control {{}} cannot be met unless an estimate changes sign (a gap of {gaps}). "
        raise Fault(text + "Check the controls, or use method='difference'.", "control", which)
    return moved


def _worst(controls: Controls, moved: Floats, target: Floats, missed: Mask) -> tuple[Codes, str]:
    """The missed controls, the worst first, and their gaps in the estimates' own terms."""
    gap = divide(target - controls.totals(moved), controls.sizes)
    which = np.flatnonzero(missed)[np.argsort(-np.abs(gap[missed]), kind="stable")]
    return which, listed(gap[which], "{:,.6g}".format)


def _unmet(
    operator: Operator, estimate: Floats, moved: Floats, target: Floats, missed: Mask, tolerance: float
) -> Fault:
    controls = operator.controls
    if (stuck := missed & (operator.diagonal == 0)).any():
        which, gaps = _worst(controls, moved, target, stuck)
        text = (
            f"control {{}} is not met (a gap of {gaps}), and no estimate under it can move: each is a census, or has "
            "a value, size or MSE of zero. Correct the control, or use another method."
        )
        return Fault(text, "control", which)
    for pair in combinations(range(len(controls.member)), 2):
        if fault := _contradiction(operator, pair, estimate, target, tolerance):
            return fault
    which, gaps = _worst(controls, moved, target, missed)
    text = f"controls {{}} contradict each other: the nearest estimates leave gaps of {gaps}. Make the controls agree."
    return Fault(text, "control", which)


def _contradiction(
    operator: Operator, pair: tuple[int, int], estimate: Floats, target: Floats, tolerance: float
) -> Fault | None:
    """The worst case of some controls in one table and some in another that cover the same domains, and differ."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    controls, outside = operator.controls, len(operator.controls)
    # A domain joins its two controls. One that only one table covers can take up any gap, and joins it to `outside`.
    ends = controls.member[list(pair)][:, operator.reach > 0] % (outside + 1)
    graph = sparse.coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), (outside + 1, outside + 1))
    count, part = connected_components(graph, directed=False)
    table = np.repeat(np.arange(len(controls.member)), np.diff(controls.starts))
    sign = ((table == pair[0]) * 1.0 - (table == pair[1])) * (part[:-1] != part[-1])
    gap = np.abs(np.bincount(part[:-1], sign * (target - controls.totals(estimate)), count))
    wrong = gap > tolerance * np.bincount(part[:-1], np.abs(sign * target), count) / 2
    if not wrong.any():
        return None
    worst = np.argmax(gap * wrong)
    sides = [np.flatnonzero((part[:-1] == worst) & (table == each)) for each in pair]
    sizes = [1.0 if controls.size is None else controls.sizes[side].sum() for side in sides]
    first, second = (target[side].sum() / size for side, size in zip(sides, sizes, strict=True))
    few, many = sorted(sides, key=len)
    others = f" So do {wrong.sum() - 1:,} other sets of controls." if wrong.sum() > 1 else ""
    text = (
        f"controls {{}} contradict each other. Over the same domains, table {pair[0] + 1} comes to {first:,.10g} and "
        f"table {pair[1] + 1} to {second:,.10g}: a gap of {gap[worst] / sizes[0]:,.6g}.{others} Make the tables "
        "agree, or raise the tolerance if the gap is only rounding."
    )
    return Fault(text, "control", np.concatenate([few[:2], many, few[2:]]))
