"""How good the estimates are, and how much better than the direct ones."""

import numpy as np

from fastsae.data.arrays import Floats
from fastsae.release.grades import GRADES, grade_codes
from fastsae.report.chart import MUTED, OTHER, Axis, Bars, Chart, Layer, Points, Spans, spans_decades
from fastsae.report.figures.layers import NAMED, any_point, axis_for, pick, places, points, reined_in
from fastsae.report.view import View
from fastsae.report.wording import short_number


def error_name(view: View) -> str:
    return "relative RMSE" if view.modelled else "CV"


def direct_grades(view: View) -> Floats:
    """The number of direct estimates in each grade. A domain without one is F, unless it was sampled whole."""
    cv = np.where(view.where("source", "census") & (view["direct_variance"] == 0), 0.0, view.direct_cv)
    return np.bincount(grade_codes(cv, view.limits), minlength=len(GRADES)).astype(np.float64)


def grades(view: View) -> Chart | None:
    if "grade" not in view or not len(view.limits):
        return None
    limits = [short_number(limit, percent=True) for limit in view.limits]
    names = [f"{grade}: under {limit}" for grade, limit in zip(GRADES, limits, strict=False)] + ["F: not published"]
    final = np.array([view.where("grade", grade).sum() for grade in GRADES], dtype=np.float64)
    reading = f"Grades go by the {error_name(view)}. F is {limits[-1]} or more, or an error that cannot be measured."
    heights = places(len(GRADES))
    layers = [Bars(final, heights)]
    if "direct_variance" in view:
        layers = [Bars(final, heights, "This run"), Bars(direct_grades(view), heights, "Direct estimates", MUTED)]
        reading += " Grey bars show what the sample alone would give."
    return Chart("grades", "Quality grades", reading, Axis("Estimates", whole=True), Axis(names=names), layers)


def cv(view: View) -> Chart | None:
    before, after = view.direct_cv, view["cv"]
    if not any_point(before, after):
        return None
    name, log = error_name(view), spans_decades(before, after[np.isfinite(before)])
    before, wild = reined_in(before, after, log)
    return Chart(
        "cv",
        f"Direct CV against final {name}",
        "A point below the dashed line is more precise than its direct estimate. The gain should be largest on the "
        "right, where the sample is weakest.",
        Axis("CV of the direct estimate", log, percent=True),
        Axis(f"Final {name}", log, percent=True),
        points(view, before, after, wild),
        equality=True,
    )


def direct(view: View) -> Chart | None:
    return _direct(view.only(rates=False), "count" if view.rates else "estimate")


def direct_rates(view: View) -> Chart | None:
    return _direct(view.only(rates=True), "rate")


def _direct(view: View, noun: str) -> Chart | None:
    before, after = view["direct"], view["estimate"]
    if not any_point(before, after):
        return None
    name, log = "model" if view.modelled else "final", spans_decades(before, after)
    before, wild = reined_in(before, after, log)
    return Chart(
        "direct",
        f"Direct against {name} {noun}s",
        "Points should lie on both sides of the dashed line, and close to it where the sample is large. A cloud "
        "that lies to one side is a sign of bias.",
        Axis(f"Direct {noun}", log),
        Axis(f"{name.capitalize()} {noun}", log),
        points(view, before, after, wild),
        equality=True,
    )


def precision(view: View) -> Chart | None:
    n, error = view["n"], view["cv"]
    if not any_point(n, error):
        return None
    name, log = error_name(view), spans_decades(n[n > 0])
    unreliable = (view["reliable"] == 0, "Error not measurable", MUTED)
    # A logarithmic axis has no zero, so the domains with no sample get a place of their own left of 1.
    layers = points(view, np.where(log & (n == 0), 0.5, n), error, (n == 0, "No sample", OTHER), unreliable)
    return Chart(
        "precision",
        "Precision against sample size",
        f"The {name} should fall as the sample grows. High points show where more sample would help most."
        + (" Those above the dashed line are graded F." if (error >= max(view.limits, default=np.inf)).any() else ""),
        Axis("Sampled units", log, whole=True),
        Axis(name[0].upper() + name[1:], spans_decades(error), percent=True),
        layers,
        levels=view.limits[-1:],
    )


def estimates(view: View) -> Chart | None:
    view = view.only(rates=False)
    estimate = view["estimate"]
    rows = np.flatnonzero(np.isfinite(estimate))
    if not len(rows):
        return None
    named = len(rows) <= 1.5 * NAMED
    rows = rows[np.argsort(-estimate[rows] if named else estimate[rows], kind="stable")]
    names, height = pick(view.names, rows.tolist()), places(len(rows)) + (not named)
    limits = np.array([view["lower"][rows], view["upper"][rows]])
    layers: list[Layer] = [Spans(limits, height, "95% interval"), Points(estimate[rows], height, names=names)]
    return Chart(
        "estimates",
        "Estimates in order of size",
        "Where two intervals overlap widely, the order of those domains is uncertain."
        if any_point(*limits)
        else "Each point is a domain. These estimates come without a measure of their error.",
        axis_for("Estimate", estimate),
        Axis(names=names) if named else Axis("Rank, from the smallest", whole=True),
        layers,
    )
