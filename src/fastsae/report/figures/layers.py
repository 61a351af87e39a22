"""Layers and axes that several figures share."""

from collections.abc import Sequence

import numpy as np

from fastsae.data.arrays import Floats, Mask
from fastsae.report.chart import ALERT, MAIN, WARM, Axis, Layer, Points, Style, finite, spans_decades
from fastsae.report.view import View

NAMED = 20  # the most rows that an axis names one by one


def any_point(*coordinates: Floats) -> bool:
    return bool(np.isfinite(coordinates).all(0).any())


def axis_for(label: str, values: Floats) -> Axis:
    return Axis(label, log=spans_decades(values))


def points(view: View, x: Floats, y: Floats, *special: tuple[Mask, str, Style]) -> list[Layer]:
    """A point for each row. Each `special` set of rows has its own mark, and outliers always do."""
    rest = np.ones(len(view), np.bool_)
    layers: list[Layer] = []
    for rows, name, style in (*special, (view.where("source", "outlier"), "Outlier", ALERT)):
        layers.append(Points(np.where(rows & rest, x, np.nan), y, name, style, view.names))
        rest &= ~rows
    return [Points(np.where(rest, x, np.nan), y, "", MAIN, view.names), *layers]


def reined_in(values: Floats, others: Floats, log: bool) -> tuple[Floats, tuple[Mask, str, Style]]:
    """Values whose few wild ones are moved to the edge, so that they do not squash the rest; and a mark for those."""
    known = finite([values])
    known, others = (each[each > 0] if log else each for each in (known, finite([others])))
    if len(known) < 50 or not len(others):
        return values, (np.zeros(len(values), np.bool_), "", WARM)
    bulk = np.append(np.quantile(known, [0.01, 0.99]), others)
    low, high = bulk.min(), bulk.max()
    low, high = (low / 2, high * 2) if log else (low - (high - low) / 4, high + (high - low) / 4)
    wild = np.isfinite(values) & ((values > high) | (values < low) & ((values > 0) | (not log)))
    return np.where(wild, values.clip(low, high), values), (wild, "Off the scale", WARM)


def places(count: int) -> Floats:
    return np.arange(count, dtype=np.float64)


def pick(names: Sequence[str], rows: Sequence[int]) -> list[str]:
    return [names[row] for row in rows]
