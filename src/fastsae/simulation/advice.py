"""The ranked table that ends a study, and a recommendation in plain words."""

import math
from typing import Any

import pandas as pd

from fastsae.data.errors import listed

HONEST = 0.90  # the least coverage of 95% intervals that is called trustworthy
_TOLERATED = 0.01  # of failed samples, and of missing estimates beyond those that every estimator lacks
_PRICE = 1.25  # how much more error trustworthy intervals are worth

_HEADINGS = {
    "rrmse": "RRMSE",
    "rrmse_se": "+/-",
    "arb": "Bias",
    "coverage": "Coverage",
    "mse_ratio": "MSE ratio",
    "publishable": "Publishable",
    "zero_variance": "Zero variance",
    "missing": "Missing",
    "failed": "Failed",
}


def ranked_table(scores: pd.DataFrame) -> list[str]:
    def written(name: str, value: float) -> str:
        style = ".2f" if name == "mse_ratio" else ".2%" if name in {"rrmse", "rrmse_se", "arb"} else ".1%"
        return "-" if math.isnan(value) else format(value, style)

    names = ["Estimator", *scores["estimator"]]
    table = [["", *map(str, scores["rank"])], [name.ljust(max(map(len, names))) for name in names]]
    table += [[heading, *(written(name, value) for value in scores[name])] for name, heading in _HEADINGS.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in table]
    return ["  ".join(row) for row in zip(*padded, strict=True)]


def recommend(scores: pd.DataFrame, own: str | None) -> tuple[str | None, str]:
    """The estimator to use, and why: the least error, unless a little more buys intervals that can be trusted."""
    rows: list[Any] = [row for row in scores.itertuples() if not math.isnan(row.rrmse)]  # type: ignore[arg-type]
    sound = [row for row in rows if row.failed <= _TOLERATED]
    if not sound:
        return None, "No estimator can be recommended: each failed in over 1% of the samples, or gave nothing to score."
    sound = [row for row in sound if row.missing <= min(each.missing for each in sound) + _TOLERATED]
    # A synthetic estimator is graded F throughout, however small its error.
    sound = [row for row in sound if row.publishable >= max(each.publishable for each in sound) / 2]
    best, honest = sound[0], [row for row in sound if row.coverage >= HONEST]
    chosen = honest[0] if honest and honest[0].rrmse <= _PRICE * best.rrmse else best

    said = [f"Use {chosen.estimator}. Its relative error is {chosen.rrmse:.2%} on average"]
    said[0] += f", and its 95% intervals cover the true value {chosen.coverage:.0%} of the time."
    if chosen is not best:
        said.append(f"The error of {best.estimator} is less, {best.rrmse:.2%}, but it covers only {best.coverage:.0%}.")
    elif not chosen.coverage >= HONEST:
        said.append("That is too seldom: take its CVs and grades as optimistic.")
        if honest:
            other = honest[0]
            said.append(
                f"If the intervals matter most, {other.estimator} covers {other.coverage:.0%}, "
                f"with an error of {other.rrmse:.2%}."
            )
    if chosen is rows[0] and (tied := [row.estimator for row in sound[1:] if row.behind <= 2 * row.behind_se]):
        said.append(f"These samples cannot tell its error from that of {listed(tied)}.")
    if passed := [row.estimator for row in rows if row.rrmse < chosen.rrmse and row not in sound]:
        said.append(f"Passed over, for failing or leaving too much unestimated or graded F: {listed(passed)}.")
    if own == chosen.estimator:
        said.append("It is the job's own model.")
    elif current := next((row for row in rows if row.estimator == own), None):
        said.append(
            f"The job's own model, {own}, has an error of {current.rrmse:.2%} and covers {current.coverage:.0%}."
        )
    return chosen.estimator, " ".join(said)
