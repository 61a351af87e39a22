"""Structure preserving estimation: an old cross-classification brought up to current margins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, sum_by
from fastsae.data.errors import DataError
from fastsae.data.keys import code
from fastsae.data.matching import match
from fastsae.data.options import Names, names_of
from fastsae.data.results import Made, Result, error_columns, frame, source_column
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.survey.design import Design, Sampling, checked_design
from fastsae.survey.margins import MAX_CYCLES, check_cycles, check_tolerance
from fastsae.survey.margins_tables import COUNT, Margin, key_names, listed_margins, place_rows, read_counts, read_margin
from fastsae.survey.spree_fit import SPREE_TOL, Structure, spree_arrays


@dataclass(frozen=True, eq=False, repr=False)
class SpreeResult(Result):
    """`cells` has the structure's keys, its `count` and the fitted `estimate`. `converged`: every margin is met."""

    cells: pd.DataFrame
    cycles: int
    converged: bool

    def _headline(self) -> str:
        return f"{super()._headline()}; margins {'met' if self.converged else 'not met'} after {self.cycles:,} cycles"


def spree(
    structure: TableLike,
    margins: Sequence[TableLike | Sequence[str]],
    *,
    domain: Names,
    sample: TableLike | None = None,
    design: Design | None = None,
    tol: float = SPREE_TOL,
    change: float | None = None,
    max_cycles: int = MAX_CYCLES,
    workers: int | None = None,
) -> SpreeResult:
    """Fit a census table to current margins, keeping its odds ratios, and add up the cells of each domain.

    `structure` and each margin are long tables: key columns and `count`. A margin given as a list of column names is
    estimated from `sample` and calibrated to the known margins; the variance is then a jackknife over the PSUs of
    `design`. It leaves out the bias of a structure that has changed, so no row is `reliable`.

    Fitting ends when every margin is within the fraction `tol`. With `change`, such as 0.001, it ends sooner: when no
    cell moves by that fraction in a cycle.

    >>> import pandas as pd, fastsae as fs
    >>> census = pd.DataFrame({"area": list("aabb"), "status": list("eueu"), "count": [90, 10, 180, 20]})
    >>> by_status = pd.DataFrame({"status": ["e", "u"], "count": [320, 80]})
    >>> by_area = pd.DataFrame({"area": ["a", "b"], "count": [150, 250]})
    >>> fs.spree(census, [by_status, by_area], domain=["area", "status"]).estimates.estimate.round(6).tolist()
    [120.0, 30.0, 200.0, 50.0]
    """
    check_tolerance("tol", tol)
    check_cycles("max_cycles", max_cycles)
    if change is not None:
        check_tolerance("change", change)
    names, given = names_of(domain, "domain"), listed_margins(margins)
    sampled = {j: names_of(m, "A sampled margin") for j, m in enumerate(given.values()) if isinstance(m, list | tuple)}
    if bool(sampled) != (sample is not None):
        raise DataError(
            "A sample and a margin to estimate from it go together. Give sample=, design= and a margin that is a list "
            "of column names, such as ['status', 'group'], or none of them."
        )
    known = {j: read_margin(margin, name) for j, (name, margin) in enumerate(given.items()) if j not in sampled}
    source = open_source(structure, "the structure")
    source.require([*names, *(n for m in known.values() for n in m.keys.names), *sum(sampled.values(), ())])
    table, counts = read_counts(source, key_names(source))
    if COUNT in names or not counts.any():
        raise DataError(f"In {table.name}, column {COUNT!r} must hold counts, some above zero, and not be a key.")

    # Cells are fitted in the order of their keys, so that the order of the rows cannot move a digit.
    position, cell_keys = code(table, key_names(source))
    order = np.argsort(position)
    rows = order[counts[order] > 0]
    cells = table.take(rows)
    for j, columns in sampled.items():
        keys = code(cells, columns)[1]
        known[j] = Margin(f"the sample's margin by {', '.join(columns)}", keys, np.zeros(len(keys)))
    every = [known[j] for j in range(len(known))]
    layout, target, naming = place_rows(cells, every)
    sampling, positions = _read_sample(sample, design, {j: known[j] for j in sampled}, table) if sampled else (None, {})
    cell_domain, domains = code(table, names)
    with naming:
        prepared = Structure.of(counts[rows], layout, target, list(sampled), [m.name for m in every], tol)
        by_domain = partial(sum_by, cell_domain[rows], count=len(domains))
        fit = spree_arrays(
            prepared, by_domain, sampling, positions, tol=tol, change=change, cycles=max_cycles, workers=workers
        )
    naming.warn(prepared.notes + fit.notes)

    made = np.full(len(domains), Made.SYNTHETIC)
    values = error_columns(fit.estimate, fit.variance, "variance")
    values |= {"source": source_column(made), "reliable": np.zeros(len(domains), np.bool_)}
    fitted = {COUNT: counts[order], "estimate": sum_by(position[rows], fit.cells.table, len(table))}
    estimates, state = frame(domains.data, values), fit.cells
    return SpreeResult("SPREE counts", names, estimates, frame(cell_keys.data, fitted), state.cycles, state.converged)


def _read_sample(
    sample: TableLike, design: Design | None, margins: dict[int, Margin], structure: Table
) -> tuple[Sampling, dict[int, Codes]]:
    design = checked_design(design)
    table = open_source(sample, "the sample").load(
        [*(n for m in margins.values() for n in m.keys.names), *design.columns]
    )
    owner, cure = f"the cells of {structure.name} above zero", "Merge the category with another, or correct the codes."
    return design.read(table), {j: match(table, margin.keys, owner, cure) for j, margin in margins.items()}
