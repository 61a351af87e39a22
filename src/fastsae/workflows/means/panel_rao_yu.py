"""The Rao-Yu model on a repeated survey: its input from the samples, and its estimates as each period's means."""

from dataclasses import replace
from functools import partial

import numpy as np

from fastsae.data.arrays import Floats, divide
from fastsae.data.columns import Column
from fastsae.data.errors import Fault, Note
from fastsae.data.options import MAX_CELLS, Seed
from fastsae.data.results import Made
from fastsae.models.bootstrap import Replicates, bootstrap_mse
from fastsae.models.rao_yu_fit import Panel, RaoYuFit, fit_rao_yu, sampling_blocks, with_changes
from fastsae.models.rao_yu_table import correlation_by_lag
from fastsae.survey.overlap import change_variance, in_period, pooled_correlation, smoothed_correlation
from fastsae.workflows.means.benchmarking import Adjuster, Levels, adjuster
from fastsae.workflows.means.conditional import conditional_overlap, small_population_error
from fastsae.workflows.means.job import Model
from fastsae.workflows.means.models import Means
from fastsae.workflows.means.panel_changes import linearised
from fastsae.workflows.means.panel_series import Series, Surveys, adjustment_error, benchmarked_periods
from fastsae.workflows.means.survey import AreaLevel, Survey, area_level, wild_notes


def rao_yu_series(data: Surveys, model: Model, rng: Seed, workers: int | None, levels: Levels | None) -> Series:
    """Every period's estimates use all the periods. The coefficients end with an effect for each but the first."""
    given = []
    for t, survey in enumerate(data.surveys):
        with in_period(t):
            given.append(area_level(survey, model.direct))
    (p, cells), span = given[0].areas.x.shape, int(data.number[-1]) + 1
    if cells * span * max(span, p + len(given)) > MAX_CELLS:
        raise Fault(f"{cells:,} domains over {span:,} periods are too many for rao_yu. Keep only the latest periods.")
    correlation, overlap = _correlation(data, given, model)
    fit = fit_rao_yu(_panel(data, given, correlation, overlap), model.method, model.process, workers)
    notes, added = _of_cells(fit.notes), None
    if model.direct == "conditional":
        added = _small_population_errors(data, fit, correlation[1])
        fit = replace(fit, mse=fit.mse + added[0], change_mse=fit.change_mse + added[1])
    elif model.direct == "greg":
        notes += _wild_notes(data, fit)
    unadjusted = [_means(fit, *each, model) for each in zip(data.number, data.surveys, given, strict=True)]
    means = benchmarked_periods(unadjusted, data, levels)
    series = Series(means, _change_mse(data, fit) + adjustment_error(means), data.number, notes, correlation)
    if model.mse == "analytic":
        return series
    pairs = zip(unadjusted, data.surveys, strict=True)
    draw = partial(_draw, data, fit, [None if levels is None else adjuster(*pair, levels) for pair in pairs])
    squares, notes = bootstrap_mse(draw, fit.estimate.size, model.replicates, rng, workers)
    domains = len(means[0].estimate)
    mse, change_mse = (part.reshape(domains, -1).T for part in np.split(squares, [domains * len(means)]))
    if added is not None:
        mse = mse + [survey.mean(added[0][:, t], 2) for t, survey in zip(data.number, data.surveys, strict=True)]
        change_mse = change_mse + _change_mse(data, replace(fit, mse=added[0], change_mse=added[1]))
    means = [replace(each, error=error) for each, error in zip(means, mse, strict=True)]
    return replace(series, means=means, change_error=change_mse, notes=series.notes + notes)


def _correlation(data: Surveys, given: list[AreaLevel], model: Model) -> tuple[Floats, Floats | None]:
    """The sampling errors' correlation by lag, and any factor on it by cell and pair of periods."""
    span = int(data.number[-1]) + 1
    if model.correlation is not None:
        return correlation_by_lag(model.correlation, span), None
    if model.direct == "conditional":
        overlap, lasting = conditional_overlap([each.conditional for each in data.surveys], data.links, data.number)
        return lasting, overlap
    scores = [linearised(survey.by_cell, model.direct) for survey in data.surveys]
    scale = np.sqrt([each.areas.psi for each in given])
    return smoothed_correlation(pooled_correlation(data.waves, data.number, scores, scale, span - 1)), None


def _panel(data: Surveys, given: list[AreaLevel], correlation: Floats, overlap: Floats | None) -> Panel:
    """Each period has its own intercept, so that a season or a trend is not taken for the domains' own movement."""
    areas, span = given[0].areas, len(correlation)
    p, cells = areas.x.shape
    (y, psi), x = np.full((2, cells, span), np.nan), np.full((p + len(given) - 1, cells, span), np.nan)
    for t, (number, survey, each) in enumerate(zip(data.number, data.surveys, given, strict=True)):
        present = survey.cells.size > 0
        y[present, number], psi[present, number] = each.areas.y[present], each.areas.psi[present]
        x[:p, present, number] = each.areas.x[:, present]
        x[p:, present, number] = (np.arange(1, len(given)) == t)[:, None]
    blocks = sampling_blocks(psi, correlation if data.known_correlation is None else np.ones(span))
    if data.known_correlation is not None:
        blocks[:, data.number[:, None], data.number] *= data.known_correlation
    elif overlap is not None:
        blocks *= overlap
    return Panel(y, x, blocks, areas.group, data.surveys[0].cells.groups)


def _wild_notes(data: Surveys, fit: RaoYuFit) -> list[Note]:
    """One note for all periods, since a wild GREG moves its cell's estimates in each."""
    inflation = np.zeros(fit.estimate.shape)
    inflation[:, data.number] = np.transpose([survey.inflation() for survey in data.surveys])
    moved = np.einsum("its,is->it", fit.weights(), inflation)
    worst = np.arange(len(moved)), np.nan_to_num(divide(moved**2, fit.mse)).argmax(axis=1)
    return wild_notes(moved[worst], fit.mse[worst])


def _small_population_errors(data: Surveys, fit: RaoYuFit, lasting: float) -> tuple[Floats, Floats]:
    """For the levels and the changes, by cell. A unit's ε has the correlation `lasting` with its next.

    ε mostly lasts, so a level's shrinkage is the weight on all periods. A change's is that on the direct change.
    """
    cells, weights, variance = data.surveys[0].cells, fit.weights(), np.zeros(fit.estimate.shape)
    variance[:, data.number] = np.transpose([survey.conditional.population for survey in data.surveys])
    before, after = variance[:, :-1], variance[:, 1:]
    changing = change_variance(before, after, lasting * np.sqrt(before * after))
    on_change = np.diff(np.diff(weights), axis=1).diagonal(axis1=1, axis2=2) / 2
    level, change = (
        np.transpose([small_population_error(*period, cells) for period in zip(each.T, shrinkage.T, strict=True)])
        for each, shrinkage in ((variance, weights.sum(axis=2)), (changing, on_change))
    )
    return level, change


def _means(fit: RaoYuFit, t: int, survey: Survey, given: AreaLevel, model: Model) -> Means:
    def columns() -> dict[str, Column]:
        means = {"direct": given.areas.y, "synthetic": fit.synthetic[:, t], "shrinkage": fit.shrinkage[:, t]}
        design = np.where(given.direct.reliable, given.direct.variance, np.nan)
        variances = {"direct_variance": given.areas.psi, "design_variance": design}
        found = {name: survey.mean(each) for name, each in means.items()}
        found |= {name: survey.mean(each, 2) for name, each in variances.items()}
        return found | ({} if survey.crossed else {"residual": fit.residual[:, t]})

    made = survey.made(np.where(fit.made[:, t] == Made.DIRECT, Made.CENSUS, fit.made[:, t]))
    return Means(
        survey.mean(fit.estimate[:, t]),
        survey.mean(fit.mse[:, t], 2),
        survey.cells.by_domain(given.direct.n.astype(np.float64)).astype(np.intp),
        made,
        made != Made.NONE,
        _of_cells(given.notes),
        columns,
        fit.parameters.coefficients,
        fit.parameters.columns(),
        drawn_as=None if model.direct == "greg" else survey.greg(model.direct).estimates.estimate,
    )


def _of_cells(notes: list[Note]) -> list[Note]:
    return [replace(note, about="cell") if note.about == "domain" else note for note in notes]


def _change_mse(data: Surveys, fit: RaoYuFit) -> Floats:
    """By domain, whose cells' shares may differ between the two periods."""
    found = []
    for old, new, t in zip(data.surveys, data.surveys[1:], data.number[1:], strict=False):
        if not new.crossed:
            found.append(fit.change_mse[:, t - 1])
            continue
        before, after = np.nan_to_num(fit.mse[:, t - 1 : t + 1].T)
        covariance = (before + after - np.nan_to_num(fit.change_mse[:, t - 1])) / 2
        parts = old.share**2 * before, new.share**2 * after, old.share * new.share * covariance
        found.append(new.cells.by_domain(change_variance(*parts)))
    return np.array(found)


def _draw(
    data: Surveys, fit: RaoYuFit, adjusters: list[Adjuster | None], generator: np.random.Generator, count: int
) -> Replicates:
    """Replicates of the levels and then the changes, by domain. All periods come from one draw of the panel."""
    drawn, direct = fit.draw_with_direct(generator, count)
    direct = np.where(np.isnan(direct), drawn.estimate, direct)
    by_cell = [each.reshape(count, *fit.estimate.shape) for each in (drawn.truth, drawn.estimate, direct)]
    periods = []
    for t, survey, adjust in zip(data.number, data.surveys, adjusters, strict=True):
        truth, estimate, greg = (survey.mean(each[..., t]) for each in by_cell)
        period = Replicates(truth, estimate)
        if adjust is not None:
            period = adjust(period, greg, generator)
        periods.append([period.truth, period.estimate])
    truth, estimate = np.moveaxis(np.array(periods), 0, -1).reshape(2, count, -1)
    return with_changes(Replicates(truth, estimate, drawn.failed), len(periods))
