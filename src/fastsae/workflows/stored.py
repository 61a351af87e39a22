"""The files of a run: writing them, and opening them again."""

import hashlib
import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fastsae.data.errors import DataError
from fastsae.data.run_result import RunResult
from fastsae.workflows.csv_text import column_types, read_csv, write_csv
from fastsae.workflows.folder import replacing

RUN_FORMAT = 1
RECORD = "run.json"
NOTICE = "CONFIDENTIAL: not for release"


def checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_run(result: RunResult, out: Path, inputs: Collection[Path], formats: Collection[str], report: bool) -> None:
    """The tables as CSV and in any further formats, the report, and run.json, which lists them all."""
    internal = {"estimates": result.estimates, **result.tables}
    released = {"publication": result.publication}
    released |= {name: internal.pop(name) for name in result.tables if name.startswith("publication_")}
    if result.record["confidential"]:
        internal = {name: table.assign(notice=NOTICE) for name, table in internal.items()}
    tables = internal | released
    with replacing(out, earlier_outputs(out, RECORD), inputs, RECORD) as stage:
        for name, table in tables.items():
            write_csv(table, stage / f"{name}.csv")
            if "parquet" in formats:
                table.to_parquet(stage / f"{name}.parquet", index=False)
        if "xlsx" in formats:
            from fastsae.report.workbook import write_workbook

            write_workbook(internal, stage / "estimates.xlsx")
            write_workbook(released, stage / "publication.xlsx")
        if report:
            from fastsae.report.page import write_report

            write_report(result, stage / "report.html")
        write_record(
            stage, RECORD, result.record | {"tables": {name: column_types(each) for name, each in tables.items()}}
        )


def write_record(stage: Path, name: str, record: dict[str, Any]) -> None:
    """Write a record as JSON, with the checksums of the files that are in the folder already."""
    outputs = {path.name: checksum(path) for path in sorted(stage.iterdir())}
    text = json.dumps(record | {"outputs": outputs}, indent=1, ensure_ascii=False, allow_nan=False)
    (stage / name).write_text(text + "\n", encoding="utf-8")


def earlier_outputs(out: Path, name: str) -> list[str]:
    """The files that the record in `out` says it came with. They go when it goes, so that none is left stale."""
    try:
        outputs = json.loads((out / name).read_bytes())["outputs"]
        return [file for file in outputs if Path(file).name == file]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def read_run(folder: str | os.PathLike[str]) -> RunResult:
    """Open the output folder of a run, made by this or any earlier version, as the result that `fs.run` gave.

    Each table is checked against its checksum in run.json, so a file that was edited or mixed up is refused.
    """
    path = Path(folder) / RECORD
    try:
        record = json.loads(path.read_bytes())
        if record["format"] > RUN_FORMAT:
            raise DataError(f"its format is {record['format']}, and this version reads up to {RUN_FORMAT}. Upgrade.")
        tables = {}
        for name, types in record["tables"].items():
            file = path.with_name(f"{name}.csv")
            if checksum(file) != record["outputs"][file.name]:
                raise DataError(f"{file.name} is not the file that the run wrote.")
            tables[name] = read_csv(file, types).drop(columns=["notice"] * record["confidential"], errors="ignore")
        estimates, publication = tables.pop("estimates"), tables.pop("publication")
        return RunResult(record["title"], tuple(record["keys"]), estimates, publication, tables, record)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"Cannot open the run in {path}: {error}") from None
