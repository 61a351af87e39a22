"""A sample matched to its register: what every unit-level estimator starts from."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fastsae._core import groups as kernel
from fastsae.data.arrays import Codes, Floats, Mask, sum_by
from fastsae.data.errors import Naming, Note, notes_where
from fastsae.data.matching import match
from fastsae.data.options import Names, names_of
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.data.terms import Formula, Terms, model_matrix
from fastsae.data.totals import Cells, Totals, totals_for


@dataclass(frozen=True, eq=False)
class Units:
    """Sampled units at array level: the response, covariates (terms, units), size E, and the cell of each."""

    y: Floats
    x: Floats
    size: Floats
    cell: Codes
    intercept: bool = True


@dataclass(frozen=True, eq=False)
class Coverage:
    """How far the sample covers each cell: its `n` units of positive size, their ΣE·y, and whether they are all.

    `exact` is that sum where they are, and NaN elsewhere. `census` lists the domains sampled whole.
    """

    n: Codes
    observed: Floats
    whole: Mask
    exact: Floats
    domain_n: Codes
    census: Codes
    notes: list[Note]


def coverage(units: Units, cells: Cells) -> Coverage:
    n, whole, (observed, exact) = (
        np.zeros(len(cells), np.intp),
        np.empty(len(cells), np.bool_),
        np.zeros((2, len(cells))),
    )
    over = kernel.cover(
        units.cell, units.size, units.y, cells.count, cells.size, n, observed, whole.view(np.uint8), exact
    )
    text = "The sample has more units than the register in {}. Check that both files give a unit the same domain."
    notes = notes_where(n > cells.count, "cell", text) if over else []
    domain_n = n if len(cells) == cells.domains else sum_by(cells.domain, n, cells.domains).astype(np.intp)
    return Coverage(n, observed, whole, exact, domain_n, cells.all_of(whole).nonzero()[0], notes)


@dataclass(frozen=True, eq=False)
class Matched:
    """The arrays of a sample and its register, with the tables and keys that name their rows."""

    table: Table
    terms: Terms
    totals: Totals
    units: Units
    cells: Cells

    @property
    def naming(self) -> Naming:
        return Naming(
            self.table.name,
            unit=self.table.label,
            cell=self.totals.keys.label,
            domain=self.totals.domains[1].label,
            group=self.totals.groups[1].label,
            term=self.terms.label,
        )


def match_sample(
    formula: Formula,
    sample: TableLike,
    register: TableLike | Totals,
    *,
    domain: Names,
    model_group: Names | None,
    size: str | None,
    also: Iterable[str | None] = (),
    workers: int | None = None,
    executor: Executor | None = None,
) -> Matched:
    """Read and check a sample, with the columns `also`, then sum the register and match the two by key."""
    domains, groups = names_of(domain, "domain"), names_of(model_group)
    wanted = [formula.response, *formula.covariates, *domains, *groups, size, *also]
    table = open_source(sample, "the sample").load(wanted)
    y = table.numbers(formula.response)
    x, terms = model_matrix(formula, table)
    sizes = np.ones(len(table)) if size is None else table.numbers(size, sign="not negative")
    totals = totals_for(register, terms, domains, groups, size, workers, executor)
    cell = match(table, totals.keys, totals.name, "Correct the codes, or add these units to the register.")
    return Matched(table, terms, totals, Units(y, x, sizes, cell, terms.intercept), totals.cells(terms))
