from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Codes: TypeAlias = NDArray[np.intp]

def predict(
    y: _Floats,
    x: _Floats,
    psi: _Floats,
    scale: _Floats | None,
    fit: _Codes,
    centre: _Floats,
    variance: _Floats,
    beta: _Floats,
    estimate: _Floats,
) -> None: ...
def describe(
    y: _Floats,
    x: _Floats,
    psi: _Floats,
    scale: _Floats | None,
    fit: _Codes,
    centre: _Floats,
    variance: _Floats,
    beta: _Floats,
    covariance: _Floats,
    details: _Floats,
    adjusted: bool,
    start: int,
    end: int,
    out: _Floats,
) -> None: ...
