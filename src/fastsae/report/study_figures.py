"""The figures of a sampling study, from its tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fastsae.report.chart import STYLES, Axis, Bars, Chart, Layer, Line, Points


def study_charts(tables: Mapping[str, pd.DataFrame]) -> list[Chart]:
    scores = tables["scores"].dropna(subset="rrmse")
    if scores.empty:
        return []
    names, place = scores["estimator"].tolist(), np.arange(float(len(scores)))
    errors = [
        Bars(scores["rrmse"].to_numpy(), place, "Relative RMSE"),
        Bars(scores["arb"].to_numpy(), place, "Absolute relative bias", STYLES[3]),
    ]
    points = [
        Points(np.array([row["rrmse"]]), np.array([row["coverage"]]), row["estimator"], STYLES[i % len(STYLES)])
        for i, row in enumerate(scores.to_dict("records"))
    ]
    error, covered = Axis("Relative RMSE", percent=True, include=[0]), Axis("Coverage", percent=True, include=[1])
    charts = [
        Chart(
            "error",
            "Error and bias",
            "Averages over the domains. Shorter is better. Bias is the part of the error that repeats in every sample.",
            Axis(percent=True),
            Axis(names=names),
            errors,
        ),
        Chart(
            "coverage",
            "Error against coverage",
            "The best estimator is to the left and near the dashed line, where 95% intervals hold what they promise.",
            error,
            covered,
            points,
            levels=[0.95],
        ),
    ]
    by_size = tables["by_sample_size"].assign(x=tables["by_sample_size"]["n"].clip(lower=0.1))
    axis = Axis("Expected sample size", log=bool(by_size["x"].max() > 10 * by_size["x"].min()))
    reading = "Domains in classes of their expected sample size. A model gains most where the sample is small."
    lines = _lines(by_size, names, "x", "rrmse")
    charts.append(Chart("sample_size", "Error by sample size", reading, axis, error, lines))
    reading = "Intervals of 95% should cover about as often in small domains as in large ones."
    lines = _lines(by_size, names, "x", "coverage")
    charts.append(Chart("coverage_by_size", "Coverage by sample size", reading, axis, covered, lines, levels=[0.95]))
    if (graded := tables["by_grade"].dropna(subset=["limit", "rrmse"])).size:
        reading = (
            "The true error of the estimates given each grade. A point above the line is worse than its grade says."
        )
        limit = Axis("The grade's limit on the CV", percent=True, include=[0])
        lines = _lines(graded, names, "limit", "rrmse")
        charts.append(Chart("grades", "Grades against true errors", reading, limit, error, lines, equality=True))
    return charts


def _lines(table: pd.DataFrame, names: list[str], x: str, y: str) -> list[Layer]:
    layers: list[Layer] = []
    for i, name in enumerate(names):
        rows, style = table[table["estimator"] == name], STYLES[i % len(STYLES)]
        layers += [Line(rows[x].to_numpy(), rows[y].to_numpy(), "", style)]
        layers += [Points(rows[x].to_numpy(), rows[y].to_numpy(), name, style)]
    return layers
