"""Whether the model fits."""

from statistics import NormalDist

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.report.chart import ALERT, WARM, Axis, Bars, Chart, Guide, Points, spans_decades
from fastsae.report.figures.layers import NAMED, any_point, axis_for, pick, places, points
from fastsae.report.view import View

_RESIDUAL = "Standardised residual"


def residuals(view: View) -> Chart | None:
    return _residuals(view, "synthetic", "residuals", "Standardised residuals")


def unit_residuals(view: View) -> Chart | None:
    return _residuals(view.table("residuals"), "fitted", "unit_residuals", "Residuals of the sampled units")


def qq(view: View) -> Chart | None:
    return _qq(view, "qq", "Normal Q-Q plot of the residuals")


def unit_qq(view: View) -> Chart | None:
    return _qq(view.table("residuals"), "unit_qq", "Normal Q-Q plot of the units' residuals")


def residual_of(view: View) -> Floats:
    """The residuals of the rows that the model describes, which leaves out those that have no sampling error."""
    return np.where(view.where("source", "census", "direct"), np.nan, view["residual"])


def _residuals(view: View, against: str, kind: str, title: str) -> Chart | None:
    fitted, residual = view[against], residual_of(view)
    if not any_point(fitted, residual):
        return None
    beyond = np.mean(np.abs(residual[np.isfinite(residual)]) > 2)
    return Chart(
        kind,
        title,
        "Look for an even band around zero: a curve suggests a missing covariate, and a funnel the wrong variances. "
        f"About 5% should lie beyond ±2; here {beyond:.1%} do.",
        axis_for("Regression prediction", fitted[np.isfinite(residual)]),
        Axis(_RESIDUAL, include=(-2.5, 2.5)),
        points(view, fitted, residual),
        levels=(-2, 0, 2),
    )


def _qq(view: View, kind: str, title: str) -> Chart | None:
    residual = residual_of(view)
    rows = np.flatnonzero(np.isfinite(residual))
    if len(rows) < 3:
        return None
    expected, quantile = np.full(len(view), np.nan), NormalDist().inv_cdf
    expected[rows[np.argsort(residual[rows])]] = [quantile((rank + 0.5) / len(rows)) for rank in range(len(rows))]
    ends = np.array([-10.0, 10.0])
    return Chart(
        kind,
        title,
        "Points on the dashed line mean normal errors of the size assumed. Ends that bend away from it are extreme "
        "values, for which the intervals may be too narrow.",
        Axis("Normal quantile"),
        Axis(_RESIDUAL),
        [*points(view, expected, residual), Guide(ends, ends)],
    )


def smoothing(view: View) -> Chart | None:
    if "take_some" in view.tables:
        view, names = view.table("take_some"), ("direct_variance", "smoothed_variance")
    else:
        names = ("direct", "variance") if "outlier" in view else ("design_variance", "direct_variance")
    raw, smoothed = (view[name] for name in names)
    raw = np.where((raw > 0) & (smoothed > 0), raw, np.nan)
    if not any_point(raw):
        return None
    outlier = (view["variance_outlier"] == 1) | (view["outlier"] == 1)
    return Chart(
        "smoothing",
        "Smoothing of the sampling variances",
        "The cloud should run along the dashed line, mostly a little below it. Wide scatter is the reason to smooth; "
        "a bend means that the smoothing misses a pattern."
        + (" An outlier keeps its own variance, and so lies on the line." if outlier.any() else ""),
        Axis("Smoothed variance", log=True),
        Axis("Variance from the sample", log=True),
        [
            Points(smoothed, np.where(outlier, np.nan, raw), names=view.names),
            Points(smoothed, np.where(outlier, raw, np.nan), "Outlier", ALERT, view.names),
        ],
        equality=True,
    )


def shrinkage(view: View) -> Chart | None:
    weight, by_n = view["shrinkage" if "shrinkage" in view else "alpha"], "n" in view
    weight = np.where(view.where("source", "synthetic"), np.nan, weight)
    x = np.where(view["n"] > 0, view["n"], np.nan) if by_n else view["direct_variance"]
    if not any_point(x, weight):
        return None
    outside = view.time is not None and bool(((weight < 0) | (weight > 1)).any())
    return Chart(
        "shrinkage",
        f"Shrinkage against {'sample size' if by_n else 'sampling variance'}",
        "At 1 an estimate rests on its own sample, and at 0 on the synthetic estimate. The weight should "
        + ("rise with the sample size." if by_n else "fall as the sampling variance grows.")
        + (" Other periods have weights too, so this one can lie outside 0 to 1." if outside else ""),
        Axis("Sampled units" if by_n else "Sampling variance", spans_decades(x), whole=by_n),
        Axis("Weight of the domain's own sample", include=(0, 1)),
        points(view, x, weight),
    )


def influence_of(view: View) -> Floats:
    """How far leaving a domain out would move its regression prediction, in standard errors: |r|·√h/(1 − h).

    The variance components are held at their estimates.
    """
    leverage = np.where(view.where("source", "outlier"), np.nan, view["leverage"].clip(0, 1))
    return divide(np.abs(residual_of(view)) * np.sqrt(leverage), 1 - leverage)


def influence(view: View) -> Chart | None:
    moved = influence_of(view)
    if not any_point(moved):
        return None
    h = np.geomspace(1e-4, 0.999, 200)
    edge = np.minimum((1 - h) / np.sqrt(h), 100)
    return Chart(
        "influence",
        "Influence on the regression",
        "Leaving out a domain beyond the dashed curves would move the regression there by more than its standard "
        "error. A few are to be expected among thousands, but check their data.",
        Axis("Leverage", include=(0, 0.2)),
        Axis(_RESIDUAL, include=(-2.5, 2.5)),
        [
            *points(view, view["leverage"], residual_of(view) + 0 * moved, (moved > 1, "Influential", WARM)),
            Guide(h, edge),
            Guide(h, -edge),
        ],
    )


def outliers(view: View) -> Chart | None:
    residual = view["residual"]
    rows = np.flatnonzero(view.where("source", "outlier") & np.isfinite(residual))
    if not len(rows):
        return None
    shown = rows[np.argsort(-np.abs(residual[rows]), kind="stable")][: NAMED - 5]
    return Chart(
        "outliers",
        "Outliers" if len(shown) == len(rows) else f"The {len(shown)} largest of {len(rows):,} outliers",
        "The model does not describe these domains, so they stay out of its fit and rest on their own samples. "
        "Check their data for errors.",
        Axis(_RESIDUAL),
        Axis(names=pick(view.names, shown.tolist())),
        [Bars(residual[shown].round(1), places(len(shown)), style=ALERT)],
    )
