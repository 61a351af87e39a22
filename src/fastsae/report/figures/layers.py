"""Layers and axes that several figures share."""

from collections.abc import Sequence

import numpy as np

from fastsae.data.arrays import Floats, Mask
from fastsae.report.chart import ALERT, MAIN, Axis, Layer, Points, Style, spans_decades
from fastsae.report.view import View

NAMED = 20  # the most rows that an axis names one by one


def any_point(*coordinates: Floats) -> bool:
    return bool(np.isfinite(coordinates).all(0).any())


def axis_for(label: str, *values: Floats, percent: bool = False, whole: bool = False) -> Axis:
    return Axis(label, log=spans_decades(*values), percent=percent, whole=whole)


def points(view: View, x: Floats, y: Floats, *special: tuple[Mask, str, Style], label: str = "") -> list[Layer]:
    """A point for each row. Each `special` set of rows has its own mark, and outliers always do."""
    rest = np.ones(len(view), np.bool_)
    layers: list[Layer] = []
    for rows, name, style in ((view.where("source", "outlier"), "Outlier", ALERT), *special):
        layers.append(Points(np.where(rows & rest, x, np.nan), y, name, style, view.names))
        rest &= ~rows
    return [Points(np.where(rest, x, np.nan), y, label, MAIN, view.names), *layers[::-1]]


def places(count: int) -> Floats:
    return np.arange(count, dtype=np.float64)


def pick(names: Sequence[str], rows: Sequence[int]) -> list[str]:
    return [names[row] for row in rows]
