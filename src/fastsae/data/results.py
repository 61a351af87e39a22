"""What estimators return, and the columns that all of them share."""

import html
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastsae._core import columns as kernel
from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, divide
from fastsae.data.columns import Column
from fastsae.data.errors import DataError, listed
from fastsae.data.frames import data_frame
from fastsae.data.keys import Keys

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Z95 = 1.959963984540054


class Made(IntEnum):
    """How a row was made: the column `source`."""

    DIRECT = 0
    MODEL = 1
    SYNTHETIC = 2
    OUTLIER = 3
    CENSUS = 4
    NONE = 5


SOURCES = tuple(made.name.lower() for made in Made)


def change_made(before: Codes, after: Codes, follows: bool = True) -> Codes:
    """The source of a change: the weaker of its levels'. There is none unless one period `follows` the other."""
    made = np.full(after.shape, Made.CENSUS)
    for each in (Made.DIRECT, Made.OUTLIER, Made.MODEL, Made.SYNTHETIC, Made.NONE):
        made[(before == each) | (after == each)] = each
    return made if follows else np.full(after.shape, Made.NONE)


def source_column(made: NDArray[Any]) -> Column:
    return columns.words(SOURCES, made)


def error_columns(estimate: Floats, error: Floats, name: str, out: Floats | None = None) -> dict[str, Column]:
    """`estimate`, the squared error under `name` ("variance" or "mse"), `cv`, `lower` and `upper`.

    An estimate of zero has a CV of zero if it is exact, and otherwise an infinite one. The last three are
    written in the rows of `out`, if it is given.
    """
    out = np.empty((3, estimate.size)) if out is None else out
    kernel.describe_errors(np.ravel(estimate), np.ravel(error), Z95, out)
    cv, lower, upper = out.reshape(3, *estimate.shape)
    return {"estimate": estimate, name: error, "cv": cv, "lower": lower, "upper": upper}


def frame(
    keys: Mapping[str, Column], values: Mapping[str, Column], index: "pd.Index[Any] | None" = None
) -> pd.DataFrame:
    """Key columns and then value columns. The values are not copied, so they must not be the user's arrays."""
    if clash := [name for name in keys if name in values]:
        raise DataError(f"The key column {listed(clash, repr)} has the name of a result column. Rename it.")
    return data_frame({name: key.copy() for name, key in keys.items()} | dict(values), index)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Regression coefficients. `compute`, which must pickle, gives them and their standard errors (groups, terms)."""

    groups: Keys
    terms: Sequence[str]
    compute: Callable[[], tuple[Floats, Floats]]

    def to_frame(self) -> pd.DataFrame:
        """A row for each group and term, with a two-sided p-value from the normal distribution."""
        group, term = np.indices((len(self.groups), len(self.terms))).reshape(2, -1)
        estimate, error = (values.flatten() for values in self.compute())
        p_value = np.array([math.erfc(abs(z) / math.sqrt(2)) for z in divide(estimate, error, np.inf)])
        values = {"term": columns.words(self.terms, term), "estimate": estimate, "std_error": error, "p_value": p_value}
        return frame(self.groups.take(group).data, values)


class Summarised:
    """Prints itself, in a terminal and in a notebook, from a headline and some tables; and can be drawn."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _shown(self) -> dict[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        tables = (f"{name}\n{table.to_string(max_rows=10, index=False)}" for name, table in self._shown().items())
        return "\n\n".join([self._headline(), *tables])

    def _repr_html_(self) -> str:
        tables = (f"<p>{name}</p>{table.to_html(max_rows=10, index=False)}" for name, table in self._shown().items())
        return f"<p><strong>{html.escape(self._headline())}</strong></p>{''.join(tables)}"

    def plot(self, kind: str | None = None) -> "Figure":
        """The result's diagnostic figures on one Matplotlib figure, or only the one called `kind`."""
        figure: Figure = import_module("fastsae.report.plots").plot(self, kind)
        return figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """`estimates` has a row for each domain and starts with the columns `keys`."""

    title: str
    keys: tuple[str, ...]
    estimates: pd.DataFrame

    def _headline(self) -> str:
        counts = self.estimates.get("source", pd.Series()).value_counts()
        sources = ", ".join(f"{count:,} {source}" for source, count in counts.items())
        return f"{self.title}: {len(self.estimates):,} rows" + (f" ({sources})" if sources else "")

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Estimates": self.estimates}


@dataclass(frozen=True, eq=False, repr=False)
class RegressionResult(Result):
    """A result with `coefficients`: a row for each model group and term."""

    _coefficients: Coefficients = field(kw_only=True)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._coefficients.to_frame()

    def _shown(self) -> dict[str, pd.DataFrame]:
        return super()._shown() | {"Coefficients": self.coefficients}


@dataclass(frozen=True, eq=False, repr=False)
class ModelResult(RegressionResult):
    """A result with `coefficients`, and `parameters`: a row for each model group."""

    _parameters: Mapping[str, Column] = field(kw_only=True)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        return frame(self._coefficients.groups.data, self._parameters)

    def _shown(self) -> dict[str, pd.DataFrame]:
        return super()._shown() | {"Parameters": self.parameters}
