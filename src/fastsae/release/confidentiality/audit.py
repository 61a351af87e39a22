"""The audit of any suppression pattern."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastsae.data.arrays import Codes, Floats
from fastsae.data.columns import Column
from fastsae.data.errors import DataError, listed
from fastsae.data.keys import code, row_keys
from fastsae.data.results import frame
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.release.confidentiality.cell_tables import read_status
from fastsae.release.confidentiality.hierarchy import Dimension, cell_keys, dimension_names, read_dimension
from fastsae.release.confidentiality.layout import Layout, lay_out
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.pattern import Status
from fastsae.release.confidentiality.ranges import audit_ranges
from fastsae.release.confidentiality.results import Audit, Suppression, cell_columns, union_table
from fastsae.release.confidentiality.rules import check_prior


def audit(
    cells: TableLike | Suppression,
    *,
    dimensions: Mapping[str, Mapping[Any, Sequence[Any]] | None],
    prior: float = 1.0,
    unions: TableLike | None = None,
) -> Audit:
    """The narrowest range that a reader can work out for each hidden cell, and whether that protects it.

    `cells` has the dimensions, `value`, `sensitivity` and `status`. An inner cell without a row is known to be empty,
    and a margin without one is unpublished. `unions` lists sets of cells whose sum must be protected too: the
    dimensions, `union` (a name) and `sensitivity`. The result of `suppress` gives both.

    >>> import fastsae as fs, pandas as pd
    >>> cells = pd.DataFrame({"town": ["All", "N", "S"], "value": [74, 50, 24], "sensitivity": [0, 7.5, 0]})
    >>> cells["status"] = ["published", "primary", "published"]
    >>> fs.audit(cells, dimensions={"town": {"All": ["N", "S"]}}).safe
    False
    """
    names = dimension_names(dimensions)
    check_prior(prior)
    if isinstance(cells, Suppression):
        cells, unions = cells.cells, cells.unions if unions is None else unions
    table = open_source(cells, "the cells").load([*names, "value", "sensitivity", "status"])
    axes = [read_dimension(name, dimensions[name], table) for name in names]
    given, sensitive = table.numbers("value").copy(), table.numbers("sensitivity").copy()
    layout, cell, value = _tabulate(table, axes, given)
    rows = cell >= 0
    shown = read_status(table) == Status.PUBLISHED
    hidden, sensitivity = np.ones(len(layout), np.bool_), np.zeros(len(layout))
    hidden[cell[rows]], sensitivity[cell[rows]] = ~shown[rows], sensitive[rows]
    union_names, members, union_sensitivity = _read_unions(unions, layout, axes)

    ranges = audit_ranges(layout, value, sensitivity, hidden, members, union_sensitivity)
    values = cell_columns(given, sensitive, table["status"].copy(), np.where(rows, prior * ranges.reach[cell], 0.0))
    values["protected"] = np.where(rows, ranges.cell_protected[cell], sensitive <= 0)
    keys = cell_keys(axes, layout.codes)
    listing = union_table(keys, union_names, members, union_sensitivity, ranges.union_protected)
    index = table.index if table.origin == "frame" else None
    return Audit(tuple(names), frame(row_keys(table, names).data, values, index), listing, float(prior))


def _tabulate(table: Table, axes: Sequence[Dimension], given: Floats) -> tuple[Layout, Codes, Floats]:
    """The table that the inner cells make, each row's cell in it (-1 for an empty margin), and the cells' values."""
    codes = np.array([axis.positions(table) for axis in axes])
    label = cell_keys(axes, codes).label
    _, first, count = np.unique(codes, axis=1, return_index=True, return_counts=True)
    if (count > 1).any():
        raise DataError(f"In {table.name}, {listed(first[count > 1], label)} has several rows. Give each cell one.")
    inner = np.all([axis.hierarchy.parts.sizes[row] == 0 for axis, row in zip(axes, codes, strict=True)], axis=0)
    if not inner.any():
        raise DataError(f"In {table.name}, every row is a margin. Give the inner cells too, hidden or not.")
    layout, inner_cell = lay_out([axis.hierarchy for axis in axes], list(codes[:, inner]))
    inner_value = given[inner][np.argsort(inner_cell)]
    cell, value, size = layout.find(list(codes)), layout.inner.sum(inner_value), layout.inner.sum(np.abs(inner_value))
    added = np.where(cell >= 0, value[cell], 0.0)
    if len(wrong := np.flatnonzero(np.abs(given - added) > 1e-9 * np.where(cell >= 0, size[cell], 0.0))):
        culprits = listed(wrong, lambda row: f"{label(row)} ({given[row]:,.10g}, not {added[row]:,.10g})")
        raise DataError(
            f"In {table.name}, margins are not the sum of their inner cells: {culprits}. "
            "Give every non-empty cell, hidden or not, with its unrounded value."
        )
    return layout, cell, value


def _read_unions(unions: TableLike | None, layout: Layout, axes: Sequence[Dimension]) -> tuple[Column, Lists, Floats]:
    """The names of the unions, their cells and their sensitivities."""
    if unions is not None:
        source = open_source(unions, "the unions")
        table = source.read(source.require([*(axis.name for axis in axes), "union", "sensitivity"]))
    if unions is None or not len(table):
        return np.zeros(0, np.intp), Lists.of([]), np.zeros(0)
    cell = layout.find([axis.positions(table) for axis in axes])
    if (cell < 0).any():
        table.reject(axes[0].name, cell < 0, "names an empty cell", "A union lists cells of the table.")
    union, names = code(table, ["union"])
    pairs = np.unique([union, cell], axis=1)
    sensitivity = np.full(len(names), -np.inf)
    np.maximum.at(sensitivity, union, table.numbers("sensitivity"))
    return names.data["union"], Lists.grouped(np.ascontiguousarray(pairs[0]), pairs[1], len(names)), sensitivity
