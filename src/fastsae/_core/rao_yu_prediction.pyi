import numpy as np
from numpy.typing import NDArray

def predict(
    y: NDArray[np.float64],
    x: NDArray[np.float64],
    psi: NDArray[np.float64],
    rows: NDArray[np.intp],
    starts: NDArray[np.intp],
    parts: int,
    centre: NDArray[np.float64],
    theta: NDArray[np.float64],
    beta: NDArray[np.float64],
    synthetic: NDArray[np.float64],
    estimate: NDArray[np.float64],
    q: NDArray[np.float64],
    covariance: NDArray[np.float64],
    bias: NDArray[np.float64],
    adjusted: bool,
    details: NDArray[np.float64] | None,
    weights: NDArray[np.float64] | None,
) -> int: ...
def fill_blocks(variance: NDArray[np.float64], correlation: NDArray[np.float64], psi: NDArray[np.float64]) -> None: ...
