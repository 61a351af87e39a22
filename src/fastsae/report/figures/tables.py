"""Figures for results that are not estimates by domain: fitted tables and strata."""

from fastsae.report.chart import MUTED, Axis, Bars, Chart, spans_decades
from fastsae.report.figures.layers import any_point, places, points
from fastsae.report.view import View
from fastsae.report.wording import short_number


def margins(view: View) -> Chart | None:
    reading = "Each point is a cell of a margin. Once the fit has converged, all lie on the dashed line."
    return _agreement(view, ("target", "fitted"), ("Target", "Fitted"), "margins", "Margins met", reading)


def structure(view: View) -> Chart | None:
    reading = "Each point is a cell. The further it lies from the dashed line, the more the margins have moved it."
    labels = ("Count in the structure", "Fitted count")
    return _agreement(view, ("count", "estimate"), labels, "structure", "Cells before and after the fit", reading)


def _agreement(
    view: View, names: tuple[str, str], labels: tuple[str, str], kind: str, title: str, reading: str
) -> Chart | None:
    x, y = (view[name] for name in names)
    if not any_point(x, y):
        return None
    log = spans_decades(x, y)
    return Chart(kind, title, reading, Axis(labels[0], log), Axis(labels[1], log), points(view, x, y), equality=True)


def strata(view: View) -> Chart:
    heights = places(len(view))
    return Chart(
        "strata",
        "Units and size by stratum",
        "In a skewed population, the few units of the largest strata hold much of the total size.",
        Axis("Share", percent=True),
        _strata_axis(view),
        [
            Bars(view["units"] / view["units"].sum(), heights, "Of the units", MUTED),
            Bars(view["size"] / view["size"].sum(), heights, "Of the size"),
        ],
    )


def allocation(view: View) -> Chart:
    return Chart(
        "allocation",
        "The sample by stratum",
        "Larger units are sampled at higher rates: all of a take-all stratum, and none of a take-none one.",
        Axis("Share of the stratum that is sampled", percent=True),
        _strata_axis(view),
        [Bars(view["n"] / view["units"], places(len(view)))],
    )


def _strata_axis(view: View) -> Axis:
    bounds = zip(view["lower"], view["upper"], strict=True)
    return Axis("Size", names=[f"{short_number(low)} to {short_number(high)}" for low, high in bounds])
