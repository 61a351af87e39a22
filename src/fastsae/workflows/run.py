"""Run a job: read and check, estimate, grade, write."""

import math
import os
from concurrent.futures import Executor, ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from fastsae import __version__
from fastsae.data.errors import collecting, warn_once_each
from fastsae.data.run_result import RunResult
from fastsae.data.threads import worker_count
from fastsae.workflows.context import Context
from fastsae.workflows.folder import check_folder
from fastsae.workflows.job import JobLike, LoadedJob, job_record, load_job
from fastsae.workflows.outcome import Outcome
from fastsae.workflows.publication import publication_table
from fastsae.workflows.stored import RECORD, RUN_FORMAT, checksum, write_run
from fastsae.workflows.summary import summary_lines


def run(
    job: JobLike,
    out: str | os.PathLike[str] | None = None,
    *,
    report: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
) -> RunResult:
    """Run a job: the path of a TOML file, or a dict of the same shape in which `data` may be a table.

    Files are written only if `out` names a folder, and replace those of an earlier run all at once. `report=False`
    leaves out report.html. With `executor`, the parts of the register, and the periods of a back series, are
    spread over it.
    """
    loaded = load_job(job)
    context = Context(loaded.folder, worker_count(workers), executor)
    if out is not None:
        check_folder(Path(out), RECORD)
    started = datetime.now(UTC)
    with collecting() as found, ThreadPoolExecutor(1) as background:
        with context.timed("read"):
            prepared = loaded.workflow.prepare(loaded.job, context)
        inputs = background.submit(input_records, loaded, dict(context.inputs))
        with context.timed("estimate"):
            outcome: Outcome = loaded.workflow.estimate(prepared, context)
    warnings = warn_once_each(found)

    publication = outcome.publication
    if publication is None:
        publication = publication_table(
            outcome.estimates, outcome.keys, outcome.suppressed, loaded.job.publication.decimals
        )
    record = {
        "format": RUN_FORMAT,
        "version": __version__,
        "title": loaded.job.title or outcome.title,
        "started": started.isoformat(timespec="seconds"),
        "confidential": outcome.suppressed is not None,
        "job": job_record(loaded.job),
        "inputs": inputs.result(),
        "keys": list(outcome.keys),
        "summary": summary_lines(outcome),
        "warnings": warnings,
        "timings": context.timings,
        "parameters": _rows(outcome.tables.get("parameters")),
    }
    result = RunResult(str(record["title"]), outcome.keys, outcome.estimates, publication, outcome.tables, record)
    if out is not None:
        read = [*context.inputs, *filter(None, [loaded.path])]
        write_run(result, Path(out), read, loaded.job.output.formats, report)
    return result


def check(job: JobLike, *, workers: int | None = None) -> str:
    """Read and check everything that a job needs, estimate nothing, and say what was found."""
    loaded = load_job(job)
    return str(loaded.workflow.prepare(loaded.job, Context(loaded.folder, workers)).description)


def input_records(loaded: LoadedJob, inputs: dict[Path, str]) -> list[dict[str, Any]]:
    files = ({loaded.path: "job"} if loaded.path else {}) | inputs
    return [
        {"role": role, "path": str(path), "bytes": path.stat().st_size, "sha256": checksum(path)}
        for path, role in files.items()
    ]


def _rows(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    """A table as JSON can hold it."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        return value if isinstance(value, int | str) else str(value)

    rows = [] if table is None else table.to_dict("records")
    return [{str(name): plain(value) for name, value in row.items()} for row in rows]
