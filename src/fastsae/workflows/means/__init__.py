"""The `means` workflow: a weighted mean for every domain of a register, in one period or in several."""

from typing import TYPE_CHECKING

from fastsae.workflows.context import Context
from fastsae.workflows.means.job import Job
from fastsae.workflows.means.prepare import Prepared
from fastsae.workflows.means.prepare import prepare as prepare_single
from fastsae.workflows.means.single import estimate_single
from fastsae.workflows.outcome import Outcome

if TYPE_CHECKING:  # a job without time does not pay for importing the models over time
    from fastsae.workflows.means.panel import PreparedPanel

__all__ = ["Job", "estimate", "prepare"]


def prepare(job: Job, context: Context) -> "Prepared | PreparedPanel":
    if job.estimate.time is None:
        return prepare_single(job, context)
    from fastsae.workflows.means.panel import prepare_panel

    return prepare_panel(job, job.estimate.time, context)


def estimate(prepared: "Prepared | PreparedPanel", context: Context) -> Outcome:
    if isinstance(prepared, Prepared):
        return estimate_single(prepared, context)
    from fastsae.workflows.means.panel import estimate_panel

    return estimate_panel(prepared, context)
