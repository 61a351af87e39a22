"""The `counts` workflow: people by status, and rates, for every area of a census."""

from fastsae.workflows.counts.job import Job
from fastsae.workflows.counts.prepare import prepare
from fastsae.workflows.counts.tables import estimate

__all__ = ["Job", "estimate", "prepare"]
