"""What a job gives, and what a run has in common with a study."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastsae.data.results import Result


class Recorded:
    """A result with a `record`, which is stored as JSON, and `tables`, each of which is an attribute too."""

    tables: dict[str, pd.DataFrame]
    record: dict[str, Any]

    @property
    def summary(self) -> list[str]:
        """The lines that a terminal shows."""
        return list(self.record["summary"])

    @property
    def warnings(self) -> list[str]:
        return list(self.record["warnings"])

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables: dict[str, pd.DataFrame] = self.__dict__.get("tables", {})  # there are none while it is unpickled
        if name not in tables:
            raise AttributeError(f"This result has no {name!r}. Its `tables` are: {', '.join(tables) or 'none'}.")
        return tables[name]


@dataclass(frozen=True, eq=False, repr=False)
class RunResult(Recorded, Result):
    """`estimates` has every domain, with its `grade`; `publication` is what may be released.

    `tables` holds the workflow's other tables by name, and each can be had as an attribute too: `parameters`,
    `coefficients`, `changes`, `parents`. `record` is the content of run.json, and `summary` what a terminal shows.
    """

    publication: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    record: dict[str, Any]

    @property
    def time(self) -> str | None:
        """The name of the time column, if the job has one."""
        time: str | None = self.record["job"]["estimate"].get("time")
        return time

    def _headline(self) -> str:
        return "\n".join([self.title, *self.summary])
