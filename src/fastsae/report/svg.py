"""A chart as SVG inside a page: small, made in milliseconds, and with text that stays text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from fastsae.data.arrays import Floats
from fastsae.report.chart import Band, Bars, Chart, Guide, Layer, Line, Points, Spans, Style
from fastsae.report.scales import Scale, bar_lanes, lay_out
from fastsae.report.wording import bar_value, shorten

_WIDTH, _HEIGHT = 440, 300
_LETTER = 7.4  # the width of an average letter, at the size that the style sheet sets
_MOST_POINTS = 2_500
_SHAPES = {
    "circle": "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0",
    "diamond": "M0-1.4L1.4 0L0 1.4L-1.4 0Z",
    "square": "M-.9-.9H.9V.9H-.9Z",
    "triangle": "M0-1.3L1.25 1H-1.25Z",
}


class Drawer:
    """Draws the charts of one page. `names` numbers the names of their points, so that each is stored once."""

    def __init__(self) -> None:
        self.names: dict[str, int] = {}
        self._markers = 0

    def draw(self, chart: Chart) -> Markup:
        """The legend and the picture."""
        x, y, layers = lay_out(chart)
        layers, thickness = bar_lanes(layers)
        left = round(_LETTER * max(map(len, y.labels), default=0)) + (30 if chart.y.label else 10)
        box = _Box(x, y, left, _WIDTH - left - 18, max(_HEIGHT - 48, 16 * len(y.labels)))
        picture = Markup(
            '<svg viewBox="0 0 {0} {1}" role="img" aria-label="{2}">{3}'
            '<svg x="{4}" y="6" width="{5}" height="{6}" overflow="{8}">{7}</svg></svg>'
        ).format(
            _WIDTH,
            box.height + 48,
            chart.title,
            Markup().join(_axes(chart, box)),
            left,
            box.width,
            box.height,
            Markup().join(self._layer(each, box, chart, thickness) for each in layers),
            "hidden" if any(isinstance(each, Guide) for each in layers) else "visible",
        )
        keys = Markup().join(_key(each) for each in layers if each.label)
        return Markup('<div class="legend">{}</div>{}').format(keys, picture)

    def _layer(self, layer: Layer, box: "_Box", chart: Chart, thickness: float) -> Markup:
        x, y = box.across(layer.x), box.down(layer.y)
        match layer:
            case Points():
                return self._points(layer, x, y)
            case Guide():
                return Markup('<path class="guide" d="{}"/>').format(_path(x, y))
            case Line():
                return Markup('<path class="line" stroke="{}" d="{}"/>').format(layer.style.colour, _path(x, y))
            case Band():
                kept = np.isfinite(x + y).all(0)
                outline = _path(np.append(x[kept], x[kept][::-1]), np.append(y[0, kept], y[1, kept][::-1]))
                return Markup('<path class="band" fill="{}" d="{}"/>').format(layer.style.colour, outline)
            case Spans():
                x[0, np.isnan(x[0]) & np.isfinite(layer.x[0])] = 0  # below zero, on a logarithmic axis
                rows = _thinned(np.zeros(len(y)), np.where(np.isfinite(x).all(0), y, np.nan), 400)
                path = "".join(f"M{x[0, row]:.1f} {y[row]:.1f}H{x[1, row]:.1f}" for row in rows)
                return Markup('<path class="line" stroke="{}" d="{}"/>').format(layer.style.colour, path)
            case Bars():
                return Markup().join(_bars(layer, box, thickness, chart.x.percent))

    def _points(self, layer: Points, x: Floats, y: Floats) -> Markup:
        count = int(np.isfinite(x + y).sum())
        rows = _thinned(x, y, _MOST_POINTS)
        radius, opacity = dot_size(count)
        self._markers += 1
        names = [self.names.setdefault(layer.names[row], len(self.names)) for row in rows] if len(layer.names) else []
        return Markup(
            '<marker id="m{0}" overflow="visible" markerUnits="userSpaceOnUse">'
            '<path d="{1}" transform="scale({2})" fill="{3}" fill-opacity="{4}"/></marker>'
            '<polyline fill="none" style="marker:url(#m{0})" points="{5}" data-names="{6}"/>'
        ).format(
            self._markers,
            _SHAPES[layer.style.shape],
            radius,
            layer.style.colour,
            opacity,
            " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x[rows].tolist(), y[rows].tolist(), strict=True)),
            " ".join(map(str, names)),
        )


def dot_size(count: int) -> tuple[float, float]:
    """The radius and opacity at which so many points show where they crowd."""
    return (3.4, 0.85) if count <= 80 else (2.6, 0.6) if count <= 600 else (1.9, 0.45)


@dataclass(frozen=True)
class _Box:
    """The rectangle within the axes."""

    x: Scale
    y: Scale
    left: int
    width: int
    height: int

    def across(self, values: Floats) -> Floats:
        return self.x.share(values) * self.width

    def down(self, values: Floats) -> Floats:
        return (1 - self.y.share(values)) * self.height


def _axes(chart: Chart, box: _Box) -> Iterator[Markup]:
    xs, ys, bottom = box.left + box.across(box.x.ticks), 6 + box.down(box.y.ticks), 6 + box.height
    grid = [f"M{x:.1f} 6V{bottom}" for x in xs] + [f"M{box.left} {y:.1f}h{box.width}" for y in ys]
    yield Markup('<path class="grid" d="{}"/>').format("".join(grid[: len(xs) if len(chart.y.names) else None]))
    yield Markup('<path class="axis" d="M{} 6V{}h{}"/>').format(box.left, bottom, box.width)
    for x, label in zip(xs, box.x.labels, strict=True):
        yield _text(min(x, _WIDTH - _LETTER * len(label) / 2), bottom + 16, label, "middle")
    for y, label in zip(ys, box.y.labels, strict=True):
        yield _text(box.left - 6, y + 4, label, "end")
    label = shorten(chart.x.label, 56)
    yield _text(min(box.left + box.width / 2, _WIDTH - _LETTER * len(label) / 2), bottom + 36, label, "middle", "name")
    yield Markup('<g transform="rotate(-90)">{}</g>').format(
        _text(-6 - box.height / 2, 12, shorten(chart.y.label, 40), "middle", "name")
    )


def _text(x: float, y: float, text: str, anchor: str, style: str = "tick") -> Markup:
    return Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}" class="{}">{}</text>').format(x, y, anchor, style, text)


def _bars(layer: Bars, box: _Box, thickness: float, percent: bool) -> Iterator[Markup]:
    zero, height = float(box.across(np.zeros(1))[0]), thickness * box.height / abs(box.y.end - box.y.start)
    for value, x, y in zip(layer.x, box.across(layer.x), box.down(layer.y), strict=True):
        if math.isfinite(value):
            bar = Markup('<path fill="{}" d="M{:.1f} {:.1f}H{:.1f}v{:.1f}H{:.1f}Z"/>')
            yield bar.format(layer.style.colour, zero, y - height / 2, x, height, zero)
            step, anchor = (-4, "end") if value < 0 else (4, "start")
            yield _text(x + step, y + 4, bar_value(value, percent), anchor)


def _path(x: Floats, y: Floats) -> str:
    """A line that breaks where a value is missing."""
    drawn = np.isfinite(x + y)
    joined = np.append(False, drawn[:-1])
    return "".join(f"{'L' if joined[row] else 'M'}{x[row]:.1f} {y[row]:.1f}" for row in np.flatnonzero(drawn))


def _thinned(x: Floats, y: Floats, most: int) -> list[int]:
    """The rows to draw. Of more than `most`, those that hide one another give way, so every stray point stays."""
    rows, cell = np.flatnonzero(np.isfinite(x + y)), 1.0
    while len(rows) > most:
        rows = rows[np.sort(np.unique(x[rows] // cell * 1e6 + y[rows] // cell, return_index=True)[1])]
        cell *= 1.5
    return list(rows.tolist())


def _key(layer: Layer) -> Markup:
    style = Style("none") if isinstance(layer, Guide) else layer.style
    match layer:
        case Points():
            mark = f'fill="{{}}" transform="scale(4)" d="{_SHAPES[style.shape]}"'
        case Guide():
            mark = 'class="guide" d="M-8 0H8"'
        case Line() | Spans():
            mark = 'class="line" stroke="{}" d="M-8 0H8"'
        case Bars() | Band():
            mark = f'class="{type(layer).__name__.lower()}" fill="{{}}" d="M-7-5H7V5H-7Z"'
    swatch = Markup(mark).format(style.colour)
    return Markup('<span><svg viewBox="-8 -7 16 14"><path {}/></svg>{}</span>').format(swatch, layer.label)
