"""The top of a run's report: the headline figures, and what needs attention."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastsae.data.arrays import Floats, Mask
from fastsae.report.document import Headline
from fastsae.report.figures.fit import influence_of, residual_of
from fastsae.report.figures.gain import direct_grades
from fastsae.report.figures.release import adjustment_of
from fastsae.report.view import View
from fastsae.report.wording import shorten, texts

_FEW_WARNINGS, _MOST_WARNINGS = 3, 100
_MOST_NAMES = 3


def headlines(view: View, published: View, concerns: int) -> list[Headline]:
    """For one period: what can be published, the gain, and how many points need attention."""
    shown, hidden = int((~published.where("grade", "F", "x")).sum()), int(published.where("grade", "x").sum())
    if hidden:
        detail = (
            f"{hidden:,} suppressed as confidential, and {len(published) - shown - hidden:,} more as too uncertain."
        )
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
    if not view.compared.any():
        known = cv[np.isfinite(cv)]
        return Headline(f"{np.median(known):.1%}" if len(known) else "No", name, "No direct estimates to compare with.")
    before, after = view.median_cvs
    detail = f"Against {before:.1%} for the direct estimates, in the {view.compared.sum():,} cases that have both."
    if np.mean(view["reliable"][view.compared] == 0) > 0.5:
        detail += " Most of these errors cannot be relied on, so this shows no gain."
    return Headline(f"{after:.1%}", name, detail)


def concerns(view: View, warnings: list[str]) -> list[str]:
    """A sentence for each check that fails in one period, with the worst few culprits, and the run's warnings."""
    cv, graded, outlier = view["cv"], ~view.where("grade", "F"), view.where("source", "outlier")
    far, moved, change = np.abs(residual_of(view)), influence_of(view), np.abs(adjustment_of(view))
    unmeasured = (view["reliable"] == 0) | np.isnan(cv)
    negative = graded & (view["estimate"] < 0) & (np.mean(view["estimate"] < 0) < 0.05)
    checks = [
        (~graded & ~unmeasured, cv, "too uncertain to publish (grade F)"),
        (~graded & unmeasured, cv, "graded F because the error cannot be measured from this sample"),
        (view.where("source", "synthetic") & graded, cv, "synthetic, predicted for want of a sample"),
        (outlier, far, "marked as outlying, and left out of the model"),
        ((far > 4) & ~outlier, far, "far from the regression (a residual beyond ±4), so check the data"),
        (moved > 1, moved, "of strong influence on the regression, so check the data"),
        (change > np.maximum(2 * cv, 0.01), change, "adjusted by more than twice the relative error"),
        (negative, -view["estimate"], "negative, though nearly all others are positive"),
    ]
    found = [_sentence(view, *check) for check in checks if check[0].any()]
    if withheld := view.table("parents").where("status", "primary", "secondary").sum():
        found.append(f"Parents' estimates that must be withheld too: {withheld:,}. See the table Audit.")
    before, after = view.median_cvs
    if after > 1.05 * before:
        found.append("The median error is larger than that of the direct estimates. Try other covariates or models.")
    if len(warnings) > _FEW_WARNINGS:
        return [*found, f"The run gave {len(warnings):,} warnings. See the section Warnings."]
    return found + warnings


def many_warnings(warnings: list[str]) -> list[str]:
    """The warnings, if there are so many that at the top of the report they would bury the rest."""
    if len(warnings) > _MOST_WARNINGS:
        return [*warnings[:_MOST_WARNINGS], f"run.json has {len(warnings) - _MOST_WARNINGS:,} more."]
    return warnings if len(warnings) > _FEW_WARNINGS else []


def _sentence(view: View, rows: Mask, badness: Floats, state: str) -> str:
    places = np.flatnonzero(rows)
    worst = places[np.argsort(-badness[places], kind="stable")][:_MOST_NAMES]
    # Semicolons, because names such as "Mining, quarrying" hold commas.
    names = "; ".join(shorten(view.names[place], 120) for place in worst)
    subject = "1 estimate is" if len(places) == 1 else f"{len(places):,} estimates are"
    return f"{subject} {state}{': ' if len(worst) == len(places) else '. Most in doubt: '}{names}."


def quality_by(view: View, names: Sequence[str]) -> pd.DataFrame:
    """A row for each category of each of these columns, such as each province and each model group."""
    cvs = {"cv": view["cv"]}
    if (both := view.compared).any():
        cvs = {"cv": np.where(both, view["cv"], np.nan), "direct_cv": np.where(both, view.direct_cv, np.nan)}
    values = pd.DataFrame({"estimates": 1, "graded_F": view.where("grade", "F"), **cvs})
    how = dict.fromkeys(values.columns, "sum") | dict.fromkeys(cvs, "median")
    parts = {name: values.groupby(np.array(texts(view.rows[name]), object), sort=False).agg(how) for name in names}
    return pd.concat(parts, names=["by", "category"]).reset_index()
