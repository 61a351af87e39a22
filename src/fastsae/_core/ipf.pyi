import numpy as np
from numpy.typing import NDArray

def fit_tables(
    start: NDArray[np.float64],
    target: NDArray[np.float64],
    place: NDArray[np.intp],
    kind: NDArray[np.intp],
    starts: NDArray[np.intp],
    tol: float,
    most: int,
    tables: NDArray[np.float64],
    sums: NDArray[np.float64],
    cycles: NDArray[np.intp],
    converged: NDArray[np.uint8],
) -> int: ...
def join_cells(first: NDArray[np.intp], second: NDArray[np.intp], block: NDArray[np.intp]) -> None: ...
