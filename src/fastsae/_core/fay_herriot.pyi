from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Codes: TypeAlias = NDArray[np.intp]

def fit(
    y: _Floats,
    x: _Floats,
    psi: _Floats,
    scale: _Floats | None,
    rows: _Codes,
    starts: _Codes,
    intercept: bool,
    method: int,
    least: int,
    start: _Floats | None,
    tolerance: float,
    centre: _Floats,
    variance: _Floats,
    beta: _Floats,
    covariance: _Floats | None,
    details: _Floats | None,
    steps: _Codes,
    status: _Codes,
    allocate: Callable[[int], _Floats],
) -> None: ...
