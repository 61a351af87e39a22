"""The top of a run's report: the headline figures, and what needs attention."""

import numpy as np

from fastsae.data.arrays import Mask
from fastsae.report.document import Headline
from fastsae.report.figures.fit import influence_of, residual_of
from fastsae.report.figures.gain import direct_grades
from fastsae.report.figures.release import adjustment_of
from fastsae.report.view import View
from fastsae.report.wording import counted

_MOST_WARNINGS = 30
_MOST_NAMES = 3


def headlines(view: View, published: View, concerns: int) -> list[Headline]:
    """For one period: what can be published, the gain, and how many points need attention."""
    shown, hidden = int((~published.where("grade", "F", "x")).sum()), int(published.where("grade", "x").sum())
    if hidden:
        detail = f"{hidden:,} suppressed as confidential, {len(published) - shown - hidden:,} too uncertain."
    elif "direct_variance" in view:
        detail = f"With direct estimates alone: {direct_grades(view)[:-1].sum():,.0f}."
    else:
        detail = f"{len(published) - shown:,} are too uncertain."
    return [
        Headline(f"{shown:,} of {len(published):,}", "estimates can be published", detail),
        _gain(view),
        Headline(
            f"{concerns:,}",
            "point needs attention" if concerns == 1 else "points need attention",
            "See the list below." if concerns else "No check found anything.",
        ),
    ]


def _gain(view: View) -> Headline:
    cv, name = view["cv"], "median relative error (RMSE)" if view.modelled else "median relative error (CV)"
    both = np.isfinite(view.direct_cv + cv)
    if not both.any():
        known = cv[np.isfinite(cv)]
        return Headline(f"{np.median(known):.1%}" if len(known) else "No", name, "No direct estimates to compare with.")
    before, after = np.median(view.direct_cv[both]), np.median(cv[both])
    detail = f"Against {before:.1%} for the direct estimates, in the {both.sum():,} cases that have both."
    return Headline(f"{after:.1%}", name, detail)


def concerns(view: View, warnings: list[str]) -> list[str]:
    """A sentence for each check that fails in one period, with the first few culprits, and the run's warnings."""
    residual, graded = residual_of(view), ~view.where("grade", "F")
    outlier = view.where("source", "outlier")
    checks = [
        (~graded, "Too uncertain to publish (grade F)"),
        (view.where("source", "synthetic") & graded, "Published with no sample behind them, from the regression alone"),
        (outlier, "Outliers, which the model does not describe and which keep their direct estimate"),
        ((np.abs(residual) > 4) & ~outlier, "Far from the regression (a residual beyond ±4), so check their data"),
        (influence_of(view) > 1, "Strong influence on the regression, so check their data"),
        (np.abs(adjustment_of(view)) > np.maximum(2 * view["cv"], 0.01), "Adjusted by over twice their relative error"),
        (graded & (view["estimate"] < 0) & ~(view["direct"] < 0).any(), "Negative, though no direct estimate is"),
    ]
    found = [f"{text}: {_culprits(view, rows)}" for rows, text in checks if rows.any()]
    both = np.isfinite(view.direct_cv + view["cv"])
    if both.any() and np.median(view["cv"][both]) > 1.05 * np.median(view.direct_cv[both]):
        found.append("The median error is larger than that of the direct estimates. Try other covariates or models.")
    if len(warnings) > _MOST_WARNINGS:
        warnings = [*warnings[:_MOST_WARNINGS], f"run.json has {len(warnings) - _MOST_WARNINGS:,} more warnings."]
    return found + warnings


def _culprits(view: View, rows: Mask) -> str:
    # Semicolons, because names such as "Mining, quarrying" hold commas.
    places = np.flatnonzero(rows)
    names = "; ".join(view.names[place] for place in places[:_MOST_NAMES])
    rest = len(places) - _MOST_NAMES
    return f"{counted(len(places), 'estimate')} ({names}{f'; and {rest:,} more' if rest > 0 else ''})."
