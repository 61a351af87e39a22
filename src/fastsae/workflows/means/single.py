"""A `means` job for one period: from its arrays to labelled tables."""

from dataclasses import replace

from fastsae.data.errors import notes_where
from fastsae.data.options import Seed
from fastsae.data.results import Coefficients, error_columns, frame, source_column
from fastsae.models.bootstrap import bootstrap_mse
from fastsae.models.nested_error_fit import NestedFit
from fastsae.workflows.context import Context
from fastsae.workflows.means.benchmarking import Levels, benchmarked, controls_table
from fastsae.workflows.means.job import Model
from fastsae.workflows.means.models import Means, estimate_means
from fastsae.workflows.means.prepare import Prepared
from fastsae.workflows.means.survey import Survey
from fastsae.workflows.outcome import Outcome, graded


def final_means(
    survey: Survey,
    model: Model,
    rng: Seed,
    workers: int | None,
    levels: Levels | None = None,
    shared: dict[str, NestedFit] | None = None,
) -> Means:
    """The estimates, benchmarked if there are `levels`, with the kind of MSE that the job asks for."""
    means = estimate_means(survey, model, shared)
    if levels is not None:
        means = benchmarked(means, survey, levels)
        if model.name == "fay_herriot" and model.transform == "arcsine":
            text = "Benchmarking took the proportion for {} outside 0 to 1. Use a coarser level, or method = 'mse'."
            means = replace(means, notes=means.notes + notes_where(abs(means.estimate - 0.5) > 0.5, "domain", text))
    if model.mse == "analytic" or (draw := means.draw) is None:
        return means
    mse, notes = bootstrap_mse(
        lambda generator, count: draw(generator, count)[0], len(survey.cells), model.replicates, rng, workers
    )
    return replace(means, error=mse, notes=means.notes + notes)


def estimate_single(prepared: Prepared, context: Context) -> Outcome:
    job = prepared.job
    with prepared.matched.naming as naming:
        means = final_means(prepared.survey, job.model, job.seed, context.workers, prepared.levels)
    naming.warn(means.notes)
    return labelled(prepared, means)


def labelled(prepared: Prepared, means: Means) -> Outcome:
    job, matched, survey = prepared.job, prepared.matched, prepared.survey
    values = error_columns(means.estimate, means.error, "variance" if means.parameters is None else "mse")
    if means.interval is not None:
        values["lower"], values["upper"] = means.interval(means.error)
    values |= {"n": means.n, "source": source_column(means.made)} | means.columns()
    if means.adjustment is not None:
        values["adjustment"] = means.adjustment
    values["domain_size"] = survey.cells.by_domain(survey.cells.size).copy()
    domains, groups = matched.totals.domains[1], matched.totals.groups[1]
    if not survey.crossed:
        values |= {name: column[survey.cells.group] for name, column in groups.data.items() if name not in domains.data}
    tables = {"coefficients": Coefficients(groups, matched.terms.names, means.coefficients).to_frame()}
    if means.parameters is not None:
        tables["parameters"] = frame(groups.data, means.parameters)
    if prepared.levels is not None and means.adjustment is not None:
        tables["controls"] = controls_table(means, survey, prepared.levels)
    title = f"Mean {job.estimate.variable} by {' and '.join(domains.names)} ({job.model.name})"
    return Outcome(title, domains.names, graded(frame(domains.data, values), job.publication), tables)
