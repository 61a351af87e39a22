"""The `totals` workflow: business totals for areas, from a survey designed for their parents."""

from functools import partial

from fastsae.data.progress import tracked
from fastsae.workflows.context import Context
from fastsae.workflows.outcome import Outcome
from fastsae.workflows.totals.chain import TotalsFit, estimate_totals
from fastsae.workflows.totals.disclosure import protect
from fastsae.workflows.totals.disclosure_inputs import Confidential, read_confidential
from fastsae.workflows.totals.job import Job
from fastsae.workflows.totals.prepare import Prepared
from fastsae.workflows.totals.prepare import prepare as read_job
from fastsae.workflows.totals.tables import labelled

__all__ = ["Job", "estimate", "prepare"]


def prepare(job: Job, context: Context) -> Prepared:
    prepared = read_job(job, context)
    return prepared if job.confidentiality is None else read_confidential(prepared, job.confidentiality, context)


def estimate(prepared: Prepared, context: Context) -> Outcome:
    fits = fit_periods(prepared, context)
    outcome = labelled(prepared, fits)
    return protect(prepared, fits, outcome) if isinstance(prepared, Confidential) else outcome


def fit_periods(prepared: Prepared, context: Context) -> list[TotalsFit]:
    """Periods are independent, so an executor may estimate them side by side."""
    periods = prepared.periods
    mapped = map if context.executor is None or len(periods) == 1 else context.executor.map
    work = partial(estimate_totals, settings=prepared.job.model.settings)
    results = mapped(work, [period.layout for period in periods], [period.businesses for period in periods])
    fits = []
    for period in tracked("Estimating", periods, len(periods)):
        with period.naming as naming:
            fits.append(next(results))
        naming.warn(fits[-1].notes)
    return fits
