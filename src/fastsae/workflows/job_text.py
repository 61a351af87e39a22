"""The text of a job file, as a dict."""

import tomllib
from pathlib import Path
from typing import Any

from fastsae.data.errors import DataError
from fastsae.data.files.text import read_text
from fastsae.data.options import MAX_JOB_BYTES


def read_job_file(path: Path) -> dict[str, Any]:
    if path.is_file() and path.stat().st_size > MAX_JOB_BYTES:
        raise DataError(f"The job file {path} is over the limit of {MAX_JOB_BYTES:,} bytes. Is it a data file?")
    try:
        return tomllib.loads(read_text(path, "the job file"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"The job file {path} is not valid TOML: {error}") from None
