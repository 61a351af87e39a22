"""Numbers and labels as a reader sees them."""

import math
import re
from collections.abc import Sequence
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from fastsae.data.arrays import Floats

_UNITS = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def short_number(value: float, percent: bool = False, digits: int = 3, large: float = 1e5) -> str:
    """A number for an axis or a bar: 0.25, 12%, 1,500, and from `large` up 250k or 2.5M."""
    value = value * (100 if percent else 1) + 0.0
    unit = ""
    if large <= abs(value) < 1e15 and not percent:
        size, unit = next(each for each in _UNITS if abs(value) >= each[0])
        value /= size
    text = f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"
    return text.replace("-", "−") + unit + "%" * percent


def bar_value(value: float, percent: bool) -> str:
    return f"{value:.1%}".replace("-", "−") if percent and abs(value) >= 0.001 else short_number(value, percent)


def decimals_for(values: Floats) -> int:
    """The decimals that give a middling value four digits. Whole numbers need none."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return 0 if (sizes % 1 == 0).all() else min(max(3 - math.floor(math.log10(np.median(sizes))), 0), 6)


def numbers(values: Floats, decimals: int) -> list[str]:
    """A column of numbers. A small one gets more decimals, up to three digits, as a rate among counts must."""
    least, usual = 10.0 ** (2 - decimals), f",.{decimals}f"

    def written(value: float) -> str:
        plain = (abs(value) >= least or value % 1 == 0) and abs(value) < 1e15
        return "" if math.isnan(value) else format(value, usual if plain else "#.3g").rstrip(".")

    return [written(value) for value in (values + 0.0).tolist()]


def rounded(values: Floats, decimals: int, unit: str = "") -> list[str]:
    """A column of numbers whose scale is known, such as percentages."""
    return ["" if math.isnan(value) else f"{value:z,.{decimals}f}{unit}" for value in values.tolist()]


def texts(column: "pd.Series[Any]") -> list[str]:
    """Any column as text. A missing value is empty."""
    if column.dtype.kind == "M":
        column = column.astype(str).where(column.notna())
    return ["" if gap else str(value) for value, gap in zip(column.tolist(), column.isna().tolist(), strict=True)]


def row_names(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """What to call each row: its keys, or if there are none its label in the index."""
    if not keys:
        return [f"row {label}" for label in table.index]
    return [" · ".join(filter(None, parts)) for parts in zip(*(texts(table[key]) for key in keys), strict=True)]


def shorten(label: str, most: int) -> str:
    """A label on one line. A long one loses its middle, because the two ends tell keys apart."""
    label = _CONTROL.sub(" ", label)
    tail = most // 2 - 1
    return label if len(label) <= most else f"{label[: most - tail - 1].rstrip()}…{label[-tail:].lstrip()}"


def file_name(path: str) -> str:
    """A file without its folders, which would show whose machine it was."""
    return PureWindowsPath(path).name  # this reads both kinds of separator


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
