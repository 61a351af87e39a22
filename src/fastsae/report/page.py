"""The report of a run."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fastsae.data.run_result import RunResult
from fastsae.report import figures, findings
from fastsae.report.document import Listing, Page, Section
from fastsae.report.view import View
from fastsae.report.wording import file_name

_MEANINGS = {
    "estimate": "The final estimate.",
    "grade": "From A, the most precise, to F, which is not published.",
    "status": "Whether disclosure control hides the cell: primary if it is sensitive, secondary to protect another.",
    "cv": "The root of the variance, or of the mean squared error, as a share of the estimate.",
    "lower": "The lower end of the 95% interval.",
    "upper": "The upper end of the 95% interval.",
    "n": "The number of sampled units.",
    "source": "How the estimate was made. A synthetic one rests on the regression alone; a census has all its units.",
    "direct": "The estimate before the model.",
    "direct_cv": "The CV of the direct estimate, from its smoothed variance if the model uses one.",
    "shrinkage": "The weight of the domain's own sample, in this period.",
    "alpha": "The weight of the area's own sample against the synthetic estimate, from 0 to 1.",
    "residual": "The direct estimate less the regression prediction, in standard errors.",
    "adjustment": "What benchmarking added.",
    "factor": "What the cap multiplied by.",
}
_TABLES = {
    "parents": "Parents",
    "audit": "Audit",
    "changes": "Changes from the period before",
    "parameters": "Parameters",
    "coefficients": "Coefficients",
}
_NOTES = {
    "changes": "The relative change and its error are shares of the earlier estimate.",
    "audit": "Every cell and total that disclosure control saw. Lower and upper are what a reader can work out. Search "
    "for primary or secondary to see what must be withheld.",
}
_UNLISTED = ("variance", "mse", "direct_variance", "g1", "g2", "g3")  # squared units, which the CV says better
_DEFAULTS = "Defaults are listed too, even those that this model does not use."
_MOST_FILES = 8
_CONFIDENTIAL = "CONFIDENTIAL: this report shows suppressed figures. Release only the publication file."
_INTERNAL = "Internal: this report is not for release. The publication file holds what may be published."


def write_report(result: RunResult, path: Path) -> None:
    run_page(result).write(path)


def run_page(result: RunResult) -> Page:
    record, view = result.record, View.of(result)
    latest, periods = view.latest, view.periods[1]
    concerns = findings.concerns(latest, result.warnings)
    subtitle = f"Run on {record['started'][:16].replace('T', ' at ')} UTC, with fastsae {record['version']}."
    if len(periods) > 1:
        subtitle += f" This report is about {periods[-1]}, the last period of a series from {periods[0]}."
    if not record["confidential"]:
        subtitle += " No disclosure control was applied."
    sections = [
        Section("Needs attention", notes=concerns, alert=True),
        Section("Quality", charts=figures.domain_charts(figures.GAIN, view)),
        Section("Model checks", charts=figures.domain_charts(figures.FIT, view)),
        Section("Before release", charts=figures.domain_charts(figures.RELEASE, view)),
        Section("Over time", charts=figures.time.charts(view)),
        Section("Tables", tables=list(_listings(result, latest))),
        Section("Warnings", notes=findings.many_warnings(result.warnings), alert=True),
        Section("This run", notes=result.summary),
        Section("Settings and inputs", _DEFAULTS, facts=list(_facts(record))),
    ]
    return Page(
        result.title,
        subtitle,
        findings.headlines(latest, latest.beside(result.publication), len(concerns)),
        sections,
        _CONFIDENTIAL if record["confidential"] else _INTERNAL,
        record["confidential"],
    )


def _listings(result: RunResult, latest: View) -> Iterator[Listing]:
    table = latest.rows.assign(direct_cv=latest.direct_cv) if "direct_variance" in latest else latest.rows
    groups = latest.groups
    keys = [name for name in dict.fromkeys([*latest.keys, *groups]) if name in table and name != latest.time]
    yield Listing(
        "Estimates",
        table[keys + [name for name in _MEANINGS if name in table and name not in keys]],
        keys,
        ("cv", "direct_cv"),
        "Search for a domain, a grade or a source. Click a heading to sort. estimates.csv has every column.",
        _MEANINGS,
    )
    if by := [name for name in keys if 1 < table[name].nunique() <= len(table) / 2]:
        note = "Where the gain is large and where it is small. CVs are medians over the estimates that can be compared."
        yield Listing("Quality by category", findings.quality_by(latest, by[::-1]), (), ("cv", "direct_cv"), note)
    codes = [*latest.keys, *groups, result.record["job"]["estimate"].get("parent", "")]
    for name, title in _TABLES.items():
        rows = latest.table(name).rows.drop(columns=[latest.time or "", *_UNLISTED], errors="ignore")
        if "relative_error" in rows:  # the CV of a change near zero is huge, however well the change is known
            rows = rows.drop(columns="cv")
        if len(rows):
            yield Listing(title, rows, codes, ("cv", "relative_change", "relative_error"), _NOTES.get(name, ""))


def _facts(record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The main settings, and the input files."""
    job = record["job"]
    yield "workflow", job["workflow"]
    for table in ("estimate", "model", "benchmark", "confidentiality"):
        if given := {key: value for key, value in job.get(table, {}).items() if value not in ([], {})}:
            yield f"[{table}]", _setting(given)[1:-1]
    for each in record["inputs"][:_MOST_FILES]:
        name = file_name(each["path"])
        yield each["role"], f"{name}, {each['bytes']:,} bytes, SHA-256 {each['sha256'][:12]}…"
    if len(record["inputs"]) > _MOST_FILES:
        yield "other inputs", f"{len(record['inputs']) - _MOST_FILES:,} more, which run.json lists"


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_setting(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_setting, value))}]"
    return str(value).lower() if isinstance(value, bool) else f"{value:g}" if isinstance(value, float) else str(value)
