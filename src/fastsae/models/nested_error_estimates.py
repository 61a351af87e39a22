"""The EBLUP and the two pseudo-EBLUPs of a fitted nested-error model, with their analytic MSE."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastsae._core import nested_predict as kernel
from fastsae.data.arrays import Codes, Floats, Mask, allocated, divide, sum_by
from fastsae.data.columns import Column
from fastsae.data.errors import ConvergenceWarning, Fault, Note, notes_where
from fastsae.data.regression import borrowing_notes, uncentre, unfit
from fastsae.data.results import Made, error_columns, source_column
from fastsae.models.methods import ADJUSTED
from fastsae.models.nested_error_fit import CONVERGED, NOT_CONVERGED, CellMeans, NestedFit, Summary

ESTIMATORS = {"eblup": "EBLUP", "you_rao": "You-Rao", "prasad_rao": "Prasad-Rao"}
_KERNEL_CODES = (*ESTIMATORS, "greg")
_BY_SAMPLE = np.array([Made.SYNTHETIC, Made.MODEL], np.intp)  # for a domain with none, and with some


@dataclass(frozen=True, eq=False)
class Predictor:
    """An estimator, with the fit that each model group uses: its own, or the last, which is over all groups."""

    summary: Summary
    estimator: str
    fit: Codes
    cell_fit: Codes
    wanted: Codes

    @classmethod
    def of(cls, summary: Summary, estimator: str, borrowed: Mask) -> "Predictor":
        groups = len(borrowed)
        if not borrowed.any():
            return cls(summary, estimator, np.arange(groups), summary.cells.group, np.arange(groups))
        fit = np.where(borrowed, groups, np.arange(groups))
        return cls(summary, estimator, fit, fit[summary.cells.group], np.unique(fit))

    @property
    def code(self) -> int:
        return _KERNEL_CODES.index(self.estimator)

    def coefficients(self, means: CellMeans, ratio: Floats, inverse: Floats | None = None) -> tuple[Floats, Mask]:
        """β (replicates, fits, terms) of the centred covariates, and the fits that are singular."""
        summary = self.summary
        beta, failed = np.zeros((*ratio.shape, len(means.x))), np.zeros(ratio.shape[1], np.uint8)
        layout = summary.bounds, summary.centre, self.wanted
        settings = self.code, summary.units.intercept
        allocated(kernel.coefficients(*means.arrays, *layout, *settings, ratio, beta, failed, inverse))
        return beta, failed.view(np.bool_)

    def totals(self, means: CellMeans, ratio: Floats, beta: Floats, parts: Floats | None = None) -> Floats:
        """Totals (replicates, cells)."""
        summary, cells, total = self.summary, self.summary.cells, np.empty((len(ratio), len(self.cell_fit)))
        sums = means.x, means.mass, means.delta, means.y, cells.x, cells.size
        layout = summary.sampled, cells.group, summary.bounds, summary.centre, self.fit
        allocated(kernel.totals(*sums, *layout, self.code, ratio, beta, total, parts))
        return total


class _Deferred(Mapping[str, Column]):
    """Columns that are worked out when they are first read."""

    def __init__(self, compute: Callable[[], dict[str, Column]]) -> None:
        self._compute = compute

    @cached_property
    def _columns(self) -> dict[str, Column]:
        return self._compute()

    def __getitem__(self, name: str) -> Column:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


@dataclass(frozen=True, eq=False)
class NestedEstimates:
    """Estimates by domain; `made` holds `Made` codes. A domain's total times `scale` is its estimate.

    `beta` (fits, terms) and its `covariance`, over the unit variance, belong to the centred covariates. `parts`
    (3, cells) holds X'β, γ and ȳ − x̄'β.
    """

    fit: NestedFit
    predictor: Predictor
    estimate: Floats
    mse: Floats
    n: Codes
    made: Codes
    scale: Floats
    beta: Floats
    covariance: Floats
    parts: Floats
    notes: list[Note]

    def columns(self) -> dict[str, Column]:
        values = error_columns(self.estimate, self.mse, "mse") | {"n": self.n, "source": source_column(self.made)}
        return values | self.diagnostics()

    def diagnostics(self) -> dict[str, Column]:
        """A domain in several model groups gets the mean of its cells' figures, weighted by their sizes."""
        summary, components = self.fit.summary, self.fit.components
        cells, means = summary.cells, summary.means(self.predictor.estimator)
        synthetic, gamma, residual = self.parts
        fit = self.predictor.cell_fit[summary.sampled]
        mass, observed, variance = np.zeros((3, len(cells)))
        mass[summary.sampled], observed[summary.sampled] = means.mass, means.mass * means.y[0]
        spread = np.where(means.mass > 0, components.ratio[0].take(fit) + means.delta, 0.0)
        variance[summary.sampled] = components.unit[0].take(fit) * spread
        size = cells.by_domain(cells.size)
        with np.errstate(divide="ignore", invalid="ignore"):  # a domain with no size or no sample has no figure
            share = cells.size / size.take(cells.domain)
            standardised = cells.by_domain(share * residual) / np.sqrt(cells.by_domain(share**2 * variance))
            direct = cells.by_domain(observed) / cells.by_domain(mass) * (size * self.scale)
        standardised[np.isinf(standardised)] = np.nan  # the rounding error of an exact fit
        share *= gamma
        return {
            "direct": direct,
            "synthetic": cells.by_domain(synthetic) * self.scale,
            "shrinkage": np.where(self.made == Made.CENSUS.value, 1.0, cells.by_domain(share)),
            "area_effect": cells.by_domain(share * residual),
            "residual": standardised,
        }

    @property
    def parameters(self) -> Mapping[str, Column]:
        """The table of parameters, by model group."""
        return _Deferred(self._parameters)

    def _parameters(self) -> dict[str, Column]:
        summary, components, fit = self.fit.summary, self.fit.components, self.predictor.fit
        units, cells = summary.units, summary.cells
        # The likelihood's constant: the log-determinant of the unit errors' covariance, less its part in the means.
        logs = sum_by(units.cell, np.log(np.where(units.size > 0, units.size, 1.0)), len(cells))
        logs[summary.sampled] += np.log(summary.plain.delta)
        logs = sum_by(cells.group, logs, cells.groups)
        return {
            "area_variance": (components.ratio * components.unit)[0, fit],
            "unit_variance": components.unit[0, fit],
            "log_likelihood": (components.details[:, 3] + np.append(logs, logs.sum()) / 2)[fit],
            "iterations": components.iterations[0, fit],
            "converged": components.status[0, fit] == CONVERGED,
            "domains": (summary.bounds[:, 1] - summary.bounds[:, 0])[fit],
            "units": summary.count[fit],
            "borrowed": fit == cells.groups,
        }

    def coefficients(self) -> tuple[Floats, Floats]:
        """β by model group, and its standard error under the model."""
        fit = self.predictor.fit
        covariance = self.covariance * self.fit.components.unit[0, :, None, None]
        return uncentre(self.fit.summary.centre[fit, :-1], self.beta[fit], covariance[fit])

    def unit_residuals(self) -> tuple[Floats, Floats]:
        """Each sampled unit's x'β + v̂, and its residual times √E/σ: NaN for a unit of size zero or an exact fit."""
        summary = self.fit.summary
        units = summary.units
        fit = self.predictor.cell_fit[units.cell]
        fitted = np.einsum("ij,ij->i", units.x.T - summary.centre[fit, :-1], self.beta[fit])
        fitted += (self.parts[1] * self.parts[2])[units.cell]
        spread = np.sqrt(divide(self.fit.components.unit[0, fit], units.size, 0.0))
        return fitted, divide(units.y - fitted, spread)


def estimate_nested(fit: NestedFit, estimator: str, statistic: str = "mean") -> NestedEstimates:
    """One estimator, with its analytic MSE. A cell sampled whole gets its exact value."""
    fit, predictor, beta, inverse = _regress(fit, estimator)
    summary, components = fit.summary, fit.components
    cells, covered, means = summary.cells, summary.covered, summary.means(estimator)
    parts, mse = np.zeros((3, len(cells))), np.empty(len(cells))
    total = predictor.totals(means, components.ratio, beta, parts)[0]
    sums, ratio, covariance = (means.x, means.mass, means.delta, summary.skew), components.ratio[0], inverse
    if estimator == "you_rao":
        scores = summary.squared.copy()
        kernel.add_you_rao_scores(*sums, summary.bounds, summary.centre, predictor.wanted, ratio, scores)
        covariance = inverse @ scores @ inverse
    fitted = fit.method in ADJUSTED, ratio, components.unit[0], components.details, inverse, covariance
    by_cell = cells.x, cells.size, summary.slot, predictor.cell_fit, summary.centre, predictor.code
    arguments: tuple[Any, ...] = *sums, *by_cell, *fitted, mse
    allocated(kernel.mean_squared_error(*arguments))

    seen = covered.domain_n
    if not means.mass.all():
        seen = np.bincount(cells.domain[summary.sampled[means.mass > 0]], minlength=cells.domains)
    made = _BY_SAMPLE.take(seen, mode="clip")
    if covered.whole.any():
        total[covered.whole], mse[covered.whole] = covered.observed[covered.whole], 0.0
    made[covered.census] = Made.CENSUS.value
    notes, scale = _notes(fit, predictor), 1 / cells.divisor if statistic == "mean" else np.ones(cells.domains)
    if statistic == "mean":
        made[cells.empty] = Made.NONE.value
        notes += cells.empty_notes
    estimate, mse = cells.by_domain(total) * scale, cells.by_domain(mse) * scale**2
    return NestedEstimates(
        fit, predictor, estimate, mse, covered.domain_n, made, scale, beta[0], covariance, parts, notes
    )


def _regress(fit: NestedFit, estimator: str) -> tuple[NestedFit, Predictor, Floats, Floats]:
    """β and H⁻¹. A group that cannot give its own variance components, or its own β, borrows both."""
    summary, borrowed = fit.summary, fit.failed
    means = summary.means(estimator)
    inverse = np.zeros((len(summary.count), len(means.x), len(means.x)))
    while True:
        if borrowed.any():
            fit = fit.with_pooled()
        predictor = Predictor.of(summary, estimator, borrowed)
        beta, failed = predictor.coefficients(means, fit.components.ratio, inverse)
        if not failed.any():
            return fit, predictor, beta, inverse
        if failed[-1]:
            raise _no_regression(summary, estimator)
        borrowed = borrowed | failed[:-1]


def _no_regression(summary: Summary, estimator: str) -> Fault:
    means = summary.means(estimator)
    if estimator == "prasad_rao":
        rows = "sampled domains, whose means prasad_rao regresses"
        x = means.x[:, means.mass > 0]
        # Means that are zero but for rounding must not pass for variation.
        x = np.where(np.abs(x) > 1e-12 * np.abs(summary.units.x).max(axis=1, keepdims=True), x, 0.0)
        return unfit(x, summary.units.intercept, len(x) + 1, rows)
    return Fault("the covariates are collinear over the units that have weight. Check the weights, or drop a term.")


def _notes(fit: NestedFit, predictor: Predictor) -> list[Note]:
    summary, used = fit.summary, predictor.fit
    notes = summary.notes + borrowing_notes(used == summary.cells.groups, "the model", "sampled units or domains")
    text = "The nested-error fit did not converge in model group {}. Its last values were used."
    notes += notes_where(fit.components.status[0][used] == NOT_CONVERGED, "group", text, ConvergenceWarning)
    exact = fit.components.unit[0][used] == 0
    notes += notes_where(exact, "group", "The regression fits exactly in model group {}: the MSE there is zero.")
    text = (
        "The area variance is estimated at zero in model group {}: no domain there gets an effect of its own, and the "
        "MSE may be too small. method='areml' keeps the variance positive."
    )
    return notes + notes_where((fit.components.ratio[0][used] == 0) & ~exact, "group", text, ConvergenceWarning)
