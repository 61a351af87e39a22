"""Smoothing of sampling variances by a log-linear regression."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide, sum_by
from fastsae.data.errors import Note
from fastsae.data.options import Names, check_level
from fastsae.data.regression import Regression, borrowing_notes, regress, uncentre
from fastsae.data.results import Coefficients, Made, RegressionResult, source_column
from fastsae.data.sources import TableLike
from fastsae.data.terms import parse_formula
from fastsae.models.area_table import read_areas
from fastsae.models.outliers import without_outliers

_ROWS = "domains with a positive variance"


def smooth_variance(
    formula: str,
    areas: TableLike,
    *,
    outliers: float | None = None,
    model_group: Names | None = None,
    domain: Names | None = None,
) -> RegressionResult:
    """Smooth the variances named left of the tilde, by least squares of their logarithms on the covariates.

    The fitted values exp(x'α) are rescaled so that the domains in the fit keep their mean variance. A zero or
    missing variance stays out of the fit and gets a smoothed value. With `outliers`, a level such as 0.99, the
    domain with the worst residual is removed and the fit repeated, until none fails; those keep their own variance.

    The estimates have the columns `variance`, `outlier`, `direct` (the variance given) and `source`.

    >>> import pandas as pd, fastsae as fs
    >>> areas = pd.DataFrame({"v": [8.0, 4.0, 2.0, None], "n": [1, 2, 4, 8]})
    >>> fs.smooth_variance("v ~ log(n)", areas).estimates.variance.round(9).tolist()
    [8.0, 4.0, 2.0, 1.0]
    """
    check_level("outliers", outliers)
    parsed = parse_formula(formula)
    read = read_areas(parsed, areas, domain, model_group)
    variance = read.table.numbers(parsed.response, missing=True, sign="not negative")
    with read.naming as naming:
        fit = smooth_arrays(variance, read.x, read.group, len(read.groups), parsed.intercept, outliers)
    naming.warn(fit.notes)
    made = np.where(fit.outlier, Made.OUTLIER, np.where(variance > 0, Made.MODEL, Made.SYNTHETIC))
    values = {
        "variance": fit.variance,
        "outlier": fit.outlier,
        "direct": variance.copy(),
        "source": source_column(made),
    }
    return RegressionResult(
        f"Smoothed {parsed.response}",
        read.keys.names,
        read.frame(values),
        _coefficients=Coefficients(read.groups, read.terms.names, partial(smoothing_coefficients, fit)),
    )


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The smoothed variances. `residual_variance` is SSE/(m − p) for each row of the regression."""

    variance: Floats
    outlier: Mask
    regression: Regression
    residual_variance: Floats
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class _Fit:
    regression: Regression
    fitted: Floats
    residual_variance: Floats
    rescale: Floats


def smooth_arrays(
    variance: Floats, x: Floats, group: Codes, groups: int, intercept: bool = True, outliers: float | None = None
) -> Smoothed:
    usable = variance > 0
    variance = np.where(usable, variance, 1.0)
    y, least = np.log(variance), len(x) + 1

    def fit(used: Mask) -> _Fit:
        weight = used.astype(np.float64)
        regression = regress(x, y, weight, group, groups, intercept=intercept, least=least, rows=_ROWS)

        def sums(rows: Codes) -> tuple[Floats, Floats]:
            fitted = regression.predict(regression.centred(x, rows), rows)
            terms = np.array([(y - fitted) ** 2, variance, np.exp(np.where(used, fitted, 0))])
            return fitted, sum_by(rows, terms * weight, len(regression.beta))

        fitted, totals = sums(regression.fit[group])
        if regression.borrowed.any():
            totals[:, groups] = sums(np.full_like(group, groups))[1][:, groups]
        return _Fit(regression, fitted, divide(totals[0], regression.count - len(x)), divide(totals[1], totals[2]))

    def judge(last: _Fit) -> tuple[Floats, Mask]:
        # The floor keeps the rounding errors of a perfect fit from being tested against each other.
        spread = np.maximum(last.residual_variance, 1e-20)[last.regression.fit[group]]
        return (y - last.fitted) ** 2 / spread, last.regression.borrowed

    last, outlier, notes = without_outliers(fit, judge, usable, group, groups, least, outliers)
    smoothed = np.where(outlier, variance, np.exp(last.fitted) * last.rescale[last.regression.fit[group]])
    notes += borrowing_notes(last.regression.borrowed, "the variance smoothing", _ROWS)
    return Smoothed(smoothed, outlier, last.regression, last.residual_variance, notes)


def smoothing_coefficients(smoothed: Smoothed) -> tuple[Floats, Floats]:
    """α by model group, before the rescaling, and its standard error."""
    regression, fit = smoothed.regression, smoothed.regression.fit
    covariance = regression.inverse[fit] * smoothed.residual_variance[fit, None, None]
    return uncentre(regression.centre[fit], regression.beta[fit], covariance)
