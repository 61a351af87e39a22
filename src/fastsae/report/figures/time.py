"""Estimates over time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fastsae.data.arrays import Floats
from fastsae.report.chart import MUTED, WARM, Axis, Band, Chart, Guide, Line, Points
from fastsae.report.figures.gain import estimates
from fastsae.report.figures.layers import any_point, places
from fastsae.report.view import View
from fastsae.report.wording import row_names, shorten

_CHOSEN = {0.9: "among the least precise", 0.5: "of middling precision", 0.1: "among the most precise"}


def dated(charts: list[Chart], view: View) -> list[Chart]:
    names = view.periods[1]
    return charts if len(names) == 1 else [replace(chart, title=f"{chart.title}, {names[-1]}") for chart in charts]


def charts(view: View) -> list[Chart]:
    if len(view.periods[1]) < 2 or not any_point(view["cv"]):
        return []
    return [*series(view), trend(view), *dated(changes(view.table("changes")), view)]


def series(view: View) -> list[Chart]:
    """Three domains that stand for the rest. They are chosen by precision among those with the longest series."""
    number, periods = view.periods
    keys = [key for key in view.keys if key != view.time]
    domain = view.rows.groupby(keys or np.zeros(len(view)), sort=False, observed=True, dropna=False).ngroup().to_numpy()
    known = pd.DataFrame({"cv": view["cv"], "direct": view["direct"]}).replace(np.inf, np.nan).groupby(domain)
    length = known.count().sum(axis=1)
    order = known["cv"].median()[length == length.max()].sort_values(kind="stable").index
    chosen = {order[round(share * (len(order) - 1))]: words for share, words in _CHOSEN.items()}

    def chart(code: int, words: str) -> Chart:
        rows = np.flatnonzero(domain == code)
        rows = rows[np.argsort(number[rows])]
        x, one = number[rows].astype(np.float64), View(view.rows.iloc[rows], view.keys)
        return Chart(
            "series",
            f"Series of {shorten(row_names(one.rows[:1], keys)[0], 120)}" if keys else "Series",
            (f"A domain {words}. " if len(order) > 2 else "")
            + "The line should follow the direct estimates with less noise. A change that is small beside the band "
            "may be chance.",
            Axis(names=periods),
            Axis("Estimate"),
            [
                Band(x, np.array([one["lower"], one["upper"]]), "95% interval"),
                Points(x, one["direct"], "Direct", WARM, [periods[each] for each in number[rows]]),
                Line(x, one["estimate"], "Estimate"),
            ],
        )

    return [chart(code, words) for code, words in chosen.items()]


def changes(view: View) -> list[Chart]:
    chart = estimates(view)
    if chart is None:
        return []
    clear = int((((view["lower"] > 0) | (view["upper"] < 0)) & (view["significant"] != 0)).sum())
    reading = (
        "A change whose interval can be relied on, and does not reach the dashed line at zero, is unlikely to be "
        "chance: "
        f"here {clear:,} of {np.isfinite(view['estimate']).sum():,}. Even with no real change, about 5% would do so."
    )
    layers = [*chart.layers, Guide(np.zeros(2), np.array([-len(view), 2.0 * len(view)]))]
    x = Axis("Change from the period before", include=(0,))
    return [Chart("changes", "Changes in order of size", reading, x, chart.y, layers)]


def trend(view: View) -> Chart:
    number, periods = view.periods
    compared = np.isfinite(view.direct_cv) | (not any_point(view.direct_cv))

    def medians(values: Floats) -> Floats:
        kept = compared & np.isfinite(values)
        found = pd.Series(values[kept]).groupby(number[kept]).median()
        return np.asarray(found.reindex(range(len(periods))), np.float64)

    x, before, after = places(len(periods)), medians(view.direct_cv), medians(view["cv"])
    return Chart(
        "trend",
        "Precision over time",
        "The median over the domains in each period. A sudden rise points to a change in the sample or in the "
        "auxiliary data.",
        Axis(names=periods),
        Axis("Median CV", percent=True, include=(0,)),
        [
            Line(x, before, style=MUTED),
            Line(x, after),
            Points(x, after, "Final", names=periods),
            Points(x, before, "Direct", MUTED, periods),
        ],
    )
