"""A job, checked against its workflow's tables. It holds names and numbers: nothing in it is evaluated."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import msgspec
from msgspec import inspect

from fastsae.data.errors import DataError, suggestion
from fastsae.data.options import check_choice
from fastsae.release.grades import check_limits
from fastsae.workflows.job_text import read_job_file
from fastsae.workflows.sections import JOB_FORMAT, BaseJob

WORKFLOWS = ("means", "totals", "counts")

JobLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class LoadedJob:
    """The job, the folder that its paths start from, and its file if it has one."""

    job: BaseJob
    folder: Path
    path: Path | None

    @property
    def workflow(self) -> ModuleType:
        """The package with this job's `prepare(job, context)` and `estimate(prepared, context)`.

        What `prepare` returns has a `description`, which `fastsae check` prints. `estimate` returns an Outcome.
        """
        return import_module(f"fastsae.workflows.{self.job.workflow}")


def load_job(job: JobLike) -> LoadedJob:
    if not isinstance(job, str | os.PathLike | Mapping):
        raise DataError(f"Expected a job file's path or a dict, not {type(job).__name__}.")
    path = None if isinstance(job, Mapping) else Path(job)
    given = dict(job) if isinstance(job, Mapping) else read_job_file(Path(job))
    try:
        parsed = _parse(given)
    except DataError as error:
        raise DataError(f"In the job{'' if path is None else f' file {path}'}: {error}") from None
    return LoadedJob(parsed, Path() if path is None else path.parent, path)


def job_record(value: Any) -> Any:
    """A job as plain data, with its defaults filled in. A table in memory is only named."""
    if isinstance(value, msgspec.Struct):
        value = {name: each for name, each in msgspec.structs.asdict(value).items() if each is not None}
    if isinstance(value, Mapping):
        return {str(name): job_record(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [job_record(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__} in memory>"


def _parse(given: dict[str, Any]) -> BaseJob:
    if isinstance(version := given.get("format"), int) and version > JOB_FORMAT:
        raise DataError(f"its format is {version}, and this version of fastsae reads up to {JOB_FORMAT}. Upgrade.")
    if "workflow" not in given:
        slip = next((key for key in given if suggestion(str(key), ["workflow"])), None)
        hint = "" if slip is None else f" The key {slip!r} is unknown. Did you mean 'workflow'?"
        raise DataError(f"the key 'workflow' is missing: one of {', '.join(WORKFLOWS)}.{hint}")
    check_choice("workflow", given["workflow"], WORKFLOWS)
    kind = import_module(f"fastsae.workflows.{given['workflow']}").Job
    described = inspect.type_info(kind)
    _check_names(given, described, "", _fields(described))
    try:
        job: BaseJob = msgspec.convert(given, kind)
    except msgspec.ValidationError as error:
        raise DataError(_reworded(str(error))) from None
    check_limits(job.publication.limits)
    return job


def _alternatives(kind: inspect.Type) -> tuple[inspect.Type, ...]:
    return kind.types if isinstance(kind, inspect.UnionType) else (kind,)


def _fields(kind: inspect.Type) -> dict[str, inspect.Type]:
    """The keys of a table, and none for anything else."""
    tables = [each for each in _alternatives(kind) if isinstance(each, inspect.StructType)]
    return {field.encode_name: field.type for table in tables for field in table.fields}


def _check_names(value: Any, kind: inspect.Type, place: str, tables: Mapping[str, inspect.Type]) -> None:
    """Find unknown keys and choices first, because only here is there a list to suggest from.

    `tables` are the job's own, in another of which a key may belong.
    """
    for each in _alternatives(kind):
        if isinstance(each, inspect.StructType) and isinstance(value, Mapping):
            fields = _fields(each)
            for key, inner in value.items():
                if key not in fields:
                    homes = " or ".join(f"[{name}]" for name, table in tables.items() if key in _fields(table))
                    hint = f" It belongs in {homes}." if homes else suggestion(str(key), fields)
                    hint = hint or f" The keys are {', '.join(fields)}."
                    raise DataError(f"unknown key {key!r}{f' in [{place}]' if place else ''}.{hint}")
                _check_names(inner, fields[key], f"{place}.{key}".lstrip("."), tables)
        elif isinstance(each, inspect.LiteralType) and isinstance(value, str):
            check_choice(place, value, [str(choice) for choice in each.values])
        elif isinstance(each, inspect.VarTupleType | inspect.ListType) and isinstance(value, list | tuple):
            for inner in value:
                _check_names(inner, each.item_type, place, tables)


def _reworded(message: str) -> str:
    """msgspec's message, in the words of a job file."""
    fault, _, place = message.partition(" - at `$.")
    place = place.rstrip("`")
    if lacking := re.fullmatch(r"Object missing required field `(.*)`", fault):
        return f"the key {lacking[1]!r} is missing in [{place}]." if place else f"the table [{lacking[1]}] is missing."
    fault = fault.replace(" | null", "").replace("`", "")
    for word, plain in {
        "str": "text",
        "int": "whole number",
        "float": "number",
        "array": "list",
        "object": "table",
    }.items():
        fault = re.sub(rf"\b{word}\b", plain, fault) if fault.startswith("Expected") else fault
    return f"{place}: {fault.rstrip('.')}." if place else fault
