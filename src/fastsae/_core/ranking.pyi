import numpy as np
from numpy.typing import NDArray

def rank_rows(
    columns: list[tuple[NDArray[np.uint8], int]], codes: NDArray[np.intp], first: NDArray[np.intp]
) -> int: ...
