"""Read and check the files of a `means` job."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fastsae.data.options import names_of
from fastsae.data.regression import regress
from fastsae.data.sources import MemorySource
from fastsae.data.units import Matched, match_sample
from fastsae.workflows.context import Context
from fastsae.workflows.inputs import Inputs, read_inputs
from fastsae.workflows.means.benchmarking import Levels, read_levels
from fastsae.workflows.means.job import Job
from fastsae.workflows.means.survey import Survey
from fastsae.workflows.sections import warn_of_no_effect

T = TypeVar("T")


@dataclass(frozen=True)
class Prepared:
    job: Job
    matched: Matched
    survey: Survey
    levels: Levels | None = None

    @property
    def description(self) -> str:
        cells, sampled = self.survey.cells, len(np.unique(self.survey.cells.domain[self.survey.units.cell]))
        strata = len(self.survey.sampling.factor)
        return (
            f"Register: {cells.count.sum():,.0f} units in {cells.domains:,} domains; model groups: {cells.groups:,}\n"
            f"Sample: {len(self.matched.table):,} units in {sampled:,} domains; strata: {strata:,}"
        )


def read_means_inputs(job: Job, context: Context) -> Inputs:
    warn_of_no_effect("model", job.model.idle_settings(), job.model.name)
    wanted, formula = job.estimate, job.estimate.formula
    numbers = [*(name for name in formula.covariates if name not in formula.factors), wanted.size]
    keys = [*names_of(wanted.domain), *names_of(wanted.model_group), *formula.factors]
    return read_inputs(
        job.register, job.sample, context, own=[wanted.variable], numbers=numbers, keys=keys, time=wanted.time
    )


def match_inputs(reader: Callable[..., T], job: Job, inputs: Inputs, context: Context, **own: object) -> T:
    """Hand the job's inputs and columns to the reader for one period or for several, with its `own` options."""
    wanted = job.estimate
    return reader(
        wanted.formula,
        MemorySource(inputs.sample),
        inputs.register,
        domain=wanted.domain,
        model_group=wanted.model_group,
        size=wanted.size,
        workers=context.workers,
        executor=context.executor,
        **own,
    )


def prepare(job: Job, context: Context) -> Prepared:
    inputs, design = read_means_inputs(job, context), job.sample.design
    matched = match_inputs(match_sample, job, inputs, context, also=design.columns)
    survey = Survey(matched.units, matched.cells, design.read(matched.table))
    check_covariates(matched, survey)
    return Prepared(job, matched, survey, read_levels(job.benchmark, matched.totals, inputs.register, context))


def check_covariates(matched: Matched, survey: Survey) -> None:
    """Find collinear covariates while checking, and not only once estimation has begun."""
    units = survey.units
    weight, everything = survey.sampling.weight * units.size, np.zeros_like(units.cell)
    with matched.naming:
        regress(units.x, units.y, weight, everything, 1, intercept=True, least=len(units.x) + 1, rows="sampled units")
