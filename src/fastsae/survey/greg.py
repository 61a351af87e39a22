"""The generalised regression estimator and its three relatives."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastsae._core import greg as kernel
from fastsae.data.arrays import Codes, Floats, allocated
from fastsae.data.errors import Note, notes_where
from fastsae.data.options import Names, check_choice
from fastsae.data.regression import Regression, borrowing_notes, regress, uncentring
from fastsae.data.results import Coefficients, Made, RegressionResult, frame
from fastsae.data.sources import TableLike
from fastsae.data.terms import parse_formula
from fastsae.data.totals import Cells, Totals
from fastsae.data.units import Units, coverage, match_sample
from fastsae.survey.design import Design, Sampling, checked_design
from fastsae.survey.estimates import STATISTICS, DesignEstimates
from fastsae.survey.variance import Shared, domain_variance

ESTIMATORS = {"greg": "GREG", "greg_star": "GREG*", "projection": "Projection", "prediction": "Prediction"}
_BY_PSUS = np.array([Made.SYNTHETIC, Made.DIRECT], np.intp)  # for a domain with none, and with some


def greg(
    formula: str,
    sample: TableLike,
    register: TableLike | Totals,
    *,
    domain: Names,
    design: Design,
    size: str | None = None,
    model_group: Names | None = None,
    estimator: str = "greg",
    statistic: str = "mean",
    workers: int | None = None,
    executor: Executor | None = None,
) -> RegressionResult:
    """Estimate every domain of the register with the help of a regression, fitted within each model group.

    With X = ΣE·x over the domain, residuals e, and sums over its sampled units, the totals are

    - `greg`: X'β + Σ w·E·e
    - `greg_star`: X'β + (ΣE over the domain)·Σ w·E·e / Σ w·E
    - `projection`: X'β
    - `prediction`: X'β + Σ E·e, where β is fitted with weights (w − 1)·E and not w·E.

    A mean is the total over the domain's ΣE. An unsampled domain gets X'β, and one sampled whole its exact value.
    The column `reliable` is false where the variance rests on one PSU or leaves out a bias: pass it to `fs.grade`.

    >>> import pandas as pd, fastsae as fs
    >>> register = pd.DataFrame({"area": list("aaaabbbc"), "x": [1, 2, 3, 6, 2, 4, 9, 7]})
    >>> sample = register.iloc[[0, 2, 4, 5]].assign(y=[3, 7, 5, 9], w=2)
    >>> result = fs.greg("y ~ x", sample, register, domain="area", design=fs.Design(weight="w"))
    >>> result.estimates.estimate.round(9).tolist(), result.estimates.source.tolist()
    ([7.0, 11.0, 15.0], ['direct', 'direct', 'synthetic'])
    """
    check_choice("estimator", estimator, ESTIMATORS)
    check_choice("statistic", statistic, STATISTICS)
    parsed = parse_formula(formula)
    matched = match_sample(
        parsed,
        sample,
        register,
        domain=domain,
        model_group=model_group,
        size=size,
        also=checked_design(design).columns,
        workers=workers,
        executor=executor,
    )
    sampling = design.read(matched.table)
    with matched.naming as naming:
        fit = greg_arrays(matched.units, matched.cells, sampling, estimator, statistic)
    naming.warn(fit.notes)
    totals = matched.totals
    return RegressionResult(
        f"{ESTIMATORS[estimator]} {statistic} of {parsed.response}",
        totals.domain,
        frame(totals.domains[1].data, fit.estimates.columns()),
        _coefficients=Coefficients(totals.groups[1], matched.terms.names, partial(greg_coefficients, fit, sampling)),
    )


@dataclass(frozen=True, eq=False)
class GregFit:
    """Estimates by domain, and what is needed to go on from them: the regression, and the linearised totals
    in their two parts, `scores` and `own`.
    """

    estimates: DesignEstimates
    regression: Regression
    scores: Shared
    notes: list[Note]
    own: Floats


@dataclass(frozen=True, eq=False)
class _Fitted:
    """A regression, each cell's row of it, and the units' residuals and scores, in the layers of `Shared`."""

    regression: Regression
    cell_fit: Codes
    residual: Floats
    unit_fit: Codes
    scores: Floats
    notes: list[Note]


class GregFamily:
    """One sample's estimators, with the work that they have in common done once.

    Each is X'β + Σ a_k·e_k over a cell's units, for its own a. Its linearised variable is so a_k·e_k for those
    units, plus (X − Σ a·x)'T⁻¹·v_k·x_k·e_k for all units of the fit, v being the fit's weights.
    """

    def __init__(self, units: Units, cells: Cells, sampling: Sampling) -> None:
        self.units, self.cells, self.sampling = units, cells, sampling
        self.weight = sampling.weight * units.size
        self.covered = coverage(units, cells)
        self._group = cells.group.take(units.cell)
        self._domain = cells.domain_of(units.cell)
        if not self.weight.all():
            self._domain = np.where(self.weight == 0, -1, self._domain)
        self._fitted: dict[bool, _Fitted] = {}

    def estimate(self, estimator: str = "greg", statistic: str = "mean") -> GregFit:
        units, cells, covered, predicting = self.units, self.cells, self.covered, estimator == "prediction"
        if predicting not in self._fitted:
            weights = _prediction_weights(units, self.sampling) if predicting else (self.weight, [])
            self._fitted[predicting] = self._fit(*weights)
        fitted = self._fitted[predicting]
        regression = fitted.regression

        a = units.size if predicting else None if estimator == "projection" else self.weight
        by_cell = fitted.cell_fit, cells.x, cells.size if estimator == "greg_star" else None, covered.exact
        fits = regression.centre, regression.beta, regression.inverse
        total, slope = np.empty(len(cells)), np.empty((len(cells), len(units.x)))
        own = np.zeros(len(units.y)) if a is None else np.empty(len(a))
        allocated(kernel.estimate_cells(units.x, fitted.residual, a, units.cell, *by_cell, *fits, total, slope, own))
        shared = Shared(len(regression.beta), fitted.unit_fit, fitted.scores, cells.domain, fitted.cell_fit, slope)
        variance, psus = domain_variance(self.sampling, None if a is None else self._domain, cells.domains, own, shared)

        estimate, notes = cells.by_domain(total), fitted.notes
        if estimator in {"greg", "greg_star"}:
            made, reliable = _BY_PSUS.take(psus, mode="clip"), psus > 1
        else:
            made, reliable = np.full(cells.domains, Made.SYNTHETIC.value), np.zeros(cells.domains, np.bool_)
        made[covered.census], reliable[covered.census] = Made.CENSUS.value, True
        if statistic == "mean":
            estimate /= cells.divisor
            variance /= cells.divisor**2
            made[cells.empty], reliable[cells.empty] = Made.NONE.value, False
            notes = notes + cells.empty_notes
        found = DesignEstimates(estimate, variance, covered.domain_n, made, reliable)
        return GregFit(found, regression, shared, notes, own)

    def _fit(self, weight: Floats, notes: list[Note]) -> _Fitted:
        units, groups, rows = self.units, self.cells.groups, "sampled units"
        least = len(units.x) + 1
        regression = regress(
            units.x, units.y, weight, self._group, groups, intercept=units.intercept, least=least, rows=rows
        )
        layers = self._group[None]
        if regression.borrowed.any():
            # Every unit has a part in the fit over all groups, and a borrowing group's units have no other.
            layers = np.array([self._group, np.full_like(self._group, groups)])
        residual, scores = np.empty(layers.shape), np.empty((len(layers), *units.x.shape))
        for layer, fit in enumerate(layers):
            kernel.score_units(
                units.x, units.y, weight, fit, regression.centre, regression.beta, residual[layer], scores[layer]
            )
        own = residual[0] if len(layers) == 1 else np.where(regression.borrowed[self._group], residual[1], residual[0])
        notes = notes + self.covered.notes + borrowing_notes(regression.borrowed, "the regression", rows)
        return _Fitted(regression, regression.fit.take(self.cells.group), own, layers, scores, notes)


def greg_arrays(
    units: Units, cells: Cells, sampling: Sampling, estimator: str = "greg", statistic: str = "mean"
) -> GregFit:
    return GregFamily(units, cells, sampling).estimate(estimator, statistic)


def greg_coefficients(fit: GregFit, sampling: Sampling) -> tuple[Floats, Floats]:
    """β by model group, and its design standard error: each coefficient is treated as a domain with no units."""
    regression, scores = fit.regression, fit.scores
    back = uncentring(regression.centre)[regression.fit]
    slope = (back @ regression.inverse[regression.fit]).reshape(-1, back.shape[1])
    each = np.arange(len(slope))
    shared = replace(scores, cell_domain=each, cell_fit=regression.fit.repeat(back.shape[1]), slope=slope)
    variance, _ = domain_variance(sampling, None, len(each), fit.own, shared)
    beta = np.einsum("gij,gj->gi", back, regression.beta[regression.fit])
    return beta, np.sqrt(variance).reshape(beta.shape)


def _prediction_weights(units: Units, sampling: Sampling) -> tuple[Floats, list[Note]]:
    weight = sampling.weight
    if weight.max() <= 1:
        text = "No survey weight is above 1, so the prediction estimator fits its regression with w and not w − 1."
        return weight * units.size, [Note(text)]
    excess, under = weight - 1, weight < 1
    excess[under] = 0.0
    excess *= units.size
    text = "The survey weight is under 1 in {}. The prediction estimator leaves these units out of its regression."
    return excess, notes_where(under, "unit", text)
