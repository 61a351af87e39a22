"""Read and check the files of a `means` job."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.errors import warn
from fastsae.data.options import names_of
from fastsae.data.regression import regress
from fastsae.data.sources import MemorySource
from fastsae.data.units import Matched, match_sample
from fastsae.workflows.context import Context
from fastsae.workflows.inputs import Inputs, read_inputs
from fastsae.workflows.means.benchmarking import Levels, read_levels
from fastsae.workflows.means.job import Job
from fastsae.workflows.means.survey import Survey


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
    if idle := job.model.idle_settings():
        warn(f"In [model], {', '.join(idle)} has no effect on {job.model.name}.")
    wanted, formula = job.estimate, job.estimate.formula
    numbers = [*(name for name in formula.covariates if name not in formula.factors), wanted.size]
    keys = [*names_of(wanted.domain), *names_of(wanted.model_group), *formula.factors]
    return read_inputs(
        job.register, job.sample, context, own=[wanted.variable], numbers=numbers, keys=keys, time=wanted.time
    )


def prepare(job: Job, context: Context) -> Prepared:
    inputs, wanted, design = read_means_inputs(job, context), job.estimate, job.sample.design
    matched = match_sample(
        wanted.formula,
        MemorySource(inputs.sample),
        inputs.register,
        domain=wanted.domain,
        model_group=wanted.model_group,
        size=wanted.size,
        also=design.columns,
        workers=context.workers,
        executor=context.executor,
    )
    survey = Survey(matched.units, matched.cells, design.read(matched.table))
    check_covariates(matched, survey)
    return Prepared(job, matched, survey, read_levels(job.benchmark, matched.totals, inputs.register, context))


def check_covariates(matched: Matched, survey: Survey) -> None:
    """Find collinear covariates while checking, and not only once estimation has begun."""
    units = survey.units
    weight, everything = survey.sampling.weight * units.size, np.zeros_like(units.cell)
    with matched.naming:
        regress(units.x, units.y, weight, everything, 1, intercept=True, least=len(units.x) + 1, rows="sampled units")
