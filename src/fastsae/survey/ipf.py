"""Iterative proportional fitting of an array."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsae.data.arrays import Floats
from fastsae.data.errors import DataError, Naming, listed
from fastsae.data.options import check_cells
from fastsae.data.results import Summarised
from fastsae.survey.ipf_fit import ipf_arrays
from fastsae.survey.margins import MAX_CYCLES, Margins, check_cycles, check_tolerance
from fastsae.survey.margins_agreement import array_overlaps, reconcile


@dataclass(frozen=True, eq=False, repr=False)
class IpfResult(Summarised):
    """The fitted `table`, the `cycles` that it took, and whether every margin is met."""

    table: Floats
    cycles: int
    converged: bool
    _axes: list[tuple[int, ...]]
    _target: Floats

    @property
    def margins(self) -> pd.DataFrame:
        """A row for each margin cell: the margin's axes, the cell's position in C order, `target` and `fitted`."""
        every = set(range(self.table.ndim))
        sums = [np.ravel(self.table.sum(tuple(every - set(kept)))) for kept in self._axes]
        sizes = [len(part) for part in sums]
        return pd.DataFrame(
            {
                "margin": np.repeat([str(kept) for kept in self._axes], sizes),
                "cell": np.concatenate([np.arange(size) for size in sizes]),
                "target": self._target,
                "fitted": np.concatenate(sums),
            }
        )

    def _headline(self) -> str:
        shape, state = " × ".join(map(str, self.table.shape)), "met" if self.converged else "not met"
        return f"Iterative proportional fit of a {shape} table: margins {state} after {self.cycles:,} cycles"

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Margins": self.margins}


def ipf(
    array: ArrayLike, margins: Mapping[Any, ArrayLike], *, tol: float = 1e-8, max_cycles: int = MAX_CYCLES
) -> IpfResult:
    """Scale an array to each margin in turn, until every margin cell is within the fraction `tol` of its target.

    `margins` maps the axes that a margin keeps to its values, whose dimensions are in the order of those axes.
    Margins may overlap. Zero cells stay zero, and the odds ratios that no margin fixes stay as they were.

    >>> import fastsae as fs
    >>> fit = fs.ipf([[1, 1], [1, 1]], {(0,): [30, 10], (1,): [24, 16]})
    >>> fit.table.round(9).tolist(), fit.cycles, fit.converged
    ([[18.0, 12.0], [6.0, 4.0]], 1, True)
    """
    check_tolerance("tol", tol)
    check_cycles("max_cycles", max_cycles)
    start = _counts(array, "the array")
    if not start.ndim:
        raise DataError("The array is a single number. Give an array with at least one axis.")
    if not isinstance(margins, Mapping) or not margins:
        raise DataError("margins must map axes to their sums, such as {(0,): row_sums, (1,): column_sums}.")
    names = [f"margin {key}" for key in margins]
    axes, values = zip(*(_margin(key, margin, start.shape) for key, margin in margins.items()), strict=True)
    layout = Margins.of_array(start.shape, axes)

    def label(cell: int) -> str:
        j, position = layout.find(cell)
        index = np.unravel_index(position, values[j].shape)
        return f"[{', '.join(str(index[axes[j].index(a)]) for a in _axes(list(margins)[j], start.ndim))}] of {names[j]}"

    target = np.concatenate([margin.ravel() for margin in values])
    with Naming("the margins", margin=label) as naming:
        target, notes = reconcile(layout, array_overlaps(start.shape, axes), target, names, tol)
        fit = ipf_arrays(start.ravel(), layout, target, tol, max_cycles)
    naming.warn(notes + fit.notes)
    return IpfResult(fit.table.reshape(start.shape), fit.cycles, fit.converged, list(axes), target)


def _counts(values: ArrayLike, name: str, *, finite: bool = False) -> Floats:
    """Numbers of zero or more. Infinity in the table is left for the fit to find, which saves a pass."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            raise TypeError
        check_cells(name.capitalize(), *given.shape)
        counts = np.asarray(given, dtype=np.float64)
    except DataError:
        raise
    except (TypeError, ValueError):
        raise DataError(f"Expected a rectangular array of numbers as {name}.") from None
    if not counts.size:
        raise DataError(f"There are no cells in {name}.")
    if not counts.min() >= 0 or (finite and counts.max() == np.inf):
        wrong = np.argwhere(np.atleast_1d(~(counts >= 0) | np.isinf(counts)))
        places = listed(wrong, lambda index: str(index.tolist()))
        raise DataError(
            f"In {name}, a value is negative, missing or infinite at {places}. Give counts of zero or more."
        )
    return counts


def _axes(key: object, dimensions: int) -> list[int]:
    given = key if isinstance(key, tuple) else (key,)
    axes = [
        int(a) % dimensions for a in given if isinstance(a, int | np.integer) and -dimensions <= int(a) < dimensions
    ]
    if len(set(axes)) < len(given):
        raise DataError(f"The axes of margin {key!r} must be distinct whole numbers from 0 to {dimensions - 1}.")
    return axes


def _margin(key: object, margin: ArrayLike, shape: tuple[int, ...]) -> tuple[tuple[int, ...], Floats]:
    """A margin's axes in increasing order, and its values with their dimensions in that order."""
    axes, values = _axes(key, len(shape)), _counts(margin, f"margin {key}", finite=True)
    if values.shape != (expected := tuple(shape[axis] for axis in axes)):
        raise DataError(f"Margin {key} has the shape {values.shape}, but those axes of the array have {expected}.")
    order = sorted(range(len(axes)), key=axes.__getitem__)
    return tuple(sorted(axes)), values.transpose(order)
