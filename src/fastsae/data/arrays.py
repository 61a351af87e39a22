"""Array types and the few operations by group that every estimator needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastsae._core import groups as kernel

Floats: TypeAlias = NDArray[np.float64]
Codes: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def sum_by(codes: Codes, values: NDArray[Any], count: int) -> Floats:
    """Sums by code along the last axis."""
    if values.ndim == 1:
        return np.asarray(np.bincount(codes, values, count), dtype=np.float64)
    return np.array([sum_by(codes, row, count) for row in values]).reshape(*values.shape[:-1], count)


def order_by(codes: Codes, count: int) -> tuple[Codes, Codes]:
    """A stable order and its bounds: `order[starts[g]:starts[g + 1]]` are the rows with code g."""
    order, starts = np.empty(len(codes), np.intp), np.zeros(count + 1, np.intp)
    kernel.counting_sort(codes, order, starts)
    return order, starts


def largest_by(codes: Codes, values: Floats, count: int) -> Codes:
    """The row of the largest value of each code that occurs. Of equal values, the first."""
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, codes, values)
    rows = np.flatnonzero(values == largest[codes])
    return rows[np.unique(codes[rows], return_index=True)[1]]


def divide(top: NDArray[Any], bottom: NDArray[Any], otherwise: float = np.nan) -> Floats:
    """top / bottom, and `otherwise` where bottom is zero."""
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    np.divide(top, bottom, out=out, where=bottom != 0)
    return out


def allocated(status: int) -> int:
    """Pass on a kernel's status, unless it is -1: out of memory."""
    if status == -1:
        raise MemoryError
    return status
