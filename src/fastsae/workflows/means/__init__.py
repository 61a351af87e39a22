"""The `means` workflow: a weighted mean for every domain of a register."""

from fastsae.workflows.context import Context
from fastsae.workflows.means.job import Job
from fastsae.workflows.means.prepare import Prepared, prepare
from fastsae.workflows.means.single import estimate_single
from fastsae.workflows.outcome import Outcome

__all__ = ["Job", "estimate", "prepare"]


def estimate(prepared: Prepared, context: Context) -> Outcome:
    return estimate_single(prepared, context)
