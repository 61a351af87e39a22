"""Charts on a Matplotlib figure, which pyplot never hears of."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fastsae.report.chart import FAINT, GRID, INK, Band, Bars, Chart, Guide, Layer, Line, Points, Spans
from fastsae.report.scales import Scale, bar_lanes, lay_out
from fastsae.report.svg import dot_size
from fastsae.report.wording import bar_value, shorten

_MARKERS = {"circle": "o", "diamond": "D", "square": "s", "triangle": "^"}
# Labels are the user's text: a pair of dollar signs is not a formula.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def draw(charts: Sequence[Chart]) -> Figure:
    """A panel for each chart. The label of its axes is the chart's kind."""
    columns = 1 if len(charts) == 1 else 2 if len(charts) <= 4 else 3
    rows = math.ceil(len(charts) / columns)
    figure = NotebookFigure(figsize=(5.4 * columns, 5 * rows), layout=ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.12))
    for place, chart in enumerate(charts, 1):
        _panel(figure.add_subplot(rows, columns, place, label=chart.kind), chart)
    return figure


def _panel(axes: Axes, chart: Chart) -> None:
    x, y, layers = lay_out(chart)
    layers, thickness = bar_lanes(layers)
    axes.set(xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    axes.set(xlim=(x.start, x.end), ylim=(y.start, y.end), axisbelow=True)
    drawn = [(_layer(axes, each, thickness, chart.x.percent), each.label) for each in layers]
    _axis(axes.xaxis, x, chart.x.label)
    _axis(axes.yaxis, y, chart.y.label)
    axes.grid(axis="x" if len(chart.y.names) else "both", color=GRID)
    axes.spines[["top", "right"]].set_visible(False)
    if named := [(artist, label) for artist, label in drawn if label]:
        # The labels are set afterwards, because a legend drops those that begin with an underscore.
        legend = axes.legend([artist for artist, _ in named], ["-"] * len(named), fontsize=8, loc="best")
        for text, (_, label) in zip(legend.get_texts(), named, strict=True):
            text.set(text=shorten(label, 40), **_PLAIN)
    axes.set_title(shorten(chart.title, 50), loc="left", fontsize=10.5, fontweight="bold", color=INK, **_PLAIN)
    axes.annotate(
        textwrap.fill(chart.caption, 54 if len(chart.y.names) else 72),
        (0, 0),
        (0, -8),
        xycoords=("axes fraction", axes.xaxis.label),
        textcoords="offset points",
        va="top",
        fontsize=8,
        color=FAINT,
        **_PLAIN,
    )


def _axis(axis: DrawnAxis, scale: Scale, label: str) -> None:
    axis.set_ticks(scale.ticks, scale.labels, fontsize=8.5, color=FAINT, **_PLAIN)
    axis.set_ticks([], minor=True)
    axis.set_label_text(shorten(label, 56), fontsize=9.5, color=INK, **_PLAIN)


def _layer(axes: Axes, layer: Layer, thickness: float, percent: bool) -> Artist:
    x, y = layer.x, layer.y
    match layer:
        case Points():
            radius, opacity = dot_size(int(np.isfinite(x + y).sum()))
            placed = ((x > 0) | (axes.get_xscale() != "log")) & ((y > 0) | (axes.get_yscale() != "log"))
            marker, colour = _MARKERS[layer.style.shape], layer.style.colour
            return axes.plot(x[placed], y[placed], marker, color=colour, ms=1.7 * radius, alpha=opacity, mew=0)[0]
        case Guide():
            return axes.plot(x, y, "--", color=INK, linewidth=0.9)[0]
        case Line():
            return axes.plot(x, y, color=layer.style.colour, linewidth=1.5)[0]
        case Band():
            return axes.fill_between(x, y[0], y[1], color=layer.style.colour, alpha=0.18, linewidth=0)
        case Spans():
            return axes.hlines(y, x[0], x[1], color=layer.style.colour, linewidth=1.2)
        case Bars():
            kept = np.isfinite(x)
            bars = axes.barh(y[kept], x[kept], thickness, color=layer.style.colour)
            axes.bar_label(bars, [bar_value(value, percent) for value in x[kept]], padding=3, fontsize=8)
            return bars.patches[0]
