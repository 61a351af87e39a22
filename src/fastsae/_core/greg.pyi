from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Codes: TypeAlias = NDArray[np.intp]

def score_units(
    x: _Floats,
    y: _Floats,
    weight: _Floats,
    fit: _Codes,
    centre: _Floats,
    beta: _Floats,
    residual: _Floats,
    scores: _Floats,
) -> None: ...
def estimate_cells(
    x: _Floats,
    residual: _Floats,
    a: _Floats | None,
    cell: _Codes,
    fit: _Codes,
    totals: _Floats,
    rescale_to: _Floats | None,
    exact: _Floats,
    centre: _Floats,
    beta: _Floats,
    inverse: _Floats,
    total: _Floats,
    slope: _Floats,
    own: _Floats,
) -> int: ...
