"""What a study gives."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from fastsae.data.results import Summarised
from fastsae.data.run_result import Recorded
from fastsae.simulation.advice import ranked_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Recorded, Summarised):
    """`scores` has a row for each estimator, from the least error to the most, and `by_domain` one for each domain too.

    `tables` holds them and the others by name, and each can be had as an attribute: `by_sample_size`, `by_grade`, and
    where they apply `by_period`, `by_measure` and `changes`. A column ending in `_se` is a Monte Carlo standard error.
    `record` is the content of study.json, and `summary` says what was drawn, and from what.
    """

    title: str
    tables: dict[str, pd.DataFrame]
    record: dict[str, Any]

    @property
    def scores(self) -> pd.DataFrame:
        return self.tables["scores"]

    @property
    def by_domain(self) -> pd.DataFrame:
        return self.tables["by_domain"]

    @property
    def imputed(self) -> bool:
        """Whether the population was imputed from the sample, for want of a true one."""
        return bool(self.record["imputed"])

    @property
    def recommended(self) -> str | None:
        """The estimator to use, or None if all failed."""
        name: str | None = self.record["recommended"]
        return name

    @property
    def recommendation(self) -> str:
        return str(self.record["recommendation"])

    def __repr__(self) -> str:
        lines = [self.title, *self.summary, "", *ranked_table(self.scores), "", self.recommendation]
        return "\n".join(lines)

    def _headline(self) -> str:
        return " ".join([f"{self.title}.", *self.summary, self.recommendation])

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Scores": self.scores}

    def plot(self, kind: str | None = None) -> "Figure":
        """The study's figures on one Matplotlib figure, or only the one called `kind`."""
        from fastsae.report.plots import plot_charts
        from fastsae.report.study_figures import study_charts

        return plot_charts(study_charts(self.tables), kind)
