from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

def fit(
    y: NDArray[np.float64],
    x: NDArray[np.float64],
    psi: NDArray[np.float64],
    rows: NDArray[np.intp],
    starts: NDArray[np.intp],
    intercept: bool,
    method: int,
    parts: int,
    max_rho: float,
    tolerance: float,
    max_steps: int,
    indefinite: NDArray[np.uint8] | None,
    centre: NDArray[np.float64],
    theta: NDArray[np.float64],
    beta: NDArray[np.float64],
    steps: NDArray[np.intp],
    status: NDArray[np.intp],
    covariance: NDArray[np.float64] | None,
    details: NDArray[np.float64] | None,
    allocate: Callable[[int], NDArray[np.float64]],
) -> None: ...
