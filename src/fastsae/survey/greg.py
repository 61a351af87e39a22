"""The generalised regression estimator and its three relatives."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastsae.data.arrays import Floats, divide, sum_by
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


@dataclass(frozen=True)
class GregFit:
    """Estimates by domain, and what is needed to go on from them: the regression, and the linearised totals
    in their two parts, `scores` and `own`.
    """

    estimates: DesignEstimates
    regression: Regression
    scores: Shared
    notes: list[Note]
    own: Floats


def greg_arrays(
    units: Units, cells: Cells, sampling: Sampling, estimator: str = "greg", statistic: str = "mean"
) -> GregFit:
    """Each estimator is X'β + Σ a_k·e_k over a cell's units, for its own a. Its linearised variable is so
    a_k·e_k for those units, plus (X − Σ a·x)'T⁻¹·v_k·x_k·e_k for all units of the fit, v being its weights.
    """
    p, group = len(units.x), cells.group[units.cell]
    weight = sampling.weight * units.size
    covered = coverage(units, cells)
    fit_weight, notes = _prediction_weights(units, sampling) if estimator == "prediction" else (weight, [])
    rows = "sampled units"
    regression = regress(
        units.x, units.y, fit_weight, group, cells.groups, intercept=units.intercept, least=p + 1, rows=rows
    )
    notes += covered.notes + borrowing_notes(regression.borrowed, "the regression", rows)

    unit_fit, cell_fit = regression.fit[group], regression.fit[cells.group]
    x, totals = regression.centred(units.x, unit_fit), regression.centred(cells.x, cell_fit)
    residual = units.y - regression.predict(x, unit_fit)
    a = _residual_weights(estimator, units, cells, weight)
    own = a * residual
    correction = sum_by(units.cell, own, len(cells))
    total = regression.predict(totals, cell_fit) + correction
    if estimator == "greg_star":  # its a depends on the sample, through Σ w·E
        own -= a * divide(correction, cells.size, 0.0)[units.cell]
    gap = totals - sum_by(units.cell, a * x, len(cells))
    slope = np.einsum("cjk,kc->cj", regression.inverse.take(cell_fit, axis=0), gap, order="C")
    if covered.whole.any():
        total[covered.whole], slope[covered.whole] = covered.observed[covered.whole], 0.0
        own[covered.whole[units.cell]] = 0.0

    fits, scores = unit_fit[None], (fit_weight * residual * x)[None]
    if regression.borrowed.any():
        # Every unit has a part in the fit over all groups, and a borrowing group's units have no other.
        pooled = np.full_like(unit_fit, cells.groups)
        x = regression.centred(units.x, pooled)
        fits = np.array([group, pooled])
        scores = np.array([scores[0], fit_weight * (units.y - regression.predict(x, pooled)) * x])
    shared = Shared(len(regression.beta), fits, scores, cells.domain, cell_fit, slope)
    unit_domain = np.where(weight > 0, cells.domain[units.cell], -1)
    variance, psus = domain_variance(sampling, unit_domain, cells.domains, own, shared)

    estimate = cells.by_domain(total)
    made = np.where((psus > 0) & (estimator in {"greg", "greg_star"}), Made.DIRECT, Made.SYNTHETIC)
    made[cells.all_of(covered.whole)] = Made.CENSUS
    if statistic == "mean":
        size = cells.by_domain(cells.size)
        estimate, variance = divide(estimate, size), divide(variance, size**2)
        made[size == 0] = Made.NONE
        notes += notes_where(size == 0, "domain", "No mean for domain {}: its size is zero.")
    reliable = (made == Made.CENSUS) | ((made == Made.DIRECT) & (psus > 1))
    n = cells.by_domain(covered.n.astype(np.float64)).astype(np.intp)
    return GregFit(DesignEstimates(estimate, variance, n, made, reliable), regression, shared, notes, own)


def greg_coefficients(fit: GregFit, sampling: Sampling) -> tuple[Floats, Floats]:
    """β by model group, and its design standard error: each coefficient is treated as a domain with no units."""
    regression, scores = fit.regression, fit.scores
    back = uncentring(regression.centre)[regression.fit]
    slope = (back @ regression.inverse[regression.fit]).reshape(-1, back.shape[1])
    each = np.arange(len(slope))
    shared = replace(scores, cell_domain=each, cell_fit=regression.fit.repeat(back.shape[1]), slope=slope)
    nobody = np.full(len(sampling.weight), -1)
    variance, _ = domain_variance(sampling, nobody, len(each), np.zeros(len(nobody)), shared)
    beta = np.einsum("gij,gj->gi", back, regression.beta[regression.fit])
    return beta, np.sqrt(variance).reshape(beta.shape)


def _residual_weights(estimator: str, units: Units, cells: Cells, weight: Floats) -> Floats:
    if estimator == "greg_star":
        return weight * divide(cells.size, sum_by(units.cell, weight, len(cells)), 0.0)[units.cell]
    if estimator == "projection":
        return np.zeros(len(weight))
    return units.size if estimator == "prediction" else weight


def _prediction_weights(units: Units, sampling: Sampling) -> tuple[Floats, list[Note]]:
    weight = sampling.weight
    if (weight <= 1).all():
        text = "No survey weight is above 1, so the prediction estimator fits its regression with w and not w − 1."
        return weight * units.size, [Note(text)]
    text = "The survey weight is under 1 in {}. The prediction estimator leaves these units out of its regression."
    return np.maximum(weight - 1, 0) * units.size, notes_where(weight < 1, "unit", text)
