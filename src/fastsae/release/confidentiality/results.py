"""What suppression and its audit return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Floats, Mask
from fastsae.data.columns import Column
from fastsae.data.errors import DataError
from fastsae.data.keys import Keys
from fastsae.data.results import Summarised, frame
from fastsae.release.confidentiality.cell_tables import SUPPRESSED_SYMBOL
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.pattern import STATUSES


@dataclass(frozen=True, eq=False, repr=False)
class Suppression(Summarised):
    """A suppression pattern. Only `publication` may be released: the rest is confidential.

    `cells` has a row for each non-empty cell and margin, and starts with the columns `keys`. `unions` has a row for
    each cell of each sensitive union. `safe` is true once the pattern has passed its audit.
    """

    keys: tuple[str, ...]
    cells: pd.DataFrame
    unions: pd.DataFrame
    rule: str
    prior: float
    safe: bool

    @property
    def publication(self) -> pd.DataFrame:
        """The cells that readers see: `value`, or `symbol` x in its place."""
        if not self.safe:
            raise DataError("This pattern has not been audited, so it cannot be published. Leave out audit=False.")
        cells = self.cells[self.cells["status"] != "unpublished"].reset_index(drop=True)
        hidden = (cells["status"] != "published").to_numpy()
        shown = {
            "value": np.where(hidden, np.nan, cells["value"]),
            "symbol": columns.words(["", SUPPRESSED_SYMBOL], hidden.astype(np.intp)),
        }
        return frame({name: cells[name] for name in self.keys}, shown)

    @property
    def summary(self) -> pd.DataFrame:
        """The number of cells and their absolute value, margins included, for each status."""
        status, size = self.cells["status"], self.cells["value"].abs()
        rows = [(word, (status == word).sum(), size[status == word].sum()) for word in STATUSES]
        return pd.DataFrame(rows, columns=["status", "cells", "value"])

    def _headline(self) -> str:
        audit = "passed its audit" if self.safe else "NOT AUDITED"
        return f"Suppression pattern (confidential): {len(self.cells):,} cells, {self.rule}, {audit}"

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Summary": self.summary, "Cells": self.cells}


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Summarised):
    """What a reader can work out. `cells` and `unions` have a column `protected`. It is true, as a whole, if safe."""

    keys: tuple[str, ...]
    cells: pd.DataFrame
    unions: pd.DataFrame
    prior: float

    @property
    def safe(self) -> bool:
        return bool(self.cells["protected"].all() and self.unions["protected"].all())

    def __bool__(self) -> bool:
        return self.safe

    def _headline(self) -> str:
        cells, unions = self.cells, self.unions.drop_duplicates("union")
        return (
            f"Audit (confidential): {'safe' if self.safe else 'NOT SAFE'}. "
            f"{(~cells['protected']).sum():,} of {(cells['sensitivity'] > 0).sum():,} sensitive cells and "
            f"{(~unions['protected']).sum():,} of {len(unions):,} given unions are exposed"
        )

    def _shown(self) -> dict[str, pd.DataFrame]:
        tables = {"Exposed cells": self.cells, "Exposed unions": self.unions}
        exposed = {name: table[~table["protected"]] for name, table in tables.items() if not table["protected"].all()}
        return exposed or {"Cells": self.cells}


def cell_columns(value: Floats, sensitivity: Floats, status: Column, reach: Floats) -> dict[str, Column]:
    return dict(value=value, sensitivity=sensitivity, status=status, lower=value - reach, upper=value + reach)


def union_table(
    cells: Keys, names: Column, members: Lists, sensitivity: Floats, protected: Mask | None = None
) -> pd.DataFrame:
    """A row for each cell of each union."""
    values = {"union": names[members.owner], "sensitivity": sensitivity[members.owner]}
    if protected is not None:
        values["protected"] = protected[members.owner]
    return frame(cells.take(members.items).data, values)
