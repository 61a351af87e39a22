"""A sampling study of a job."""

import os
from concurrent.futures import Executor
from datetime import UTC, datetime
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from fastsae import __version__
from fastsae.data.arrays import Floats
from fastsae.data.errors import ConvergenceWarning, DataError, collecting, warn, warn_once_each
from fastsae.data.options import MAX_REPLICATES, Seed, check_count, check_replicates
from fastsae.data.progress import tracked
from fastsae.data.results import error_columns, frame
from fastsae.data.threads import streams, worker_count
from fastsae.simulation import tally as at
from fastsae.simulation.advice import recommend
from fastsae.simulation.covariance import known_covariances, pilot_block, with_covariances
from fastsae.simulation.experiment import Plan
from fastsae.simulation.files import RECORD, STUDY_FORMAT, write_study
from fastsae.simulation.result import StudyResult
from fastsae.simulation.scores import score
from fastsae.simulation.spread import Work, spreading
from fastsae.simulation.tally import Tally, tally_block
from fastsae.workflows.context import Context
from fastsae.workflows.folder import check_folder
from fastsae.workflows.job import JobLike, LoadedJob, job_record, load_job
from fastsae.workflows.run import input_records
from fastsae.workflows.study_section import Study

_GROUPS = 10  # of replicates, for the jackknife
_BLOCK = 25  # the most replicates in a task
_IMPUTED = (
    "The population is IMPUTED from the register and the sample, with the domain effects that the sample shows. "
    "Trust the order of the estimators more than the size of their errors."
)


def study(
    job: JobLike,
    replicates: int = 1000,
    rng: Seed = None,
    executor: Executor | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    workers: int | None = None,
) -> StudyResult:
    """Draw `replicates` samples by the job's design, estimate from each, and score the estimators against the truth.

    The job's `[study]` table names the population, which is otherwise imputed from the sample, and the estimators.
    `rng` is by default the job's `seed`. The scores depend on it alone, not on `workers` or on `executor`, which may be
    any `concurrent.futures.Executor` or a Dask client. Files are written only if `out` names a folder.
    """
    check_replicates(replicates)
    loaded, threads = load_job(job), worker_count(workers)
    seed, context = _seed(rng, loaded), Context(loaded.folder, threads)
    if out is not None:
        check_folder(Path(out), RECORD)
    started, limits = datetime.now(UTC), np.array(loaded.job.publication.limits, np.float64)
    settings = loaded.job.study or Study()
    with collecting() as found:
        with context.timed("read"):
            plan = _plan(loaded, context, seed)
        with context.timed("replicates"):
            groups = _tallies(plan, settings, int(replicates), seed, limits, executor, threads)
        _warn_of_failures(plan, groups)
    warnings = warn_once_each(found)

    tables = score(plan, groups, limits)
    recommended, recommendation = recommend(tables["scores"], plan.own)
    record = {
        "format": STUDY_FORMAT,
        "version": __version__,
        "title": f"Sampling study: {loaded.job.title or plan.subject}",
        "started": started.isoformat(timespec="seconds"),
        "replicates": int(replicates),
        "seed": seed,
        "imputed": settings.population is None,
        "confidential": getattr(loaded.job, "confidentiality", None) is not None,
        "job": job_record(loaded.job),
        "inputs": input_records(loaded, context.inputs),
        "keys": list(plan.keys.names),
        "summary": _summary(plan, settings, replicates),
        "recommended": recommended,
        "recommendation": recommendation,
        "warnings": warnings,
        "timings": context.timings,
    }
    result = StudyResult(str(record["title"]), tables, record)
    if out is not None:
        write_study(result, Path(out), [*context.inputs, *filter(None, [loaded.path])], report)
    return result


def replicate(job: JobLike, number: int = 0, rng: Seed = None) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """One replicate of a study, to look into: its sample, which `fs.run` can read, and each estimator's estimates.

    An estimator that fails raises its error. Sampling variances are always estimated from the sample, as in a run.
    """
    check_count("number", number, 0, MAX_REPLICATES - 1)
    loaded = load_job(job)
    seed = _seed(rng, loaded)
    plan = _plan(loaded, Context(loaded.folder), seed)
    experiment, rows, tables = plan.experiment, len(plan.keys), {}
    sample = experiment.draw(streams(seed)(number))
    for label, estimator in zip(plan.labels, experiment.estimators, strict=True):
        with plan.naming:
            trial = experiment.estimate(sample, estimator)
        values = error_columns(trial.estimate, trial.error, "mse") | dict(
            zip(("lower", "upper"), trial.limits, strict=True)
        )
        values |= {"n": trial.n, "truth": experiment.truth}
        tables[label] = frame(plan.keys.data, {name: column[:rows] for name, column in values.items()})
    return plan.sample(sample), tables


def _seed(rng: Seed, loaded: LoadedJob) -> int:
    """A number that workers can be sent, and that repeats the study."""
    if rng is None:
        return loaded.job.seed
    generator = streams(rng)(0)
    return int(rng) if isinstance(rng, int | np.integer) else int(generator.integers(2**53))


def _plan(loaded: LoadedJob, context: Context, seed: int) -> Plan:
    module = import_module(f"fastsae.simulation.{loaded.job.workflow}")
    # Streams below MAX_REPLICATES are the replicates', and the next as many those of a pilot.
    plan: Plan = module.plan(loaded.job, loaded.job.study or Study(), context, streams(seed)(2 * MAX_REPLICATES))
    if "estimator" in plan.keys.names:
        raise DataError("The key column 'estimator' has the name of a result column. Rename it.")
    return plan


def _tallies(
    plan: Plan, settings: Study, replicates: int, seed: int, limits: Floats, executor: Executor | None, workers: int
) -> list[Tally]:
    """The blocks depend on the number of replicates alone and are added in order, so no sum depends on who works."""
    rounds = -(-replicates // (_GROUPS * _BLOCK))
    count = min(_GROUPS * rounds, replicates)
    blocks = [range(replicates * block // count, replicates * (block + 1) // count) for block in range(count)]
    groups = [Tally.empty(plan.experiment, limits) for _ in range(min(_GROUPS, count))]
    work: Work = partial(tally_block, seed, limits)
    with spreading(plan.experiment, executor, workers) as spread:
        if settings.sampling_covariance == "replicates" and plan.has_covariances:
            pilot = tracked("Finding the sampling covariances", spread.map(partial(pilot_block, seed), blocks), count)
            work = partial(with_covariances, known_covariances(pilot), work)
        for block, tally in enumerate(tracked("Drawing samples", spread.map(work, blocks), count)):
            groups[block % _GROUPS].add(tally)
    return groups


def _warn_of_failures(plan: Plan, groups: list[Tally]) -> None:
    events = np.sum([group.events for group in groups], axis=0).astype(np.intp)
    for which in np.flatnonzero(events[:, at.FAILED]).tolist():
        reason = plan.naming.message(next(group.reasons[which] for group in groups if which in group.reasons))
        warn(
            f"The estimator {plan.labels[which]} failed in {events[which, at.FAILED]:,} of "
            f"{events[which, at.REPLICATES]:,} samples, and its scores are from the others. In one of them: {reason}",
            ConvergenceWarning,
        )


def _summary(plan: Plan, settings: Study, replicates: int) -> list[str]:
    truth = plan.experiment.truth[: len(plan.keys)]
    lines = [f"Drawn {replicates:,} times: {plan.design}.", f"Estimates scored in each: {len(truth):,}."]
    if unscored := np.count_nonzero(~(np.abs(truth) > 0)):
        lines[-1] += f" With a true value of zero or none, and so no relative error: {unscored:,}."
    if settings.sampling_covariance == "replicates" and plan.has_covariances:
        lines.append("Area-level models were given sampling covariances from as many other samples, as no run can be.")
    return lines + ([_IMPUTED] if settings.population is None else [])
