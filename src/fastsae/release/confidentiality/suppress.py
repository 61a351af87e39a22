"""Cell suppression for a table of totals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from fastsae.data import columns
from fastsae.data.arrays import Codes
from fastsae.data.columns import Column
from fastsae.data.errors import DataError, Naming
from fastsae.data.results import frame
from fastsae.data.sources import TableLike, open_source
from fastsae.release.confidentiality.cell_tables import given_status
from fastsae.release.confidentiality.contributions import ANONYMOUS, Contributions
from fastsae.release.confidentiality.hierarchy import cell_keys, dimension_names, read_dimension
from fastsae.release.confidentiality.layout import lay_out
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.pattern import STATUSES, find_pattern
from fastsae.release.confidentiality.results import Suppression, cell_columns, union_table
from fastsae.release.confidentiality.rules import USUAL_RULE, Rule, Rules, check_prior


def suppress(
    records: TableLike,
    *,
    value: str,
    contributor: str,
    dimensions: Mapping[str, Mapping[Any, Sequence[Any]] | None],
    rule: Rule | Sequence[Rule] | None = USUAL_RULE,
    min_contributors: int | None = None,
    prior: float = 1.0,
    fixed: TableLike | None = None,
    unpublished: TableLike | None = None,
    audit: bool = True,
) -> Suppression:
    """Add up records into a table, and choose the cells to hide so that no contributor is given away.

    `dimensions` maps each column to its hierarchy, {parent: [children]}, or to None for one "Total" over its codes.
    A record with no `contributor` is anonymous: it hides others and needs no protection. A cell is sensitive under
    any `rule`, or with fewer than `min_contributors`. Readers are taken to know each cell within ±`prior` × its value.

    `fixed` lists cells and the `status` that an earlier release gave them. `unpublished` lists cells that never
    appear, which are the first used to protect others. `lower` and `upper` are the narrowest range that a reader
    can work out. A pattern that fails this audit is an error.

    >>> import fastsae as fs, pandas as pd
    >>> records = pd.DataFrame({"firm": list("abcdefg"), "town": list("NSSSWWW"), "sales": [50, 9, 8, 7, 40, 30, 20]})
    >>> fs.suppress(records, value="sales", contributor="firm", dimensions={"town": {"All": list("NSW")}}).cells
      town  value  sensitivity     status  lower  upper
    0  All  164.0       -66.50  published  164.0  164.0
    1    N   50.0         7.50    primary   26.0   74.0
    2    S   24.0        -5.65  secondary    0.0   48.0
    3    W   90.0       -14.00  published   90.0   90.0
    """
    rules, names = Rules.of(rule, min_contributors), dimension_names(dimensions)
    check_prior(prior)
    if not isinstance(value, str) or not isinstance(contributor, str):
        raise DataError("value and contributor each need the name of one column of the records.")
    table = open_source(records, "the records").load([*names, value, contributor])
    axes = [read_dimension(name, dimensions[name], table) for name in names]
    layout, inner_cell = lay_out([axis.hierarchy for axis in axes], [axis.leaves(table) for axis in axes])
    contributions = Contributions.of(inner_cell, number_contributors(table[contributor]), table.numbers(value), rules)
    given = given_status(layout, axes, fixed, unpublished)

    keys = cell_keys(axes, layout.codes)
    with Naming("the table", cell=keys.label) as naming:
        pattern = find_pattern(layout, contributions, given, audit=audit)
    naming.warn(pattern.notes)
    status = columns.words(STATUSES, pattern.status)
    cells = frame(keys.data, cell_columns(pattern.value, pattern.sensitivity, status, prior * pattern.reach))
    found = pattern.unions
    unions = union_table(keys, np.arange(len(found.cells)), Lists.of(found.cells), found.sensitivity)
    return Suppression(tuple(names), cells, unions, str(rules), float(prior), bool(audit))


def number_contributors(column: Column) -> Codes:
    """Contributors by the rank of their code, which no order of the records changes. A blank code is anonymous."""
    anonymous = columns.missing(column)
    if anonymous.all():
        return np.full(len(column), ANONYMOUS, np.intp)
    array = columns.decoded(columns.to_arrow(column))
    if columns.is_text(array):
        # Stray spaces would split one contributor into two, who would then seem to hide each other.
        array = pc.utf8_trim_whitespace(array)
        anonymous = anonymous | pc.equal(array, "").fill_null(True).to_numpy(zero_copy_only=False)
    rank = pc.rank(array, tiebreaker="dense").to_numpy().astype(np.intp)
    return np.where(anonymous, ANONYMOUS, rank - 1)
