"""What a workflow hands back to the run."""

from dataclasses import dataclass, field

import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Mask
from fastsae.release.grades import GRADES, grade_codes
from fastsae.workflows.sections import Publication


@dataclass(frozen=True, eq=False)
class Outcome:
    """`estimates` has a row for every domain, and has been through `graded`.

    Its columns `direct` and `direct_variance`, where present, give the summary its gain. `tables` are written as
    NAME.csv, and the one called `parameters` goes into run.json too. `summary` holds further lines.

    `suppressed`, by row, marks the cells that disclosure control hides; it is None if there was no such control.
    `publication` replaces the table that would be made from the estimates.
    """

    title: str
    keys: tuple[str, ...]
    estimates: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    suppressed: Mask | None = None
    publication: pd.DataFrame | None = None


def graded(estimates: pd.DataFrame, settings: Publication) -> pd.DataFrame:
    """The table with a column `grade`, from `cv`. A row that is not `reliable`, if there is such a column, is F."""
    reliable = estimates["reliable"].to_numpy() if "reliable" in estimates else True
    codes = grade_codes(estimates["cv"].to_numpy(), settings.limits, reliable)
    return estimates.assign(grade=columns.words(GRADES, codes))
