"""The Fay-Herriot model on arrays: the fit, the EBLUP, its analytic MSE, and bootstrap replicates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsae._core import fay_herriot as kernel
from fastsae._core import fay_herriot_predict as prediction
from fastsae.data.arrays import Codes, Floats, Mask, order_by
from fastsae.data.errors import ConvergenceWarning, Note, notes_where
from fastsae.data.regression import borrowing_notes, uncentre, unfit
from fastsae.data.results import Made
from fastsae.data.threads import in_order, row_blocks
from fastsae.models.bootstrap import Replicates
from fastsae.models.methods import ADJUSTED, METHODS
from fastsae.models.outliers import without_outliers

_CONVERGED, _NOT_CONVERGED, _SINGULAR = range(3)
_ROWS = "sampled domains"
FIT_ROWS = 7  # the arrays of a FayHerriotFit, from `estimate` to `leverage`
_TOLERANCE = 1e-11
_REPLICATE_TOLERANCE = 1e-3  # of A: far below its own sampling error


@dataclass(frozen=True, eq=False)
class Areas:
    """Direct estimates and their variances `psi`, both NaN where there is no sample; `x` is (terms, areas)."""

    y: Floats
    psi: Floats
    x: Floats
    group: Codes
    groups: int = 1
    scale: Floats | None = None
    intercept: bool = True


@dataclass(frozen=True, eq=False)
class Parameters:
    """Fits, one a row: the areas `rows[starts[f]:starts[f + 1]]` are behind fit f, and `fit` is each group's.

    `beta` and `covariance` belong to the covariates taken about `centre`. `details` holds the variance and the bias
    of the estimate of A, and the log-likelihood. Where a group has `borrowed`, the last fit is over all groups.
    """

    method: str
    rows: Codes
    starts: Codes
    fit: Codes
    borrowed: Mask
    centre: Floats
    area_variance: Floats
    beta: Floats
    covariance: Floats
    details: Floats
    iterations: Codes
    status: Codes

    def coefficients(self) -> tuple[Floats, Floats]:
        """β by model group, and its standard error."""
        return uncentre(self.centre[self.fit], self.beta[self.fit], self.covariance[self.fit])

    def columns(self) -> dict[str, Floats | Codes | Mask]:
        """The table of parameters, by model group."""
        return {
            "area_variance": self.area_variance[self.fit],
            "log_likelihood": self.details[self.fit, 2],
            "iterations": self.iterations[self.fit],
            "converged": self.status[self.fit] == _CONVERGED,
            "domains": np.diff(self.starts)[self.fit],
            "borrowed": self.borrowed,
        }


@dataclass(frozen=True, eq=False)
class FayHerriotFit:
    """Estimates by area. `made` holds `Made` codes, `residual` is (y − x'β)/√V, and `synthetic_variance` x'Qx.

    `leverage` is x'Qx/V, an area's influence on its own synthetic value, and zero for one that is not in the fit.
    """

    areas: Areas
    parameters: Parameters
    estimate: Floats
    mse: Floats
    synthetic: Floats
    shrinkage: Floats
    residual: Floats
    synthetic_variance: Floats
    leverage: Floats
    made: Codes
    notes: list[Note]

    @property
    def model_variance(self) -> Floats:
        """b²A for each area."""
        variance = self.parameters.area_variance[area_fit(self.areas, self.parameters)]
        return variance if self.areas.scale is None else variance * self.areas.scale**2


def least_domains(terms: int, method: str) -> int:
    """The fewest areas that give an estimate of A. With fewer, an adjusted likelihood grows without end."""
    return terms + 3 if method == "areml" else max(terms + 1, 3) if method == "aml" else terms + 1


def fit_fay_herriot(
    areas: Areas, method: str, outliers: float | None = None, room: Floats | None = None, workers: int | None = 1
) -> FayHerriotFit:
    """Fit and predict. An area with ψ = 0 keeps its direct estimate, stays out of the fit, and is marked DIRECT.

    `room` (FIT_ROWS or more, areas) serves as scratch space, and then holds the fit's arrays in its first rows.
    """
    least = least_domains(len(areas.x), method)
    out = np.empty((FIT_ROWS, len(areas.y))) if room is None else room

    def judge(parameters: Parameters) -> tuple[Floats, Mask]:
        return _describe(areas, parameters, out, workers)[4] ** 2, parameters.borrowed

    usable = areas.psi > 0
    parameters, outlier, notes = without_outliers(
        lambda used: _fit(areas, used, method, least, out), judge, usable, areas.group, areas.groups, least, outliers
    )
    estimate, mse, synthetic, shrinkage, residual, spread, leverage = _describe(areas, parameters, out, workers)
    made = np.full(len(estimate), Made.MODEL.value)
    if not usable.all():
        made[areas.psi == 0], made[np.isnan(areas.psi)] = Made.DIRECT, Made.SYNTHETIC
    if outlier.any():
        estimate[outlier], mse[outlier] = areas.y[outlier], areas.psi[outlier]
        shrinkage[outlier], leverage[outlier], made[outlier] = 1, 0, Made.OUTLIER
    notes += _notes(parameters)
    return FayHerriotFit(
        areas, parameters, estimate, mse, synthetic, shrinkage, residual, spread, leverage, made, notes
    )


def draw_replicates(
    fit: FayHerriotFit, generator: np.random.Generator, count: int
) -> tuple[Replicates, Floats, Floats]:
    """Draw areas from the fitted model and estimate them afresh. Also gives the direct estimates drawn, and A
    (replicates, fits).

    Outliers stay out of each refit and keep their direct estimate, as they do in the fit itself.
    """
    areas, parameters = fit.areas, fit.parameters
    effect, y = generator.standard_normal((2, count, len(areas.y)))
    # Drawn about zero and shifted afterwards: the EBLUP moves with x'β, and the fits need not find it again.
    effect *= np.sqrt(fit.model_variance)
    y *= np.sqrt(areas.psi)
    y += effect
    start = np.where(parameters.area_variance > 0, parameters.area_variance, -1.0)
    estimate = np.empty_like(y)
    layout = parameters.rows, parameters.starts
    centre, variance, beta, *_, status = _run(areas, y, *layout, parameters.method, estimate, start)
    psi = np.where(fit.made == Made.OUTLIER, 0.0, areas.psi)
    prediction.predict(y, areas.x, psi, areas.scale, area_fit(areas, parameters), centre, variance, beta, estimate)
    for values in (effect, y, estimate):
        values += fit.synthetic
    failed = int((status[:, np.unique(parameters.fit)] != _CONVERGED).sum())
    return Replicates(effect, estimate, failed), y, variance


def _fit(areas: Areas, used: Mask, method: str, least: int, scratch: Floats) -> Parameters:
    rows = np.arange(len(used)) if used.all() else np.flatnonzero(used)
    starts = np.array([0, len(rows)])
    if areas.groups > 1:
        order, starts = order_by(areas.group[rows], areas.groups)
        rows = rows[order]
    centre, *parts = _run(areas, areas.y[None], rows, starts, method, scratch)
    borrowed = parts[-1][0] == _SINGULAR
    if borrowed.any():
        pooled = _run(areas, areas.y[None], rows, np.array([0, len(rows)]), method, scratch)
        if pooled[-1][0, 0] == _SINGULAR:
            raise unfit(areas.x[:, rows], areas.intercept, least, _ROWS)
        centre = np.concatenate([centre, pooled[0]])
        parts = [np.concatenate(pair, axis=1) for pair in zip(parts, pooled[1:], strict=True)]
        rows, starts = np.concatenate([rows, rows]), np.append(starts, 2 * len(rows))
    fit = np.where(borrowed, areas.groups, np.arange(areas.groups))
    return Parameters(method, rows, starts, fit, borrowed, centre, *(part[0] for part in parts))


def _run(
    areas: Areas, y: Floats, rows: Codes, starts: Codes, method: str, scratch: Floats, start: Floats | None = None
) -> tuple[Any, ...]:
    """The kernel's outputs, in the order of `Parameters`. Replicates come with a `start`, and are not described."""
    shape, p = (len(y), len(starts) - 1), len(areas.x)
    described = (np.zeros((*shape, p, p)), np.zeros((*shape, 3))) if start is None else (None, None)
    counts = np.zeros(shape, np.intp), np.zeros(shape, np.intp)
    out = np.zeros((shape[1], p)), np.zeros(shape), np.zeros((*shape, p)), *described, *counts
    settings = areas.intercept, METHODS.index(method), least_domains(p, method), start
    tolerance = _TOLERANCE if start is None else _REPLICATE_TOLERANCE

    def allocate(size: int) -> Floats:
        return scratch.reshape(-1) if size <= scratch.size else np.empty(size)

    arguments: tuple[Any, ...] = y, areas.x, areas.psi, areas.scale, rows, starts, *settings, tolerance, *out, allocate
    kernel.fit(*arguments)
    return out


def area_fit(areas: Areas, parameters: Parameters) -> Codes:
    return parameters.fit[areas.group] if parameters.borrowed.any() else areas.group


def _describe(areas: Areas, parameters: Parameters, room: Floats, workers: int | None) -> Floats:
    """Rows in the order of `FayHerriotFit`, from `estimate` to `leverage`."""
    out = room[:FIT_ROWS]
    where = areas.y, areas.x, areas.psi, areas.scale, area_fit(areas, parameters)
    fitted = parameters.centre, parameters.area_variance, parameters.beta, parameters.covariance, parameters.details

    def describe(rows: slice) -> None:
        prediction.describe(*where, *fitted, parameters.method in ADJUSTED, rows.start, rows.stop, out)

    list(in_order(describe, row_blocks(len(areas.y)), workers))
    return out


def _notes(parameters: Parameters) -> list[Note]:
    notes = borrowing_notes(parameters.borrowed, "the model", _ROWS)
    text = "The Fay-Herriot fit did not converge in model group {}. Its last values were used."
    notes += notes_where(parameters.status[parameters.fit] == _NOT_CONVERGED, "group", text, ConvergenceWarning)
    if parameters.method not in ADJUSTED:
        text = (
            "The area variance is estimated at zero in model group {}: the estimates there are purely synthetic, "
            "and their MSE may be too small. method='areml' keeps the variance positive."
        )
        notes += notes_where(parameters.area_variance[parameters.fit] == 0, "group", text, ConvergenceWarning)
    return notes
