import numpy as np
from numpy.typing import NDArray

def screen(values: NDArray[np.float64]) -> tuple[bool, bool, bool]: ...
def describe_errors(
    estimate: NDArray[np.float64], error: NDArray[np.float64], z: float, out: NDArray[np.float64]
) -> None: ...
