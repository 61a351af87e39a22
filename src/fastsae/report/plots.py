"""What `.plot()` does."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fastsae.data.errors import DataError, suggestion
from fastsae.data.results import Summarised
from fastsae.report.chart import Chart
from fastsae.report.figures import charts_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Summarised, kind: str | None = None) -> "Figure":
    return plot_charts(charts_of(result), kind)


def plot_charts(charts: Sequence[Chart], kind: str | None = None) -> "Figure":
    """All the charts on one figure, or those of one kind."""
    from fastsae.report.canvas import draw

    kinds = list(dict.fromkeys(chart.kind for chart in charts))
    if not kinds:
        raise DataError("This result has no figures to draw: none of its rows has an estimate.")
    if kind is not None and kind not in kinds:
        raise DataError(
            f"This result has no figure {kind!r}.{suggestion(str(kind), kinds)} It has: {', '.join(kinds)}."
        )
    return draw([chart for chart in charts if kind in (None, chart.kind)])
