"""Each model of the `means` workflow, from one period's arrays to means by domain. Jobs and studies both call this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.columns import Column
from fastsae.data.errors import Note
from fastsae.data.results import Made
from fastsae.models.bootstrap import Replicates
from fastsae.models.fay_herriot_estimates import estimate_areas
from fastsae.models.nested_error_bootstrap import NestedBootstrap
from fastsae.models.nested_error_estimates import estimate_nested
from fastsae.models.nested_error_fit import NestedFit, fit_nested
from fastsae.survey.greg import greg_coefficients
from fastsae.workflows.means.conditional import small_population_error
from fastsae.workflows.means.job import DESIGN_BASED, UNIT_LEVEL, Model
from fastsae.workflows.means.survey import Survey, area_level, wild_notes

DrawWithGreg: TypeAlias = Callable[[np.random.Generator, int], tuple[Replicates, Floats]]


@dataclass(frozen=True, eq=False)
class Means:
    """Estimates by domain. `error` is a design variance if there are no `parameters` (by model group), else an MSE.

    What a study does not need is put off: `columns` gives the model's own result columns, and `coefficients` β and
    its standard error. A model's `draw` gives bootstrap replicates, and the GREG estimates drawn for them; if those
    stand for another direct estimator, `drawn_as` holds it. `adjustment` is what benchmarking added.
    """

    estimate: Floats
    error: Floats
    n: Codes
    made: Codes
    reliable: Mask
    notes: list[Note]
    columns: Callable[[], dict[str, Column]]
    coefficients: Callable[[], tuple[Floats, Floats]]
    parameters: Mapping[str, Column] | None = None
    draw: DrawWithGreg | None = None
    interval: Callable[[Floats], tuple[Floats, Floats]] | None = None
    drawn_as: Floats | None = None
    adjustment: Floats | None = None


def estimate_means(survey: Survey, model: Model, shared: dict[str, NestedFit] | None = None) -> Means:
    """Estimates with their analytic errors. Unit-level models of one survey keep their fit in `shared`, by method."""
    if model.name in UNIT_LEVEL:
        return _unit_level(survey, model, {} if shared is None else shared)
    return _design_based(survey, model) if model.name in DESIGN_BASED else _fay_herriot(survey, model)


def _design_based(survey: Survey, model: Model) -> Means:
    fit = survey.greg(model.name)
    found = fit.estimates

    def columns() -> dict[str, Column]:
        return {"reliable": found.reliable} | _direct_columns(survey)

    coefficients = partial(greg_coefficients, fit, survey.sampling)
    return Means(found.estimate, found.variance, found.n, found.made, found.reliable, fit.notes, columns, coefficients)


def _direct_columns(survey: Survey) -> dict[str, Column]:
    direct = survey.direct
    return {"direct": direct.estimate, "direct_variance": np.where(direct.reliable, direct.variance, np.nan)}


def _unit_level(survey: Survey, model: Model, shared: dict[str, NestedFit]) -> Means:
    if model.method not in shared:
        weight, covered = survey.sampling.weight, survey.family.covered
        shared[model.method] = fit_nested(survey.units, survey.cells, weight, model.method, covered)
    found = estimate_nested(shared[model.method], model.name)
    bootstrap = cache(partial(NestedBootstrap, found))

    def columns() -> dict[str, Column]:
        return found.diagnostics() | _direct_columns(survey)

    def draw(generator: np.random.Generator, count: int) -> tuple[Replicates, Floats]:
        return bootstrap().draw_with_greg(survey.greg().regression.borrowed, generator, count)

    reliable, parameters = found.made != Made.NONE.value, found.parameters
    return Means(
        found.estimate,
        found.mse,
        found.n,
        found.made,
        reliable,
        found.notes,
        columns,
        found.coefficients,
        parameters,
        draw,
    )


def _fay_herriot(survey: Survey, model: Model) -> Means:
    given = area_level(survey, model.direct)
    found = estimate_areas(given.areas, model.method, model.outlier_level, model.transform)
    fit, notes, added = found.fit, given.notes + found.notes, np.zeros(len(survey.cells))
    if model.direct == "conditional":
        added = small_population_error(survey.conditional.population, fit.shrinkage, survey.cells)
    elif model.direct == "greg":
        notes += wild_notes(fit.shrinkage * survey.inflation(), found.mse)

    def columns() -> dict[str, Column]:
        design = np.where(given.direct.reliable, given.direct.variance, np.nan)
        return {
            "direct": survey.mean(given.areas.y),
            "synthetic": survey.mean(found.synthetic),
            "shrinkage": survey.mean(fit.shrinkage),
            "direct_variance": survey.mean(given.areas.psi, 2),
            "design_variance": survey.mean(design, 2),
        } | ({} if survey.crossed else {"residual": fit.residual, "leverage": fit.leverage})

    def draw(generator: np.random.Generator, count: int) -> tuple[Replicates, Floats]:
        drawn, direct = found.draw_with_direct(generator, count)
        direct = np.where(np.isnan(direct), drawn.estimate, direct)  # the GREG of an unsampled cell is synthetic
        truth = drawn.truth + np.sqrt(added) * generator.standard_normal(direct.shape) if added.any() else drawn.truth
        return replace(drawn, truth=survey.mean(truth), estimate=survey.mean(drawn.estimate)), survey.mean(direct)

    made = survey.made(np.where(fit.made == Made.DIRECT, Made.CENSUS, fit.made))
    return Means(
        survey.mean(found.estimate),
        survey.mean(found.mse + added, 2),
        survey.cells.by_domain(given.direct.n.astype(np.float64)).astype(np.intp),
        made,
        made != Made.NONE,
        [replace(note, about="cell") if note.about == "domain" else note for note in notes],
        columns,
        fit.parameters.coefficients,
        fit.parameters.columns(),
        draw,
        None if found.transform is None or survey.crossed else found.interval,
        None if model.direct == "greg" else survey.greg(model.direct).estimates.estimate,
    )
