"""What was done to the estimates before release: benchmarks, caps and suppression."""

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.report.chart import ALERT, MUTED, Axis, Bars, Chart, Layer, spans_decades
from fastsae.report.figures.layers import any_point, axis_for, places, points
from fastsae.report.view import View

_PORTIONS = {"take_all": "Take-all", "take_some": "Take-some", "take_none": "Take-none"}
_STATUSES = {
    "published": "Not suppressed",
    "primary": "Sensitive",
    "secondary": "Hidden to protect others",
    "unpublished": "Never published",
}


def adjustment_of(view: View) -> Floats:
    """The change made by a benchmark or a cap, as a share of the estimate before it."""
    if "adjustment" in view:
        return divide(view["adjustment"], np.abs(view["estimate"] - view["adjustment"]))
    if "take_all" in view:  # a cap scales all of a total but its take-all part, which was observed
        rest = view["estimate"] - view["take_all"]
        return divide(view["estimate"], view["take_all"] + divide(rest, view["factor"])) - 1
    return view["factor"] - 1


def adjustments(view: View) -> Chart | None:
    change, estimate = adjustment_of(view), view["estimate"]
    if not any_point(change, estimate):
        return None
    benchmarked = "adjustment" in view
    return Chart(
        "adjustments",
        "Adjustments by the benchmarks" if benchmarked else "Adjustments by the caps",
        (
            "How far each estimate was moved to agree with the benchmarks."
            if benchmarked
            else "How far each estimate was lowered so that the areas do not exceed their parent."
        )
        + " Large changes mean that the model disagrees with the survey at that higher level.",
        axis_for("Final estimate", estimate),
        Axis("Change", percent=True, include=(-0.001, 0.001)),
        points(view, estimate, change),
        levels=(0,),
    )


def portions(view: View) -> Chart | None:
    if not all(name in view for name in _PORTIONS):
        return None
    parts = np.array([np.nansum(view[name]) for name in _PORTIONS])
    if not parts.sum() > 0:
        return None
    return Chart(
        "portions",
        "What the totals are made of",
        "Take-all businesses are all surveyed. The take-some part blends a sample with the model, and the take-none "
        "part rests on the model alone.",
        Axis("Share of the sum of all estimates", percent=True),
        Axis(names=list(_PORTIONS.values())),
        [Bars(parts / parts.sum(), places(3))],
    )


def suppression(view: View) -> Chart | None:
    rows = {name: view.where("status", status) for status, name in _STATUSES.items()}
    rows = {name: each for name, each in rows.items() if each.any()}
    if not rows:
        return None
    size = np.nan_to_num(np.abs(view["value" if "value" in view else "estimate"]))
    count, value = np.array([(each.sum(), size[each].sum()) for each in rows.values()]).T
    layers: list[Layer] = [
        Bars(divide(count, count.sum()), places(len(rows)), "Of the cells"),
        Bars(divide(value, value.sum()), places(len(rows)), "Of their value", MUTED),
    ]
    return Chart(
        "suppression",
        "What confidentiality costs",
        "A sensitive cell would give a contributor away. Others are hidden so that it cannot be found by "
        "subtraction: the less value they hold, the better.",
        Axis("Share", percent=True),
        Axis(names=list(rows)),
        layers,
    )


def audit(view: View) -> Chart | None:
    return protection(view.table("audit"))


def protection(view: View) -> Chart | None:
    value = view["value"]
    needed = np.where(view["sensitivity"] > 0, view.prior * np.minimum(view["sensitivity"], np.abs(value)), np.nan)
    room = np.minimum(view["upper"] - value, value - view["lower"])
    if not any_point(needed, room):
        return None
    exposed = view["protected"] == 0
    log = spans_decades(needed) and not exposed.any()  # an exposed cell may have no room at all
    return Chart(
        "protection",
        "Protection of the sensitive cells",
        "The height is how far the best bound that a reader can work out still lies from the cell's value. A cell on "
        "or above the dashed line is protected.",
        Axis("Protection needed", log),
        Axis("Protection given", log),
        points(view, needed, room, (exposed, "Exposed", ALERT)),
        equality=True,
    )
