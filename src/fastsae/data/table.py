"""Some columns of a user's table in memory, with checks that name the table, the column and the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from fastsae._core import columns as kernel
from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.columns import Column
from fastsae.data.errors import DataError, listed
from fastsae.data.notation import Notation

Origin: TypeAlias = Literal["frame", "arrow", "text"]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. They are the user's own memory: never write to them.

    `name` reads well in a sentence ("the sample (sample.csv)"). `index` gives each row the label that its owner
    knows it by, a `unit` being a row or a line. `origin` says how far the types can be trusted: a "frame" has the
    user's own, "arrow" has true types to be turned into pandas', and "text" has none.
    """

    name: str
    data: Mapping[str, Column]
    index: "pd.Index[Any]"
    origin: Origin = "frame"
    unit: str = "row"
    notation: Notation = field(default_factory=Notation)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: str) -> Column:
        return self.data[name]

    def take(self, rows: Codes | slice) -> Self:
        return replace(self, data={name: column[rows] for name, column in self.data.items()}, index=self.index[rows])

    def select(self, names: Sequence[str]) -> Self:
        return replace(self, data={name: self.data[name] for name in names})

    def with_columns(self, extra: Mapping[str, Column]) -> Self:
        return replace(self, data={**self.data, **extra})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        first, *rest = parts
        if not rest:
            return first
        data = {name: columns.concatenate([part[name] for part in parts]) for name in first.data}
        return replace(first, data=data, index=first.index.append([part.index for part in rest]))

    def label(self, row: int) -> str:
        return f"{self.unit} {self.index[row]}"

    def reject(self, name: str, wrong: Mask, fault: str, cure: str, *, show: bool = False) -> NoReturn:
        """Raise for the rows where `wrong` holds: "In <table>, column <name> <fault> in rows ... <cure>"."""
        rows = np.flatnonzero(wrong)

        def label(row: int) -> str:
            return f"{self.index[row]} ({str(self[name][row])[:40]!r})" if show else str(self.index[row])

        unit = self.unit + "s" * (len(rows) > 1)
        raise DataError(f"In {self.name}, column {name!r} {fault} in {unit} {listed(rows, label)}. {cure}")

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds numbers. One without a type does if most of its entries are numbers."""
        if columns.is_numeric(self[name]):
            return True
        if self.origin != "text":
            return False
        values, wrong = self._parse(self[name][:10_000])
        return bool(wrong.sum() <= np.isfinite(values).sum())

    def floats(self, name: str) -> Floats:
        """A column as float64, with NaN for missing values, and no check of its values."""
        column = self[name]
        if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
            return np.ascontiguousarray(column, dtype=np.float64)
        if columns.is_numeric(column):
            array = columns.to_arrow(column).cast(pa.float64(), safe=False)
            return np.asarray(array.to_numpy(zero_copy_only=False))
        values, wrong = self._parse(column)
        if wrong.any():
            self.reject(name, wrong, *self.notation.complaint(str(column[int(wrong.argmax())])), show=True)
        return values

    def _parse(self, column: Column) -> tuple[Floats, Mask]:
        return self.notation.parse(columns.decoded(columns.to_arrow(column)).cast(pa.large_string()))

    def numbers(
        self, name: str, *, missing: bool = False, sign: Literal["any", "not negative", "positive"] = "any"
    ) -> Floats:
        """A column as float64, checked: finite (or NaN, where `missing` allows it) and of the right sign."""
        values = self.floats(name)
        finite, not_negative, positive = kernel.screen(values)
        if not finite:
            if np.isinf(values).any():
                self.reject(name, np.isinf(values), "is infinite", "Correct the value.")
            if not missing:
                self.reject(name, np.isnan(values), "is missing", "Fill in or impute the value.")
        if sign == "not negative" and not not_negative and (values < 0).any():
            self.reject(name, values < 0, "is negative", "It must be zero or more.", show=True)
        if sign == "positive" and not positive and (values <= 0).any():
            self.reject(name, values <= 0, "is zero or negative", "It must be above zero.", show=True)
        return values

    def require_present(self, names: Sequence[str]) -> None:
        """Refuse missing values in key columns."""
        for name in names:
            column = self[name]
            if not columns.surely_present(column) and (absent := columns.missing(column)).any():
                self.reject(name, absent, "is missing", "Every row needs a code.")
