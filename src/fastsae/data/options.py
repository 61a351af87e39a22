"""Checks of the arguments that public functions share, and the limits on the size of a problem."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np

from fastsae.data.errors import DataError, suggestion

Names: TypeAlias = str | Sequence[str]
Seed: TypeAlias = int | np.random.Generator | None

MAX_JOB_BYTES = 1_000_000
MAX_COLUMNS = 50_000
MAX_TERMS = 1_000
MAX_CELLS = 200_000_000
MAX_REPLICATES = 1_000_000


def names_of(value: Names | None, argument: str = "") -> tuple[str, ...]:
    """A column name or a list of them, as a tuple. With `argument`, at least one is required."""
    names = () if value is None else (value,) if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise DataError(f"Expected a column name or a list of column names, not {type(value).__name__}.")
    if argument and not names:
        raise DataError(f"{argument} needs at least one column name.")
    return tuple(dict.fromkeys(names))


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{argument} is {value!r}, not one of {', '.join(choices)}.{suggestion(str(value), choices)}")


def check_count(argument: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise DataError(f"{argument} is {value!r}. Give a whole number from {least:,} to {most:,}.")


def check_replicates(replicates: object) -> None:
    check_count("replicates", replicates, 2, MAX_REPLICATES)


def check_level(argument: str, value: object) -> None:
    """A test's level, or None for no test."""
    if value is not None and not (isinstance(value, Real) and 0.5 <= float(value) < 1):
        raise DataError(f"{argument} is {value!r}. Give the level of the test, from 0.5 to under 1, such as 0.99.")


def check_cells(what: str, *sizes: int) -> None:
    """Refuse a cross-classification that is too large, before anything of its size is made."""
    if math.prod(sizes) > MAX_CELLS:
        shape = " × ".join(f"{size:,}" for size in sizes)
        raise DataError(
            f"{what} would have {shape} cells, over the limit of {MAX_CELLS:,}. Use fewer or coarser categories."
        )
