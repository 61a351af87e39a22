import numpy as np
from numpy.typing import NDArray

from fastsae.data.arrays import Codes, Floats

def draw_stratified(order: Codes, starts: Codes, size: Codes, uniform: Floats, chosen: Codes) -> int: ...
def take_units(records: Floats, rows: Codes, cell: Codes, values: Floats) -> None: ...
def add_errors(
    estimate: Floats,
    mse: Floats,
    n: Codes,
    reliable: NDArray[np.uint8],
    interval: Floats | None,
    truth: Floats,
    limits: Floats,
    z: float,
    sums: Floats,
    grades: Floats,
) -> None: ...
