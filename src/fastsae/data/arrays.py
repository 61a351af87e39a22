"""Array types and the few operations by group that every estimator needs."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastsae._core import groups as kernel

Floats: TypeAlias = NDArray[np.float64]
Codes: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def sum_by(codes: Codes, values: NDArray[Any], count: int) -> Floats:
    """Sums by code along the last axis."""
    lead = values.shape[:-1]
    sums = np.zeros((math.prod(lead), count))
    rows = np.asarray(values, np.float64).reshape(len(sums), len(codes))
    if not kernel.sum_by(np.ascontiguousarray(codes, np.intp), rows, sums):
        raise IndexError(f"A code is not from 0 to {count - 1}.")
    return sums.reshape(*lead, count)


def sum_by_pair(rows: Codes, columns: Codes, values: Floats, shape: tuple[int, ...]) -> Floats:
    """A table of sums by two codes, with no array as long as they are in between."""
    sums = np.zeros(shape)
    if not kernel.sum_by_pair(rows, columns, values, sums):
        raise IndexError(f"A pair of codes is outside {shape}.")
    return sums


def mean_by(codes: Codes, values: Floats | Mask, weight: Floats, count: int, otherwise: float = 0.0) -> Floats:
    """Weighted means by code, and `otherwise` where there is no weight."""
    return divide(sum_by(codes, weight * values, count), sum_by(codes, weight, count), otherwise)


def order_by(codes: Codes, count: int) -> tuple[Codes, Codes]:
    """A stable order and its bounds: `order[starts[g]:starts[g + 1]]` are the rows with code g."""
    order, starts = np.empty(len(codes), np.intp), np.zeros(count + 1, np.intp)
    kernel.counting_sort(codes, order, starts)
    return order, starts


def rows_by(codes: Codes, count: int) -> list[Codes]:
    """The rows of each code, in order."""
    order, starts = order_by(codes, count)
    return np.split(order, starts[1:-1])


def runs(lengths: Codes) -> tuple[Codes, Codes]:
    """For runs of these lengths laid end to end: the run of each item, and its position in the run."""
    run = np.arange(len(lengths)).repeat(lengths)
    return run, np.arange(len(run)) - (lengths.cumsum() - lengths)[run]


def largest_by(codes: Codes, values: Floats, count: int) -> Codes:
    """The row of the largest value of each code that occurs. Of equal values, the first."""
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, codes, values)
    rows = np.flatnonzero(values == largest[codes])
    return rows[np.unique(codes[rows], return_index=True)[1]]


def divide(top: NDArray[Any], bottom: NDArray[Any], otherwise: float = np.nan) -> Floats:
    """top / bottom, and `otherwise` where bottom is zero."""
    out = np.full(top.shape if top.shape == bottom.shape else np.broadcast(top, bottom).shape, otherwise)
    np.divide(top, bottom, out=out, where=bottom != 0)
    return out


def allocated(status: int) -> int:
    """Pass on a kernel's status, unless it is -1: out of memory."""
    if status == -1:
        raise MemoryError
    return status
