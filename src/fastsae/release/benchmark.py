"""Benchmarking: the smallest change to a table of estimates that makes it agree with sets of controls."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, Mask, sum_by
from fastsae.data.errors import DataError, Naming, listed, notes_where
from fastsae.data.keys import Keys, require_unique, row_keys
from fastsae.data.matching import as_text, locate, match
from fastsae.data.options import check_choice
from fastsae.data.results import error_columns
from fastsae.data.sources import Source, TableLike, open_source
from fastsae.data.table import Table
from fastsae.data.totals import Totals
from fastsae.release.benchmark_arrays import METHODS, TOLERANCE, Controls, benchmark_arrays
from fastsae.release.given import unwrapped, warn_of_stale_grade, whole_table

_ERRORS = ("mse", "variance")


def benchmark(
    estimates: TableLike,
    controls: Sequence[TableLike] | TableLike,
    *,
    size: str | Totals | None = None,
    method: str = "ratio",
    tolerance: float = TOLERANCE,
) -> pd.DataFrame:
    """Adjust the column `estimate` so that it meets every control at once, and add the column `adjustment`.

    Each table of `controls` has some key columns of `estimates`, or none for a grand total, and `estimate`. The
    tables may be crossed or nested, and need not cover every row. With `size`, a column of `estimates` or the
    register's `Totals`, estimates and controls are means; without it they are totals.

    `method` shares out a gap: "ratio" in proportion to the estimates, "difference" equally, and "mse" in proportion
    to size × MSE. Rows whose `source` is "census" stay. The squared adjustment is added to `mse` or `variance`, and
    `cv`, `lower` and `upper` follow. Controls may contradict each other by the fraction `tolerance`.

    >>> import pandas as pd, fastsae as fs
    >>> table = pd.DataFrame({"province": ["a", "a", "b"], "estimate": [10.0, 30.0, 50.0]})
    >>> provinces = pd.DataFrame({"province": ["a", "b"], "estimate": [44.0, 45.0]})
    >>> fs.benchmark(table, [provinces]).estimate.round(9).tolist()
    [11.0, 33.0, 45.0]
    """
    check_choice("method", method, METHODS)
    if isinstance(tolerance, bool) or not isinstance(tolerance, Real) or not 1e-13 <= tolerance <= 0.01:
        raise DataError(f"tolerance is {tolerance!r}. Give a fraction from 1e-13 to 0.01.")
    if not isinstance(size, str | Totals | None):
        raise DataError(f"size is a {type(size).__name__}. Give the name of a column of the estimates, or fs.Totals.")
    given = list(controls) if isinstance(controls, list | tuple) else [controls]
    if not given:
        raise DataError("There are no controls. Give a list of tables, each with key columns and 'estimate'.")
    estimates = unwrapped(estimates)
    source = open_source(estimates, "the estimates")
    error = next((name for name in _ERRORS if name in source.names), None)
    if method == "mse" and error is None:
        raise DataError(f"method='mse' needs a column 'mse' or 'variance' in {source.name}.")
    tables = [_read_controls(each, number, source, size) for number, each in enumerate(given, 1)]
    names = list(dict.fromkeys(name for each in tables for name in each.keys.names))
    optional = [name for name in ("source", "adjustment") if name in source.names]
    sized_by = size.domain if isinstance(size, Totals) else [size]
    table = source.load(["estimate", error, *names, *sized_by, *optional])
    table.require_present(names)

    layout = Controls.of([(each.over(table), len(each.keys)) for each in tables], _sizes(table, size))
    covered = (layout.member >= 0).any(axis=0)
    counted = covered if layout.size is None else covered & (layout.size > 0)
    estimate = _needed(table, "estimate", table.numbers("estimate", missing=True), counted)
    mse = None if error is None else table.numbers(error, missing=True, sign="not negative")
    fixed = _census(table)
    if method == "mse" and error is not None and mse is not None:
        _needed(table, error, mse, counted & ~fixed)
    labels = [(each, row) for each in tables for row in range(len(each.keys))]
    target = np.concatenate([each.estimate for each in tables]) * layout.sizes
    with Naming("the controls", control=lambda c: labels[c][0].label(labels[c][1]), domain=table.label) as naming:
        found = benchmark_arrays(estimate, layout, target, method, mse, fixed, tolerance)
    naming.warn(notes_where(~covered, "domain", "No control covers {} of the estimates: left unchanged.") + found.notes)

    earlier = table.numbers("adjustment", missing=True) if "adjustment" in optional else 0.0
    values = {"estimate": found.estimate}
    if error is not None and mse is not None:
        updated = error_columns(found.estimate, mse + found.adjustment**2, error)
        values = {name: column for name, column in updated.items() if name in source.names}
    warn_of_stale_grade(source, "benchmarking")
    return whole_table(estimates, source, names).assign(**values, adjustment=earlier + found.adjustment)


@dataclass(frozen=True, eq=False)
class _ControlTable:
    number: int
    table: Table
    keys: Keys
    estimate: Floats

    def label(self, row: int) -> str:
        return f"{self.keys.label(row)} (table {self.number})"

    def over(self, estimates: Table) -> Codes:
        """The control of each row of the estimates, or -1."""
        if not self.keys.names:
            return np.zeros(len(estimates), np.intp)
        found = locate(list(self.keys.data.values()), [estimates[name] for name in self.keys.names])
        empty = np.flatnonzero(np.bincount(found + 1, minlength=len(self.keys) + 1)[1:] == 0)
        if len(empty):
            culprits = listed(empty, lambda row: f"{self.keys.label(row)} (a gap of {self.estimate[row]:,.10g})")
            raise DataError(
                f"In {self.table.name}, no domain of {estimates.name} lies under {culprits}. "
                "Correct the code, or drop the control."
            )
        return found


def _read_controls(given: TableLike, number: int, estimates: Source, size: str | Totals | None) -> _ControlTable:
    source = open_source(unwrapped(given), f"table {number} of the controls")
    source.require(["estimate"])
    names = list(source.names)
    if "cv" in names:  # an estimator's own table, which starts with its keys
        names = names[: names.index("estimate")]
    names = [name for name in names if name not in ("estimate", size, *_ERRORS)]
    if unknown := [name for name in names if name not in estimates.names]:
        raise DataError(
            f"In {source.name}, column {listed(unknown, repr)} is taken as a key, and is not in {estimates.name}. "
            "Add it there, or drop it here."
        )
    table = source.load([*names, "estimate"])
    keys = row_keys(table, names).copy()
    require_unique(table, names, "Give one row for each control.")
    return _ControlTable(number, table, keys, table.numbers("estimate"))


def _sizes(table: Table, size: str | Totals | None) -> Floats | None:
    if not isinstance(size, Totals):
        return None if size is None else table.numbers(size, sign="not negative")
    domain, keys = size.domains
    require_unique(table, keys.names, "With Totals as the size, give one row for each of their domains.")
    return sum_by(domain, size.size, len(keys))[match(table, keys, size.name, "Correct the codes.")]


def _needed(table: Table, name: str, values: Floats, needed: Mask) -> Floats:
    if (lacking := np.isnan(values) & needed).any():
        table.reject(name, lacking, "is missing", "A control covers it: estimate every domain first, with a model.")
    return values


def _census(table: Table) -> Mask:
    if "source" not in table.data:
        return np.zeros(len(table), np.bool_)
    return np.asarray(as_text(table["source"]).to_numpy(zero_copy_only=False) == "census")
