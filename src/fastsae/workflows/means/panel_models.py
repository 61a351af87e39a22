"""Each model of the `means` workflow, from a repeated survey's arrays to levels and changes."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from fastsae.data.arrays import Floats
from fastsae.data.columns import Column
from fastsae.data.options import Seed
from fastsae.data.progress import tracked
from fastsae.survey.overlap import in_period
from fastsae.survey.regression_composite_fit import RegressionCompositeFit, regression_composite_arrays
from fastsae.workflows.means.benchmarking import Levels
from fastsae.workflows.means.job import Model
from fastsae.workflows.means.models import Means, estimate_means
from fastsae.workflows.means.panel_changes import change_errors
from fastsae.workflows.means.panel_rao_yu import rao_yu_series
from fastsae.workflows.means.panel_series import Series, Surveys, adjustment_error, benchmarked_periods
from fastsae.workflows.means.single import final_means
from fastsae.workflows.means.survey import Survey


def estimate_series(
    data: Surveys,
    model: Model,
    rng: Seed = 0,
    workers: int | None = None,
    levels: Levels | None = None,
    executor: Executor | None = None,
) -> Series:
    """Levels and changes, benchmarked in each period if there are `levels`.

    A model for one period is fitted to each alone, on `executor` if there is one.
    """
    if model.name == "rao_yu":
        return rao_yu_series(data, model, rng, workers, levels)
    if model.name == "regression_composite":
        fits = regression_composite_arrays(data.waves, model.alpha)
        means = benchmarked_periods(list(map(_composite_means, fits, data.surveys)), data, levels)
        errors = np.array([fit.change_variance for fit in fits[1:]]) + adjustment_error(means)
        return Series(means, errors, data.number)
    work = partial(_one_period, model, rng, workers, levels, executor is not None)
    periods = range(len(data.surveys))
    found = map(work, periods, data.surveys) if executor is None else executor.map(work, periods, data.surveys)
    means = list(tracked("Estimating the periods", found, len(periods)))
    return Series(means, change_errors(data, means, model), data.number)


def _composite_means(fit: RegressionCompositeFit, survey: Survey) -> Means:
    found = fit.estimates

    def columns() -> dict[str, Column]:
        return estimate_means(survey, Model(name="greg")).columns() | {
            "reliable": found.reliable,
            "overlap": fit.overlap,
        }

    coefficients = partial(fit.coefficients, survey.sampling)
    return Means(found.estimate, found.variance, found.n, found.made, found.reliable, fit.notes, columns, coefficients)


def _one_period(
    model: Model, rng: Seed, workers: int | None, levels: Levels | None, remote: bool, period: int, survey: Survey
) -> Means:
    with in_period(period):
        means = final_means(survey, model, rng, workers, levels)
    if not remote:
        return means
    # What was put off is worked out now, because a closure cannot be sent back.
    return replace(
        means,
        columns=partial(dict, means.columns()),
        coefficients=partial(_same, means.coefficients()),
        parameters=None if means.parameters is None else dict(means.parameters),
        draw=None,
        interval=None if means.interval is None else partial(_same, means.interval(means.error)),
    )


def _same(pair: tuple[Floats, Floats], *_: Floats) -> tuple[Floats, Floats]:
    return pair
