import numpy as np
from numpy.typing import NDArray

def tighten(starts: NDArray[np.intp], cells: NDArray[np.intp], limit: NDArray[np.float64]) -> None: ...
