"""A repeated survey at array level, and what any model makes of it: levels and changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastsae.data.arrays import Codes, Floats
from fastsae.data.errors import Note
from fastsae.data.results import Made, change_made
from fastsae.survey.overlap import Links, Wave, in_period
from fastsae.workflows.means.benchmarking import Levels, benchmarked
from fastsae.workflows.means.models import Means
from fastsae.workflows.means.survey import Survey


@dataclass(frozen=True, eq=False)
class Surveys:
    """The sampled periods, oldest first, all on the same cells. `number` counts periods from 0, skipped ones too.

    A study may have a `known_correlation` of the sampling errors (cells, periods, periods), to replace that by lag.
    """

    surveys: Sequence[Survey]
    links: Sequence[Links]
    number: Codes
    known_correlation: Floats | None = None

    @cached_property
    def waves(self) -> list[Wave]:
        pairs = zip(self.surveys, self.links, strict=True)
        return [Wave(survey.units, survey.cells, survey.sampling, links) for survey, links in pairs]


@dataclass(frozen=True, eq=False)
class Series:
    """Each period's `means`, and the squared error of the change from each to the next (periods − 1, domains).

    `notes` are about all periods at once. `correlation` is that of the sampling errors by lag, if the model used it.
    """

    means: list[Means]
    change_error: Floats
    number: Codes
    notes: list[Note] = field(default_factory=list)
    correlation: Floats | None = None

    @property
    def estimate(self) -> Floats:
        return np.array([each.estimate for each in self.means])

    @cached_property
    def change_made(self) -> Codes:
        made = [each.made for each in self.means]
        found = list(map(change_made, made, made[1:], np.diff(self.number) == 1))
        return np.array(found, np.intp).reshape(self.change_error.shape)

    @property
    def changes(self) -> tuple[Floats, Floats]:
        """The changes and their squared errors. There are none across a skipped period."""
        change, error = np.where(
            self.change_made == Made.NONE, np.nan, [np.diff(self.estimate, axis=0), self.change_error]
        )
        return change, error


def adjustment_error(means: Sequence[Means]) -> Floats:
    """What benchmarking adds to the squared error of each change."""
    added = [np.zeros(len(each.estimate)) if each.adjustment is None else each.adjustment for each in means]
    return np.diff(added, axis=0) ** 2


def benchmarked_periods(means: list[Means], data: Surveys, levels: Levels | None) -> list[Means]:
    if levels is None:
        return means
    found = []
    for t, (each, survey) in enumerate(zip(means, data.surveys, strict=True)):
        with in_period(t):
            found.append(benchmarked(each, survey, levels))
    return found
