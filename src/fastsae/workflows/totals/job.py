"""The tables of a `totals` job."""

from typing import Literal

from fastsae.workflows.sections import BaseJob, Outliers, Register, Sample, Section, level_of
from fastsae.workflows.totals.disclosure_job import Confidentiality
from fastsae.workflows.totals.take_some import Settings


class BusinessRegister(Register, frozen=True, kw_only=True):
    id: str
    portion: str


class Estimate(Section, frozen=True, kw_only=True):
    variable: str
    auxiliary: str
    parent: str
    area: str
    industry: str | None = None
    time: str | None = None

    @property
    def parent_keys(self) -> tuple[str, ...]:
        return tuple(name for name in (self.time, self.industry, self.parent) if name is not None)

    @property
    def domain_keys(self) -> tuple[str, ...]:
        return *self.parent_keys[:-1], self.area


class Model(Section, frozen=True, kw_only=True):
    direct: Literal["domain_ratio", "calibrated"] = "domain_ratio"
    scale: Literal["auxiliary", "constant"] = "auxiliary"
    outliers: Outliers = True

    @property
    def settings(self) -> Settings:
        return Settings(self.direct, self.scale, level_of(self.outliers))


class Job(BaseJob, frozen=True, kw_only=True):
    register: BusinessRegister
    sample: Sample
    estimate: Estimate
    model: Model = Model()
    confidentiality: Confidentiality | None = None

    @property
    def ids(self) -> list[str]:
        """The columns that tell the register's rows apart: the id, and the period if there is one."""
        return [name for name in (self.register.id, self.estimate.time) if name is not None]

    def __post_init__(self) -> None:
        wanted = self.estimate
        names = [*wanted.parent_keys, wanted.area, self.register.portion, wanted.auxiliary]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the column {twice[0]!r} is given two roles. Name a different column for each.")
