"""A figure as plain data. `svg` draws it for a page and `plots` for Matplotlib, so the two cannot differ."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from fastsae.data.arrays import Floats
from fastsae.report.wording import counted

Shape: TypeAlias = Literal["circle", "diamond", "square", "triangle"]


@dataclass(frozen=True)
class Style:
    colour: str
    shape: Shape = "circle"


# Okabe and Ito's colours, which colour-blind readers can tell apart. Shapes do the same in black and white.
MAIN = Style("#0072B2")
ALERT = Style("#D55E00", "diamond")
OTHER = Style("#009E73", "triangle")
WARM = Style("#E69F00", "square")
MUTED = Style("#A3ABB3", "square")
STYLES = (
    MAIN,
    ALERT,
    OTHER,
    WARM,
    Style("#CC79A7"),
    Style("#222222", "diamond"),
    Style("#56B4E9", "triangle"),
    Style("#7A6A00", "square"),
    Style("#6B7280"),
    Style("#5B3A9E", "diamond"),
)
INK, FAINT, GRID = "#1F2933", "#59636E", "#E4E8EC"


@dataclass(frozen=True)
class Axis:
    """With `names`, the values 0, 1, … stand for them, from the top or from the left.

    The axis covers all that is drawn but the guides, and the values in `include`. `whole` keeps ticks to integers.
    """

    label: str = ""
    log: bool = False
    percent: bool = False
    whole: bool = False
    include: Sequence[float] = ()
    names: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Points:
    """A layer with a `label` is in the legend. On a page, `names` tell which point is under the pointer."""

    x: Floats
    y: Floats
    label: str = ""
    style: Style = MAIN
    names: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Line:
    x: Floats
    y: Floats
    label: str = ""
    style: Style = MAIN


@dataclass(frozen=True, eq=False)
class Guide:
    """A dashed line to judge by. It is cut off at the axes, and never widens them."""

    x: Floats
    y: Floats
    label: str = ""


@dataclass(frozen=True, eq=False)
class Bars:
    """Bars from zero to `x`, each with its value, on an axis with names. Several layers stand side by side."""

    x: Floats
    y: Floats
    label: str = ""
    style: Style = MAIN


@dataclass(frozen=True, eq=False)
class Spans:
    """Level strokes from `x[0]` to `x[1]`, at the heights `y`."""

    x: Floats
    y: Floats
    label: str = ""
    style: Style = MUTED


@dataclass(frozen=True, eq=False)
class Band:
    """The region between `y[0]` and `y[1]`."""

    x: Floats
    y: Floats
    label: str = ""
    style: Style = MAIN


Layer: TypeAlias = Points | Line | Guide | Bars | Spans | Band


@dataclass(frozen=True)
class Chart:
    """`kind` is the name that `.plot()` takes, and `reading` says how to read the figure.

    With `equality`, both axes get the same range and a line on which x = y. `levels` are the heights of further
    dashed lines. Missing and infinite values are not drawn.
    """

    kind: str
    title: str
    reading: str
    x: Axis
    y: Axis
    layers: Sequence[Layer]
    equality: bool = False
    levels: Sequence[float] = ()

    @property
    def caption(self) -> str:
        """The reading, and a count of the points that a logarithmic axis has no place for."""
        lost = sum(
            int((np.isfinite(each.x + each.y) & (self.x.log & (each.x <= 0) | self.y.log & (each.y <= 0))).sum())
            for each in self.layers
            if isinstance(each, Points)
        )
        return self.reading + (
            f" The logarithmic scale leaves out {counted(lost, 'point')} at or below zero." if lost else ""
        )


def spans_decades(*values: Floats) -> bool:
    """Whether a logarithmic axis suits these values: they differ fiftyfold, and few are zero and none negative."""
    joined = finite(values)
    positive = joined[joined > 0]
    return bool(len(positive) > 0.8 * len(joined) and joined.min() >= 0 and positive.max() > 50 * positive.min())


def finite(arrays: Iterable[Floats]) -> Floats:
    joined = np.concatenate([np.empty(0), *(np.ravel(each) for each in arrays)])
    return np.asarray(joined[np.isfinite(joined)])
