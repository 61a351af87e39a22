"""The changes of a `means` job with `time`: their table, their grades, and what may be released of them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import divide
from fastsae.data.results import error_columns, source_column
from fastsae.release.grades import GRADES, grade_codes
from fastsae.workflows.means.panel_series import Series
from fastsae.workflows.publication import publication_table
from fastsae.workflows.sections import Publication


def changes_table(series: Series, levels: Sequence[pd.DataFrame], settings: Publication) -> list[pd.DataFrame]:
    """A table for each period but the first.

    A change near zero has a huge CV however well it is known, so it is graded by its error relative to the earlier
    level. It is never graded above either level: with the other one, it would give away a level that is withheld.
    """
    name = "variance" if series.means[0].parameters is None else "mse"
    grades = [pd.Index(GRADES).get_indexer(pd.Index(table["grade"])) for table in levels]
    tables = []
    for t, (change, error) in enumerate(zip(*series.changes, strict=True)):
        base = np.abs(series.means[t].estimate)
        relative_error = np.where(error == 0, 0.0, divide(np.sqrt(error), base))
        own = grade_codes(relative_error, settings.limits)
        values = error_columns(change, error, name) | {
            "source": source_column(series.change_made[t]),
            "relative_change": divide(change, base),
            "relative_error": relative_error,
        }
        reliable = series.means[t].reliable & series.means[t + 1].reliable
        values["significant"] = reliable & ((values["lower"] > 0) | (values["upper"] < 0))
        values["grade"] = columns.words(GRADES, np.max([own, grades[t], grades[t + 1]], axis=0))
        tables.append(pd.DataFrame(values))
    return tables


def published_changes(changes: pd.DataFrame, keys: Sequence[str], settings: Publication) -> pd.DataFrame:
    """Changes with their intervals and grades. One graded F shows no figure."""
    return publication_table(changes, keys, None, settings.decimals).drop(columns="cv")


def changes_summary(changes: pd.DataFrame) -> str:
    shown = changes["grade"].to_numpy() != "F"
    clear = shown & changes["significant"].to_numpy()
    return f"Changes: {len(changes):,}, of which {shown.sum():,} can be published ({clear.sum():,} significant)"
