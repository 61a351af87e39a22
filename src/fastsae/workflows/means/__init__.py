"""The `means` workflow: a weighted mean for every domain of a register, in one period or in several."""

from fastsae.workflows.context import Context
from fastsae.workflows.means.job import Job
from fastsae.workflows.means.panel import PreparedPanel, estimate_panel, prepare_panel
from fastsae.workflows.means.prepare import Prepared
from fastsae.workflows.means.prepare import prepare as prepare_single
from fastsae.workflows.means.single import estimate_single
from fastsae.workflows.outcome import Outcome

__all__ = ["Job", "estimate", "prepare"]


def prepare(job: Job, context: Context) -> Prepared | PreparedPanel:
    return prepare_single(job, context) if job.estimate.time is None else prepare_panel(job, job.estimate.time, context)


def estimate(prepared: Prepared | PreparedPanel, context: Context) -> Outcome:
    return estimate_single(prepared, context) if isinstance(prepared, Prepared) else estimate_panel(prepared, context)
