"""What a job gives."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastsae.data.results import Result


@dataclass(frozen=True, eq=False, repr=False)
class RunResult(Result):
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

    @property
    def summary(self) -> list[str]:
        return list(self.record["summary"])

    @property
    def warnings(self) -> list[str]:
        return list(self.record["warnings"])

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables: dict[str, pd.DataFrame] = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"This run has no {name!r}. Its other tables are: {', '.join(tables) or 'none'}.")
        return tables[name]

    def _headline(self) -> str:
        return "\n".join([self.title, *self.summary])
