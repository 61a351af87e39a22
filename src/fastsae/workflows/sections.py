"""The tables of a job file that all workflows share."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct

from fastsae.data.errors import warn
from fastsae.data.files.options import ReadOptions
from fastsae.data.options import MAX_REPLICATES
from fastsae.release.grades import LIMITS
from fastsae.survey.design import Design
from fastsae.workflows.study_section import Study

JOB_FORMAT = 1
OUTLIER_LEVEL = 0.99

Columns: TypeAlias = str | tuple[str, ...]
Outliers: TypeAlias = Annotated[float, Meta(ge=0.5, lt=1)] | bool  # the test's level, or true for the usual one
ReplicateCount: TypeAlias = Annotated[int, Meta(ge=2, le=MAX_REPLICATES)]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a job file."""


class Input(ReadOptions, frozen=True, kw_only=True):
    """`data` is a path, a pattern with *, a list of paths, paths by period, or in Python a table."""

    data: Any


class Register(Input, frozen=True, kw_only=True):
    id: str | None = None


class Sample(Input, frozen=True, kw_only=True):
    weight: str
    stratum: Columns | None = None
    psu: Columns | None = None
    stratum_size: str | None = None

    @property
    def design(self) -> Design:
        return Design(self.weight, self.stratum, self.psu, self.stratum_size)


class Publication(Section, frozen=True, kw_only=True):
    limits: tuple[float, ...] = LIMITS
    decimals: Annotated[int, Meta(ge=-12, le=15)] | None = None


class Output(Section, frozen=True, kw_only=True):
    formats: tuple[Literal["csv", "parquet", "xlsx"], ...] = ("csv",)


class BaseJob(Section, frozen=True, kw_only=True):
    """What every job has. The seed has a default so that a job gives the same figures each time it is run."""

    workflow: str
    format: int = JOB_FORMAT
    title: str | None = None
    seed: Annotated[int, Meta(ge=0)] = 0
    publication: Publication = Publication()
    output: Output = Output()
    study: Study | None = None


def level_of(outliers: float | bool) -> float | None:
    """The level of the outlier test that a job asks for, or None for no test."""
    return OUTLIER_LEVEL if outliers is True else outliers or None


def warn_of_no_effect(table: str, keys: Sequence[str], subject: str) -> None:
    if keys:
        warn(f"In [{table}], {', '.join(keys)} has no effect on {subject}.")
