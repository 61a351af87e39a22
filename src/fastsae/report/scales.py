"""The ranges and ticks of a chart's axes, and the guides that depend on them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastsae.data.arrays import Floats
from fastsae.report.chart import Axis, Bars, Chart, Guide, Layer, finite
from fastsae.report.wording import short_number, shorten

_NAME_LENGTH = 26


@dataclass(frozen=True, eq=False)
class Scale:
    """An axis from `start` (left or bottom) to `end`."""

    start: float
    end: float
    log: bool
    ticks: Floats
    labels: list[str]

    def share(self, values: Floats) -> Floats:
        """How far along the axis each value lies, from 0 to 1. NaN for one that has no place."""
        ends = np.array([self.start, self.end])
        if self.log:
            values, ends = np.log(np.where(values > 0, values, np.nan)), np.log(ends)
        return np.where(np.isfinite(values), (values - ends[0]) / (ends[1] - ends[0]), np.nan)


def lay_out(chart: Chart) -> tuple[Scale, Scale, list[Layer]]:
    """The two scales, and the layers that have something in them, with the chart's own guides on top."""
    layers = [each for each in chart.layers if np.isfinite(each.x + each.y).any()]
    data = [each for each in layers if not isinstance(each, Guide)]
    xs = finite([*(np.where(np.isfinite(each.x + each.y), each.x, np.nan) for each in data), np.array(chart.x.include)])
    ys = finite([*(np.where(np.isfinite(each.x + each.y), each.y, np.nan) for each in data), np.array(chart.y.include)])
    if chart.equality:
        xs = ys = np.append(xs, ys)
    if any(isinstance(each, Bars) for each in data):
        low, high = min(xs.min(), 0.0), max(xs.max(), 0.0)
        room = (high - low) * (0.25 if low < 0 < high else 0.17) or 1.0  # for the bars' values
        xs = np.array([low - room * (low < 0), high + room * (high > 0 or low == 0)])
    x, y = _scale(chart.x, xs, upright=False), _scale(chart.y, ys, upright=True)
    across = np.array([x.start, x.end])
    layers += [Guide(across, across)] * chart.equality
    layers += [Guide(across, np.full(2, level)) for level in chart.levels if y.start <= level <= y.end]
    return x, y, layers


def bar_lanes(layers: list[Layer]) -> tuple[list[Layer], float]:
    """The layers with their bars moved side by side, and a bar's thickness."""
    places = [place for place, each in enumerate(layers) if isinstance(each, Bars)]
    thickness = 0.76 / max(len(places), 1)
    shift = {place: (lane - (len(places) - 1) / 2) * thickness for lane, place in enumerate(places)}
    return [replace(each, y=each.y + shift.get(place, 0.0)) for place, each in enumerate(layers)], thickness


def _scale(axis: Axis, values: Floats, upright: bool) -> Scale:
    if len(axis.names):
        return _named(axis, upright)
    if axis.log:
        values = np.log10(values[values > 0])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        half = 0.5 if axis.log else 0.1 * abs(low) or 1.0
        low, high = low - half, high + half
    margin = 0.04 * (high - low)
    low, high = low - margin, high + margin
    most = 7.5 if upright else 6.2
    ticks = _log_ticks(low, high, most, axis.whole) if axis.log else _even_ticks(low, high, most, axis.whole)
    if axis.log:
        low, high = 10**low, 10**high
    large = 1e3 if np.abs(ticks).max(initial=0) >= 1e5 else 1e5
    labels = [short_number(tick, axis.percent, 11, large) for tick in ticks]
    step = 1 if upright else math.ceil(sum(len(label) + 1 for label in labels) / 48) or 1
    return Scale(low, high, axis.log, ticks[::step], labels[::step])


def _named(axis: Axis, upright: bool) -> Scale:
    count = len(axis.names)
    labels = [shorten(name, _NAME_LENGTH) for name in axis.names]
    room = 30 if upright else max(48 // (max(map(len, labels)) + 2), 1)
    places = np.arange(count)[:: -math.ceil(count / room)][::-1]
    margin = 0.5 + max(4 - count, 0) / 2  # so that one bar does not fill the figure
    start, end = (count - 1 + margin, -margin) if upright else (-0.5, count - 0.5)
    return Scale(start, end, False, places.astype(np.float64), [labels[place] for place in places])


def _even_ticks(low: float, high: float, most: float, whole: bool) -> Floats:
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * each for each in (1, 2, 5, 10) if (high - low) / (power * each) <= most * 1.0001)
    step = max(step, 1.0) if whole else step
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=np.float64) * step


def _log_ticks(low: float, high: float, most: float, whole: bool) -> Floats:
    """Ticks between two logarithms: even ones within a decade, then 1, 2, 5, and then powers of ten."""
    if high - low < 1:
        return _even_ticks(10**low, 10**high, most, whole)
    powers = np.arange(math.floor(low), math.floor(high) + 1, dtype=np.float64)
    if high - low > 3:
        return np.asarray(10 ** powers[(powers >= low) & (powers % math.ceil((high - low) / most) == 0)])
    ticks = np.outer(10**powers, (1, 2, 5) if high - low < 2.2 else (1, 3)).ravel()
    return np.asarray(ticks[(ticks >= max(10**low, whole)) & (ticks <= 10**high)])
