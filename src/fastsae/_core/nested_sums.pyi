from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Codes: TypeAlias = NDArray[np.intp]

def summarise(
    x: _Floats,
    y: _Floats,
    size: _Floats,
    weight: _Floats | None,
    cell: _Codes,
    slot: _Codes,
    slot_group: _Codes,
    bounds: _Codes,
    intercept: bool,
    mass: _Floats,
    mean: _Floats,
    within: _Floats,
    centre: _Floats,
) -> int: ...
def draw_cells(
    sampled: _Codes,
    spread: _Floats,
    slope: _Floats,
    mean: _Floats,
    noise: _Floats,
    synthetic: _Floats,
    y: _Floats,
    truth: _Floats,
) -> None: ...
def project(noise: _Floats, loading: _Floats, bounds: _Codes, sums: _Floats, squares: _Floats) -> None: ...
