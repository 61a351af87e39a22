from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Key: TypeAlias = tuple[NDArray[np.uint8], int, NDArray[np.uint8] | None]

def code_rows(columns: list[_Key], codes: NDArray[np.intp], first: NDArray[np.intp]) -> int: ...
def sum_rows(
    columns: list[_Key],
    size: NDArray[np.float64] | None,
    values: list[NDArray[np.float64]],
    first: NDArray[np.intp],
    allocate: Callable[[tuple[int, int]], NDArray[np.float64]],
) -> NDArray[np.float64] | None: ...
def fingerprint_rows(columns: list[_Key], prints: NDArray[np.uint64]) -> int: ...
