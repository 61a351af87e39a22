from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Codes: TypeAlias = NDArray[np.intp]

def components(
    x: _Floats,
    mass: _Floats,
    psi: _Floats,
    within: _Floats,
    y: _Floats,
    cross: _Floats,
    bounds: _Codes,
    centre: _Floats,
    count: _Codes,
    wanted: _Codes,
    method: int,
    start: _Floats | None,
    tolerance: float,
    ratio: _Floats,
    unit: _Floats,
    steps: _Codes,
    status: _Codes,
    details: _Floats | None,
) -> int: ...
