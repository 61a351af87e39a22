"""Read users' tables that list cells: fixed ones, unpublished ones, a pattern to audit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Mask
from fastsae.data.errors import DataError
from fastsae.data.keys import code, number_rows
from fastsae.data.sources import Source, TableLike, open_source
from fastsae.data.table import Table
from fastsae.release.confidentiality.hierarchy import Dimension, cell_keys
from fastsae.release.confidentiality.layout import Layout
from fastsae.release.confidentiality.pattern import Status

SUPPRESSED_SYMBOL = "x"
_WORDS = {status.name.lower(): status for status in Status if status != Status.OPEN}
_WORDS[SUPPRESSED_SYMBOL] = Status.SUPPRESSED


def read_status(table: Table) -> Codes:
    """The column `status`, in any letter case."""
    which, keys = code(table, ["status"])
    status = np.array([_WORDS.get(str(word).strip().lower(), -1) for word in keys.data["status"]], np.intp)[which]
    if (status < 0).any():
        table.reject("status", status < 0, "is not a status", f"Use one of {', '.join(_WORDS)}.", show=True)
    return status


def require_one_status(table: Table, cell: Codes, status: Codes) -> None:
    """Refuse rows that give one cell different statuses. Rows of cell -1 do not count."""
    last = np.zeros(cell.max() + 2, np.intp)
    last[cell] = status
    if (clash := (cell >= 0) & (last[cell] != status)).any():
        twice = np.isin(cell, cell[clash])
        table.reject("status", twice, "differs for the same cell", "Give each cell one status.", show=True)


def given_status(
    layout: Layout, dimensions: Sequence[Dimension], fixed: TableLike | None, unpublished: TableLike | None
) -> Codes:
    """Each cell's status before the search. Listed cells that are empty need none."""
    given = np.full(len(layout), Status.OPEN, np.intp)
    names = [dimension.name for dimension in dimensions]
    if (source := _open(fixed, "the fixed cells", [*names, "status"])) is not None:
        table = source.read(source.require([*names, "status"]))
        if len(table):
            cell, status = layout.find([one.positions(table) for one in dimensions]), read_status(table)
            require_one_status(table, cell, status)
            given[cell[cell >= 0]] = status[cell >= 0]
    if (source := _open(unpublished, "the unpublished cells", names)) is not None:
        never = _listed(layout, dimensions, source)
        if len(clash := np.flatnonzero(never & (given == Status.PUBLISHED))):
            cells = cell_keys(dimensions, layout.codes).label
            raise DataError(f"{cells(clash[0])} is both unpublished and fixed as published. Take it off one list.")
        given[never] = Status.UNPUBLISHED
    return given


def _open(cells: TableLike | None, role: str, names: list[str]) -> Source | None:
    """A table, or a list of dicts, or of tuples in the order of `names`."""
    if not isinstance(cells, list | tuple):
        return None if cells is None else open_source(cells, role)
    if all(isinstance(cell, Mapping) for cell in cells):
        return open_source(pd.DataFrame(cells), role) if cells else None
    rows = [cell if isinstance(cell, list | tuple) else [cell] for cell in cells]
    if any(len(row) != len(names) for row in rows):
        raise DataError(f"Each of {role} needs {len(names)} entries: {', '.join(names)}.")
    return open_source(pd.DataFrame(rows, columns=names), role)


def _listed(layout: Layout, dimensions: Sequence[Dimension], source: Source) -> Mask:
    """The cells that a table lists. A dimension for which it has no column stands for all its codes."""
    axes = [axis for axis, one in enumerate(dimensions) if one.name in source.names] or [0]
    table = source.read(source.require(dimensions[axis].name for axis in axes))
    if not len(table):
        return np.zeros(len(layout), np.bool_)
    both = [np.concatenate([layout.codes[axis], dimensions[axis].positions(table)]) for axis in axes]
    number, _ = number_rows(both, len(layout) + len(table))
    return np.isin(number[: len(layout)], number[len(layout) :])
