import numpy as np
from numpy.typing import NDArray

def cut_if_sorted(
    zone: NDArray[np.intp], owner: NDArray[np.intp], order: NDArray[np.intp], starts: NDArray[np.intp]
) -> bool: ...
def keyfitz_variances(
    order: NDArray[np.intp],
    zone_starts: NDArray[np.intp],
    psu: NDArray[np.intp],
    psu_stratum: NDArray[np.intp],
    stratum_psus: NDArray[np.intp],
    area: NDArray[np.intp],
    group: NDArray[np.intp],
    y: NDArray[np.float64],
    x: NDArray[np.float64],
    on_y: NDArray[np.float64],
    on_x: NDArray[np.float64],
    borrower_starts: NDArray[np.intp],
    borrowers: NDArray[np.intp],
    slope: NDArray[np.float64],
    ratio: NDArray[np.float64],
    variance: NDArray[np.float64],
) -> int: ...
