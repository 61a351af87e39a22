"""Raking: survey weights scaled to known counts, one classification after another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastsae.data.errors import DataError
from fastsae.data.sources import TableLike, open_source
from fastsae.survey.ipf_fit import ipf_arrays
from fastsae.survey.margins import MAX_CYCLES, check_cycles, check_tolerance
from fastsae.survey.margins_agreement import cell_overlaps, reconcile
from fastsae.survey.margins_tables import listed_margins, place_rows, read_margin

RAKE_TOL = 1e-11


def rake(
    sample: TableLike, margins: Sequence[TableLike], *, weight: str, cycles: int | None = None, tol: float = RAKE_TOL
) -> "pd.Series[float]":
    """The weights, scaled to each margin in turn until all are met to the fraction `tol`, or for `cycles` cycles.

    A margin is a long table: `count`, and key columns that the sample has too. After a set number of cycles only
    the last margin is sure to be met. The result has the sample's index. A weight of zero stays zero.

    >>> import pandas as pd, fastsae as fs
    >>> sample = pd.DataFrame({"sex": list("ffmm"), "age": [1, 2, 1, 2], "w": 10})
    >>> by_sex = pd.DataFrame({"sex": ["f", "m"], "count": [30, 10]})
    >>> by_age = pd.DataFrame({"age": [1, 2], "count": [24, 16]})
    >>> fs.rake(sample, [by_sex, by_age], weight="w").round(9).tolist()
    [18.0, 12.0, 6.0, 4.0]
    """
    check_tolerance("tol", tol)
    if cycles is not None:
        check_cycles("cycles", cycles)
    if not isinstance(weight, str):
        raise DataError(f"weight must be the name of a column, not {type(weight).__name__}.")
    known = [read_margin(margin, name) for name, margin in listed_margins(margins).items()]
    table = open_source(sample, "the sample").load([weight, *(name for m in known for name in m.keys.names)])
    weights = table.numbers(weight, sign="not negative")
    rows = np.flatnonzero(weights)
    if not len(rows):
        raise DataError(f"In {table.name}, column {weight!r} is zero in every row. Name the survey weight.")
    layout, target, naming = place_rows(table if len(rows) == len(table) else table.take(rows), known)
    with naming:
        target, notes = reconcile(layout, cell_overlaps(layout), target, [margin.name for margin in known], tol)
        fit = ipf_arrays(weights[rows], layout, target, tol, cycles or MAX_CYCLES)
    naming.warn(notes + (fit.notes if cycles is None else []))
    raked = np.zeros(len(table))
    raked[rows] = fit.table
    return pd.Series(raked, index=table.index, name=weight, copy=False)
