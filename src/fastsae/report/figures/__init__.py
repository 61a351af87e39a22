"""Which charts a result gets. Each appears when the columns that it needs are there."""

from collections.abc import Callable, Iterable
from itertools import takewhile

import pandas as pd

from fastsae.data.results import Result, Summarised
from fastsae.report.chart import Chart
from fastsae.report.figures import fit, gain, release, tables, time
from fastsae.report.view import View

Maker = Callable[[View], Chart | None]

GAIN: tuple[Maker, ...] = (gain.grades, gain.cv, gain.direct, gain.direct_rates, gain.precision)
FIT: tuple[Maker, ...] = (
    fit.residuals,
    fit.qq,
    fit.smoothing,
    fit.shrinkage,
    fit.influence,
    fit.outliers,
    fit.unit_residuals,
    fit.unit_qq,
)
RELEASE: tuple[Maker, ...] = (release.adjustments, release.portions, release.suppression, release.audit)

_FIRST_VALUES = ("target", "portion", "count", "value")  # in these tables, the columns before them are keys
_OTHER_TABLES: dict[str, tuple[Maker, ...]] = {
    "margins": (tables.margins,),
    "strata": (tables.strata, tables.allocation),
    "cells": (tables.structure, release.suppression, release.protection),
}


def made(makers: Iterable[Maker], view: View) -> list[Chart]:
    return [chart for maker in makers if (chart := maker(view)) is not None]


def domain_charts(makers: Iterable[Maker], view: View) -> list[Chart]:
    """Charts of the last period. If the result has several, their titles name it."""
    return time.dated(made(makers, view.latest), view)


def charts_of(result: Summarised) -> list[Chart]:
    charts = []
    if isinstance(result, Result):
        view = View.of(result)
        charts = domain_charts([*GAIN, gain.estimates, *FIT, *RELEASE], view) + time.charts(view)
    for name, makers in _OTHER_TABLES.items():
        if isinstance(table := getattr(result, name, None), pd.DataFrame):
            keys = takewhile(lambda column: column not in _FIRST_VALUES, table.columns)
            charts += made(makers, View(table, tuple(keys), prior=getattr(result, "prior", 1.0)))
    return charts
