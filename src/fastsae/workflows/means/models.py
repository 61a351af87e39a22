"""Each model of the `means` workflow, from one period's arrays to means by domain. Jobs and studies both call this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.columns import Column
from fastsae.data.errors import Note
from fastsae.data.results import Made
from fastsae.models.bootstrap import Replicates
from fastsae.models.fay_herriot_estimates import estimate_areas
from fastsae.survey.greg import greg_coefficients
from fastsae.workflows.means.job import DESIGN_BASED, Model
from fastsae.workflows.means.survey import Survey, area_level


@dataclass(frozen=True)
class Means:
    """Estimates by domain. `error` is a design variance if there are no `parameters` (by model group), else an MSE.

    What a study does not need is put off: `columns` gives the model's own result columns, and `coefficients` β and
    its standard error. A model's `draw` gives bootstrap replicates, and the direct estimates drawn for them.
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
    draw: Callable[[np.random.Generator, int], tuple[Replicates, Floats]] | None = None
    interval: Callable[[Floats], tuple[Floats, Floats]] | None = None


def estimate_means(survey: Survey, model: Model) -> Means:
    """Estimates with their analytic errors."""
    return _design_based(survey, model) if model.name in DESIGN_BASED else _fay_herriot(survey, model)


def _design_based(survey: Survey, model: Model) -> Means:
    fit = survey.greg(model.name)
    found = fit.estimates

    def columns() -> dict[str, Column]:
        direct = survey.direct
        variance = np.where(direct.reliable, direct.variance, np.nan)
        return {"reliable": found.reliable, "direct": direct.estimate, "direct_variance": variance}

    coefficients = partial(greg_coefficients, fit, survey.sampling)
    return Means(found.estimate, found.variance, found.n, found.made, found.reliable, fit.notes, columns, coefficients)


def _fay_herriot(survey: Survey, model: Model) -> Means:
    given = area_level(survey, model.direct)
    found = estimate_areas(given.areas, model.method, model.outlier_level, model.transform)
    fit = found.fit

    def columns() -> dict[str, Column]:
        design = np.where(given.direct.reliable, given.direct.variance, np.nan)
        return {
            "direct": survey.mean(given.areas.y),
            "synthetic": survey.mean(found.synthetic),
            "shrinkage": survey.mean(fit.shrinkage),
            "direct_variance": survey.mean(given.areas.psi, 2),
            "design_variance": survey.mean(design, 2),
        } | ({} if survey.crossed else {"residual": fit.residual})

    def draw(generator: np.random.Generator, count: int) -> tuple[Replicates, Floats]:
        drawn, direct = found.draw_with_direct(generator, count)
        return replace(drawn, truth=survey.mean(drawn.truth), estimate=survey.mean(drawn.estimate)), survey.mean(direct)

    made = survey.made(np.where(fit.made == Made.DIRECT, Made.CENSUS, fit.made))
    return Means(
        survey.mean(found.estimate),
        survey.mean(found.mse, 2),
        survey.cells.by_domain(given.direct.n.astype(np.float64)).astype(np.intp),
        made,
        made != Made.NONE,
        [replace(note, about="cell") if note.about == "domain" else note for note in given.notes + found.notes],
        columns,
        fit.parameters.coefficients,
        fit.parameters.columns(),
        draw,
        None if found.transform is None or survey.crossed else found.interval,
    )
