"""An area-level table, read and checked: a row for each domain, in the user's order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from fastsae.data.arrays import Codes, Floats
from fastsae.data.columns import Column
from fastsae.data.errors import Naming
from fastsae.data.keys import Keys, code, require_unique, row_keys
from fastsae.data.options import Names, names_of
from fastsae.data.results import frame
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.data.terms import Formula, Terms, model_matrix


@dataclass(frozen=True, eq=False)
class AreaTable:
    """`keys` has each row's domain and model group, `x` is (terms, rows), and `group` numbers the `groups`."""

    table: Table
    keys: Keys
    x: Floats
    terms: Terms
    group: Codes
    groups: Keys
    keyed: bool

    @property
    def naming(self) -> Naming:
        domain = self.keys.label if self.keyed else self.table.label
        return Naming(self.table.name, domain=domain, group=self.groups.label, term=self.terms.label)

    def frame(self, values: Mapping[str, Column]) -> pd.DataFrame:
        """A result for these rows. That of a DataFrame keeps its index, so that columns can be assigned back."""
        return frame(self.keys.data, values, self.table.index if self.table.origin == "frame" else None)


def read_areas(
    formula: Formula,
    areas: TableLike,
    domain: Names | None,
    model_group: Names | None,
    also: Iterable[str | None] = (),
) -> AreaTable:
    domains, groups = names_of(domain), names_of(model_group)
    names = names_of(domains + groups)
    table = open_source(areas, "the table of areas").load([formula.response, *formula.covariates, *names, *also])
    keys = row_keys(table, names)
    if domains:
        require_unique(table, names, "Give one row for each.")
    return AreaTable(table, keys, *model_matrix(formula, table), *code(table, groups), bool(domains))
