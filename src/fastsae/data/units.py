"""A sample matched to its register: what every unit-level estimator starts from."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, sum_by
from fastsae.data.errors import Naming, Note, notes_where
from fastsae.data.matching import match
from fastsae.data.options import Names, names_of
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.data.terms import Formula, Terms, model_matrix
from fastsae.data.totals import Cells, Totals, totals_for


@dataclass(frozen=True)
class Units:
    """Sampled units at array level: the response, covariates (terms, units), size E, and the cell of each."""

    y: Floats
    x: Floats
    size: Floats
    cell: Codes
    intercept: bool = True


@dataclass(frozen=True)
class Coverage:
    """How far the sample covers each cell: its `n` units of positive size, their ΣE·y, and whether they are all."""

    n: Codes
    observed: Floats
    whole: Mask
    notes: list[Note]


def coverage(units: Units, cells: Cells) -> Coverage:
    n = np.bincount(units.cell[units.size > 0], minlength=len(cells))
    same_size = np.abs(sum_by(units.cell, units.size, len(cells)) - cells.size) <= 1e-9 * cells.size
    notes = notes_where(
        n > cells.count,
        "cell",
        "The sample has more units than the register in {}. Check that both files give a unit the same domain.",
    )
    whole = same_size & ((n == cells.count) | np.isnan(cells.count))
    return Coverage(n, sum_by(units.cell, units.size * units.y, len(cells)), whole, notes)


@dataclass(frozen=True)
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
