"""The files of a study."""

from collections.abc import Collection
from pathlib import Path

from fastsae.simulation.result import StudyResult
from fastsae.workflows import stored
from fastsae.workflows.csv_text import write_csv
from fastsae.workflows.folder import replacing

STUDY_FORMAT = 1
RECORD = "study.json"


def write_study(result: StudyResult, out: Path, inputs: Collection[Path], report: bool) -> None:
    """The tables as CSV, the report, and study.json, which lists them all. Earlier ones are replaced all at once."""
    with replacing(out, stored.earlier_outputs(out, RECORD), inputs, RECORD) as stage:
        for name, table in result.tables.items():
            marked = result.record["confidential"] and name == "by_domain"
            write_csv(table.assign(notice=stored.NOTICE) if marked else table, stage / f"{name}.csv")
        if report:
            from fastsae.report.study_page import study_page

            study_page(result.tables, result.record).write(stage / "report.html")
        stored.write_record(stage, RECORD, result.record)
