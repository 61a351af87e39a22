import numpy as np
from numpy.typing import NDArray

def domain_variances(
    order: NDArray[np.intp],
    psu_starts: NDArray[np.intp],
    stratum_starts: NDArray[np.intp],
    factor: NDArray[np.float64],
    domain: NDArray[np.intp] | None,
    own: NDArray[np.float64],
    unit_fit: NDArray[np.intp],
    unit_shared: NDArray[np.float64],
    fits: int,
    cell_domain: NDArray[np.intp],
    cell_fit: NDArray[np.intp],
    slope: NDArray[np.float64],
    variance: NDArray[np.float64],
    psus: NDArray[np.intp],
) -> int: ...
