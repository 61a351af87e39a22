"""One table fitted to margins that agree, with the reason if it cannot be."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.data.errors import ConvergenceWarning, Fault, Note
from fastsae.survey.margins import MAX_CYCLES, Margins


@dataclass(frozen=True, eq=False)
class TableFit:
    """`notes` names the margin cells that are not met, the worst first."""

    table: Floats
    cycles: int
    converged: bool
    notes: list[Note]


def ipf_arrays(start: Floats, margins: Margins, target: Floats, tol: float, cycles: int = MAX_CYCLES) -> TableFit:
    """Fit the flat table `start`. A target above zero whose cells are all zero is a Fault."""
    fits = margins.fit(start[None], target[None], tol, cycles)
    table, used = fits.tables[0], int(fits.cycles[0])
    if fits.converged[0]:
        return TableFit(table, used, True, [])
    sums = fits.sums[0]
    if not np.isfinite(sums).all():
        raise Fault("the table or its sums are infinite. Correct the values, or use a larger unit.")
    if (starved := (sums == 0) & (target > 0)).any():
        raise Fault(
            "{} cannot be met: its cells are all zero, at the start or because another margin is. "
            "Merge the category with another, or give its cells a small count.",
            "margin",
            np.flatnonzero(starved),
        )
    error = divide(np.abs(sums - target), target, 0.0)
    worst = np.argsort(-error, kind="stable")[: max(np.count_nonzero(error > tol), 1)]
    text = (
        f"After {used:,} cycles the margins are not met, by up to {100 * error.max():.3g}%, at {{}}. "
        "If more cycles do not help, the zero cells leave no table with these margins: merge categories."
    )
    return TableFit(table, used, False, [Note(text, "margin", worst, ConvergenceWarning)])


def settle(start: Floats, margins: Margins, target: Floats, tol: float, change: float, cycles: int) -> TableFit:
    """Fit until no cell moves by the fraction `change` from one cycle to the next."""
    table, used, moving = start, 0, True
    while moving and used < cycles:
        fits = margins.fit(table[None], target[None], tol, 1)
        moving = not fits.converged[0] and bool((np.abs(fits.tables[0] - table) > change * table).any())
        table, used = fits.tables[0], used + int(fits.cycles[0])
    return TableFit(table, used, bool(fits.converged[0]), [])
