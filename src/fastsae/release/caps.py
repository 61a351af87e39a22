"""Caps: the areas of a parent may not add up to more than the parent."""

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Codes
from fastsae.data.errors import DataError
from fastsae.data.keys import require_unique, row_keys
from fastsae.data.matching import match
from fastsae.data.options import Names, names_of
from fastsae.data.results import error_columns
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.release.caps_factors import Nesting, cap_factors
from fastsae.release.given import unwrapped, warn_of_stale_grade, whole_table


def cap(estimates: TableLike, limits: TableLike, *, parent: str, by: Names | None = None) -> pd.DataFrame:
    """Scale down the areas that together exceed their parent's limit, and leave the others as they are.

    Both tables have the columns `parent`, `by` and `estimate`; each value of `by`, such as an industry, is a problem
    of its own. An area that straddles parents has a list of them in its cell. The factors f minimise Σ θ·(f − 1)², so
    that for every set of parents the areas wholly within it add to no more than its limits. For one parent, f is its
    limit over its areas' sum.

    Returns the table given, with `estimate` adjusted and the column `factor`. The squared adjustment is added to
    `mse` or `variance`, and `cv`, `lower` and `upper` follow.

    >>> import pandas as pd, fastsae as fs
    >>> areas = pd.DataFrame({"province": ["QC", ["QC", "ON"], "ON"], "estimate": [50.0, 20.0, 60.0]})
    >>> limits = pd.DataFrame({"province": ["QC", "ON"], "estimate": [40.0, 100.0]})
    >>> fs.cap(areas, limits, parent="province").factor.tolist()
    [0.8, 1.0, 1.0]
    """
    if not isinstance(parent, str):
        raise DataError("parent takes one column name. Give the other key columns as `by`.")
    names = names_of((*names_of(by), parent))
    estimates = unwrapped(estimates)
    source = open_source(estimates, "the estimates")
    table = source.load([*names, "estimate", *source.names])
    if "factor" in table.data:
        raise DataError(f"In {table.name}, there is a column 'factor' already. Rename it.")
    bounds = open_source(unwrapped(limits), "the limits").load([*names, "estimate"])
    keys = row_keys(bounds, names)
    require_unique(bounds, names, "Give one limit for each.")
    estimate, limit = (each.numbers("estimate", sign="not negative") for each in (table, bounds))
    area, pairs = _pairs(table.select(names), parent)
    where = match(pairs, keys, bounds.name, "Give every parent a limit.")
    factor = cap_factors(estimate, limit, Nesting.of(area, where, len(table)))

    capped = estimate * factor
    result = whole_table(estimates, source, names).copy()
    if (factor < 1).any():
        warn_of_stale_grade(source, "capping")
    for name in [name for name in ("variance", "mse") if name in table.data][-1:]:
        error = table.numbers(name, missing=True, sign="not negative") + (capped - estimate) ** 2
        for column, values in error_columns(capped, error, name).items():
            if column in table.data:
                result[column] = np.where(factor < 1, values, table.floats(column))
    result["estimate"], result["factor"] = capped, factor
    return result


def _pairs(table: Table, parent: str) -> tuple[Codes, Table]:
    """A row for each area and each of its parents, and the area that it came from."""
    column = table[parent]
    if column.dtype != object and not isinstance(column.dtype, pd.ArrowDtype):
        return np.arange(len(table)), table
    spread = pd.Series(column, copy=False).explode()
    area = spread.index.to_numpy(np.intp)
    return area, table.take(area).with_columns({parent: columns.from_series(spread)})
