"""Quality grades from coefficients of variation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, Mask, divide
from fastsae.data.errors import DataError, listed

GRADES = ("A", "B", "C", "D", "E", "F")
LIMITS = (0.05, 0.10, 0.15, 0.25, 0.35)


def grade(cv: ArrayLike, *, limits: Sequence[float] = LIMITS, reliable: ArrayLike = True) -> Any:
    """Grade CVs, given as fractions, from "A" (under the first limit) to "F" (the last limit or more).

    A missing CV is F, and so is one where `reliable`, the column of a design-based result, is false or missing.
    A number gives a letter, a Series gives a Series with the same index, and anything else an array.

    >>> import fastsae as fs
    >>> fs.grade([0.049, 0.05, 0.35, None]).tolist()
    ['A', 'B', 'F', 'F']
    """
    check_limits(limits)
    try:
        values = _numbers(cv, np.nan)
    except (TypeError, ValueError):
        raise DataError("cv must hold numbers: fractions, such as 0.05 for 5%.") from None
    if (values < 0).any():
        raise DataError(
            f"cv is negative at position {listed(np.flatnonzero(values < 0))}. Divide by the absolute value."
        )
    try:
        codes = grade_codes(values, limits, _numbers(reliable, 0.0) != 0)
    except (TypeError, ValueError):
        raise DataError("reliable must be True or False, or hold one of them for each CV.") from None
    if isinstance(cv, pd.Series):
        return pd.Series(columns.words(GRADES, codes), index=cv.index, name="grade")
    return np.array(GRADES, dtype=object)[codes]


def _numbers(given: ArrayLike, missing: float) -> Floats:
    values = np.asarray(given)
    return np.asarray(np.where(pd.isna(values), missing, values), dtype=np.float64)


def check_limits(limits: Sequence[float]) -> None:
    try:
        valid = len(limits) == len(LIMITS) and limits[0] > 0 and bool((np.diff(limits) > 0).all())
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise DataError(f"The grade limits are {limits!r}. Give five increasing fractions, such as {list(LIMITS)}.")


def grade_codes(cv: Floats, limits: Sequence[float], reliable: Mask | bool = True) -> Codes:
    """Positions in GRADES. NaN sorts after every limit."""
    return np.where(reliable, np.searchsorted(limits, cv, side="right"), len(limits))


def direct_cv(estimate: Floats, variance: Floats) -> Floats:
    """The CV that a model's gain is measured against. NaN where there is no variance above zero to judge by."""
    cv = divide(np.sqrt(variance), np.abs(estimate))
    return np.where(cv > 0, cv, np.nan)
