import numpy as np
from numpy.typing import NDArray

def largest_contributors(
    starts: NDArray[np.intp],
    inner: NDArray[np.intp],
    record_starts: NDArray[np.intp],
    contributor: NDArray[np.intp],
    value: NDArray[np.float64],
    contributors: int,
    netted: bool,
    total: NDArray[np.float64],
    largest: NDArray[np.float64],
    noise: NDArray[np.float64],
) -> int: ...
