"""The table that may be released."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fastsae.data.arrays import Floats, Mask
from fastsae.data.columns import Column


def publication_table(
    estimates: pd.DataFrame, keys: Sequence[str], suppressed: Mask | None = None, decimals: int | None = None
) -> pd.DataFrame:
    """Keys, figures as text, and the grade. An unreliable cell shows F and a suppressed one x, with no figure.

    Under disclosure control, a suppressed cell shows x whatever its grade, and no cell shows a CV or an interval:
    those tell how much of a total was observed and how much modelled.
    """
    symbol = np.where(estimates["grade"].to_numpy() == "F", "F", "")
    if suppressed is not None:
        symbol = np.where(suppressed, "x", symbol)
    hidden = symbol != ""
    table = estimates[list(keys)].copy()
    table["estimate"] = _figures(estimates["estimate"].to_numpy(), decimals, hidden, symbol)
    if suppressed is None:
        for name, digits in (("cv", None if decimals is None else 4), ("lower", decimals), ("upper", decimals)):
            table[name] = _figures(estimates[name].to_numpy(), digits, hidden, None)
    table["grade"] = np.where(hidden, symbol, estimates["grade"].to_numpy())
    return table


def _figures(values: Floats, decimals: int | None, hidden: Mask, symbol: Column) -> Column:
    if decimals is None:
        text = pa.array(values).cast(pa.string())
    else:
        text = pa.array([f"{value:.{max(decimals, 0)}f}" for value in np.round(values, decimals) + 0.0], pa.string())
    return pc.if_else(hidden, symbol, text).to_pandas().array
