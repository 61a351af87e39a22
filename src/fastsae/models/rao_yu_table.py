"""A long table of direct estimates, a row for each domain and period, read into a dense `Panel`."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastsae.data.arrays import Codes, Floats
from fastsae.data.errors import DataError, Naming
from fastsae.data.keys import Keys, code, require_unique, row_keys
from fastsae.data.options import MAX_CELLS, Names, names_of
from fastsae.data.periods import code_periods
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.data.terms import Formula, Terms, model_matrix
from fastsae.models.rao_yu_fit import Panel, sampling_blocks

Correlation: TypeAlias = float | Sequence[float] | Floats | None


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the table's rows lie in the grid of domains and periods. `keys` has each row's own.

    `cell` is each row's place in the flattened grid. With `in_order`, the rows fill the grid from first to last.
    """

    keys: Keys
    cell: Codes
    domains: int
    periods: int
    in_order: bool

    def to_grid(self, values: Floats) -> Floats:
        """Values (..., rows) as (..., domains, periods), NaN where there is no row. It may be a view."""
        if not self.in_order:
            grid = np.full((*values.shape[:-1], self.domains * self.periods), np.nan)
            grid[..., self.cell] = values
            values = grid
        return values.reshape(*values.shape[:-1], self.domains, self.periods)

    def to_rows(self, grid: NDArray[Any]) -> NDArray[Any]:
        """Each row's value. It may be a view."""
        return grid.ravel() if self.in_order else grid.ravel()[self.cell]


@dataclass(frozen=True, eq=False)
class PanelTable:
    table: Table
    layout: Grid
    panel: Panel
    terms: Terms
    groups: Keys
    naming: Naming


def read_panel(
    formula: Formula,
    data: TableLike,
    variance: str,
    domain: Names,
    time: str,
    model_group: Names | None,
    correlation: Correlation,
    covariance: Names | None,
) -> PanelTable:
    group_names = names_of(model_group)
    names = names_of(names_of(domain, "domain") + group_names)
    if not isinstance(time, str) or time in names:
        raise DataError(f"time is {time!r}. Name one column, which is not part of domain or model_group.")
    if correlation is not None and covariance is not None:
        raise DataError("Give correlation or covariance, not both.")
    lags = list(covariance) if isinstance(covariance, list | tuple) else list(names_of(covariance))
    wanted = [formula.response, *formula.covariates, *names, time, variance, *names_of(lags)]
    table = open_source(data, "the panel").load(wanted)
    domain_code, domains = code(table, names)
    layout = _layout(table, names, time, domain_code, len(domains))
    group, groups = domains.coarsen(group_names)
    x, terms = model_matrix(formula, table)
    y = table.numbers(formula.response, missing=True)
    psi = table.numbers(variance, missing=True, sign="not negative")
    if np.isnan(psi).any() and (lacking := np.isnan(psi) & ~np.isnan(y)).any():
        table.reject(variance, lacking, "is missing", "Smooth the variances, or leave the direct estimate missing too.")
    y = layout.to_grid(y.copy())
    blocks = sampling_blocks(layout.to_grid(psi), correlation_by_lag(correlation, layout.periods))
    for lag, name in enumerate(lags[: layout.periods - 1], 1):
        _fill_lag(blocks, lag, table, name, layout, y)
    naming = Naming(table.name, domain=domains.label, group=groups.label, term=terms.label, row=layout.keys.label)
    panel = Panel(y, layout.to_grid(x), blocks, group, len(groups), formula.intercept)
    return PanelTable(table, layout, panel, terms, groups, naming)


def _layout(table: Table, names: tuple[str, ...], time: str, domain: Codes, domains: int) -> Grid:
    period, periods = code_periods(table, time)
    if domains * periods.span**2 > MAX_CELLS:
        raise DataError(
            f"In {table.name}, {domains:,} domains over the {periods.span:,} periods that column {time!r} spans need "
            f"more than {MAX_CELLS:,} covariances. Check how the periods are coded, or keep only the latest."
        )
    cell = domain * periods.span + period
    rising = bool((cell[1:] > cell[:-1]).all())
    if not rising and np.bincount(cell).max() > 1:
        require_unique(table, [*names, time], "Give one row for each domain and period.")
    in_order = rising and len(cell) == domains * periods.span
    return Grid(row_keys(table, [*names, time]).copy(), cell, domains, periods.span, in_order)


def correlation_by_lag(correlation: Correlation, periods: int) -> Floats:
    """The correlations at lags 0 to periods − 1. Those beyond a list are zero."""
    given: Any = 0.0 if correlation is None else correlation
    values = [given] if isinstance(given, Real | str) or not np.iterable(given) else list(given)
    if not all(isinstance(value, Real) and -1 < float(value) < 1 for value in values):
        raise DataError(
            f"correlation is {correlation!r}. Give a number, or a list that starts at lag 1, strictly between -1 and "
            "1: otherwise the sampling covariance is not positive definite."
        )
    if isinstance(given, Real):
        return np.asarray(float(given) ** np.arange(periods))
    return np.array([1.0, *values, *[0.0] * periods][:periods], dtype=np.float64)


def _fill_lag(blocks: Floats, lag: int, table: Table, name: str, layout: Grid, y: Floats) -> None:
    """Put in the column that holds each row's covariance with the period `lag` before."""
    values = layout.to_grid(table.numbers(name, missing=True))
    lacking = np.zeros(y.shape, np.bool_)
    lacking[:, lag:] = np.isnan(values[:, lag:]) & ~np.isnan(y[:, lag:] + y[:, :-lag])
    if lacking.any():
        cure = "Both periods have a direct estimate: give their covariance, or 0 if their samples are independent."
        table.reject(name, layout.to_rows(lacking), "is missing", cure)
    t = np.arange(lag, layout.periods)
    blocks[:, t, t - lag] = blocks[:, t - lag, t] = values[:, lag:]
