import numpy as np
from numpy.typing import NDArray

def counting_sort(codes: NDArray[np.intp], order: NDArray[np.intp], starts: NDArray[np.intp]) -> None: ...
def sum_by(codes: NDArray[np.intp], values: NDArray[np.float64], sums: NDArray[np.float64]) -> bool: ...
def sum_by_pair(
    rows: NDArray[np.intp], columns: NDArray[np.intp], values: NDArray[np.float64], sums: NDArray[np.float64]
) -> bool: ...
def cover(
    cell: NDArray[np.intp],
    size: NDArray[np.float64],
    y: NDArray[np.float64],
    count: NDArray[np.float64],
    cell_size: NDArray[np.float64],
    n: NDArray[np.intp],
    observed: NDArray[np.float64],
    whole: NDArray[np.uint8],
    exact: NDArray[np.float64],
) -> bool: ...
def least_squares(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    weight: NDArray[np.float64],
    group: NDArray[np.intp],
    intercept: bool,
    centre: NDArray[np.float64],
    beta: NDArray[np.float64],
    inverse: NDArray[np.float64],
    count: NDArray[np.intp],
) -> int: ...
