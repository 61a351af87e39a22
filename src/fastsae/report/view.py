"""A table of estimates, with what the figures and the report ask of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.keys import Keys
from fastsae.data.options import names_of
from fastsae.data.periods import periods_of
from fastsae.data.results import Result
from fastsae.data.run_result import RunResult
from fastsae.release.grades import direct_cv
from fastsae.report.wording import row_names, texts


@dataclass(frozen=True)
class View:
    """Some `rows` of a result: a column that they lack reads as missing, so a figure without data drops out.

    `tables` are the result's other tables, `limits` the CVs between a run's grades, and `groups` the columns of
    its model groups. Like the keys, those are the user's and are never taken for result columns.
    `rates` are the values of the last key whose rows hold rates among counts, and `prior` is disclosure control's.
    """

    rows: pd.DataFrame
    keys: tuple[str, ...]
    time: str | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    limits: Sequence[float] = ()
    groups: tuple[str, ...] = ()
    rates: tuple[str, ...] = ()
    prior: float = 1.0

    @classmethod
    def of(cls, result: Result) -> "View":
        if isinstance(result, RunResult):
            job = result.record["job"]
            groups = names_of(job["estimate"].get("model_group"))
            limits, rates = job["publication"]["limits"], tuple(job["estimate"].get("rates", ()))
            prior = job.get("confidentiality", {}).get("prior", 1.0)
            return cls(result.estimates, result.keys, result.time, result.tables, limits, groups, rates, prior)
        tables = {name: getattr(result, name) for name in ("residuals", "changes") if hasattr(result, name)}
        return cls(result.estimates, result.keys, getattr(result, "time", None), tables)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.rows and name not in self.keys + self.groups

    def __getitem__(self, name: str) -> Floats:
        if name not in self or self.rows[name].dtype.kind not in "fiub":
            return np.full(len(self), np.nan)
        return self.rows[name].to_numpy(np.float64, na_value=np.nan)

    def where(self, name: str, *words: str) -> Mask:
        return self.rows[name].isin(words).to_numpy(np.bool_) if name in self else np.zeros(len(self), np.bool_)

    @cached_property
    def names(self) -> list[str]:
        """Each row's domain."""
        return row_names(self.rows, [key for key in self.keys if key != self.time])

    @cached_property
    def direct_cv(self) -> Floats:
        return direct_cv(self["direct"], self["direct_variance"])

    @cached_property
    def compared(self) -> Mask:
        """The rows that have a CV both before the model and after it."""
        return np.isfinite(self.direct_cv + self["cv"])

    @property
    def median_cvs(self) -> tuple[float, float]:
        """The direct and the final one, over the rows `compared`. NaN if there are none."""
        if not self.compared.any():
            return np.nan, np.nan
        return float(np.median(self.direct_cv[self.compared])), float(np.median(self["cv"][self.compared]))

    @property
    def modelled(self) -> bool:
        return "mse" in self

    @cached_property
    def periods(self) -> tuple[Codes, list[str]]:
        """Each row's period number, and the name of each number. A period that was skipped has none."""
        if self.time is None or not len(self):
            return np.zeros(len(self), np.intp), [""]
        codes, distinct = pd.factorize(self.rows[self.time])
        written = pd.Series(distinct)
        position, periods = periods_of(Keys({self.time: columns.from_series(written)}, len(written)), "the result")
        number = periods.number[position]
        name_of = dict(zip(number.tolist(), texts(written), strict=True))
        return number[codes], [name_of.get(each, "") for each in range(periods.span)]

    @cached_property
    def latest(self) -> "View":
        """The rows of the last period."""
        number, names = self.periods
        return self if len(names) == 1 else replace(self, rows=self.rows[number == len(names) - 1])

    def only(self, *, rates: bool) -> "View":
        """The rates, or all else: the two do not belong on one axis."""
        rate = self.rows[self.keys[-1]].isin(self.rates).to_numpy() if self.rates else np.zeros(len(self), np.bool_)
        return replace(self, rows=self.rows[rate == rates]) if rates or self.rates else self

    def table(self, name: str) -> "View":
        """Another table, in the last period. It is empty if the result lacks it."""
        return self.latest.beside(self.tables.get(name, pd.DataFrame()))

    def beside(self, table: pd.DataFrame) -> "View":
        """The rows of a table that lie in the periods of this view."""
        time = self.time if self.time in table else None
        if time is not None:
            table = table[table[time].isin(self.rows[time].unique())]
        return View(table, tuple(key for key in self.keys if key in table), time, prior=self.prior)
