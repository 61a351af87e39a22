import numpy as np
from numpy.typing import NDArray

def counting_sort(codes: NDArray[np.intp], order: NDArray[np.intp], starts: NDArray[np.intp]) -> None: ...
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
