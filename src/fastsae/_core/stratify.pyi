import numpy as np
from numpy.typing import NDArray

def search(
    moments: NDArray[np.float64],
    grid: NDArray[np.intp],
    least: float,
    variance: float,
    n: float,
    cuts: NDArray[np.intp],
    taken: NDArray[np.float64],
) -> float: ...
