from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Codes: TypeAlias = NDArray[np.intp]

def coefficients(
    x: _Floats,
    mass: _Floats,
    delta: _Floats,
    within: _Floats,
    y: _Floats,
    cross: _Floats,
    bounds: _Codes,
    centre: _Floats,
    wanted: _Codes,
    estimator: int,
    intercept: bool,
    ratio: _Floats,
    beta: _Floats,
    failed: NDArray[np.uint8],
    inverse: _Floats | None,
) -> int: ...
def add_you_rao_scores(
    x: _Floats,
    mass: _Floats,
    delta: _Floats,
    skew: _Floats,
    bounds: _Codes,
    centre: _Floats,
    wanted: _Codes,
    ratio: _Floats,
    variance: _Floats,
) -> None: ...
def totals(
    x: _Floats,
    mass: _Floats,
    delta: _Floats,
    y: _Floats,
    known: _Floats,
    size: _Floats,
    sampled: _Codes,
    group: _Codes,
    bounds: _Codes,
    centre: _Floats,
    fit: _Codes,
    estimator: int,
    ratio: _Floats,
    beta: _Floats,
    total: _Floats,
    parts: _Floats | None,
) -> int: ...
def mean_squared_error(
    x: _Floats,
    mass: _Floats,
    delta: _Floats,
    skew: _Floats,
    known: _Floats,
    size: _Floats,
    slot: _Codes,
    fit: _Codes,
    centre: _Floats,
    estimator: int,
    adjusted: bool,
    ratio: _Floats,
    unit: _Floats,
    details: _Floats,
    inverse: _Floats,
    covariance: _Floats,
    mse: _Floats,
) -> int: ...
