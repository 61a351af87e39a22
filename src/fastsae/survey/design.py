"""The sampling design: its columns, and the arrays that the variance needs."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, order_by
from fastsae.data.errors import DataError, Naming, Note, listed, notes_where
from fastsae.data.keys import code
from fastsae.data.options import Names, names_of
from fastsae.data.table import Table


@dataclass(frozen=True, eq=False)
class Sampling:
    """A design at array level.

    `order` lists the units by stratum and PSU. `psu_starts` cuts it into PSUs, and `stratum_starts` cuts those into
    strata. `factor` is (1 − n/N)·n/(n − 1) by stratum, and 1 − 1/N for a `lonely` one: one PSU, not taken whole.
    """

    weight: Floats
    stratum: Codes
    order: Codes
    psu_starts: Codes
    stratum_starts: Codes
    factor: Floats
    lonely: Mask

    @classmethod
    def of(
        cls, weight: Floats, stratum: Codes, strata: int, psu: Codes | None = None, population: Floats | None = None
    ) -> "Sampling":
        """`psu` numbers the PSUs from 0 through all strata, in stratum order. `population` is N by stratum."""
        if psu is None:
            order, stratum_starts = order_by(stratum, strata)
            psu_starts = np.arange(len(weight) + 1)
        else:
            order, psu_starts = order_by(psu, int(psu.max()) + 1)
            stratum_starts = np.searchsorted(stratum[order[psu_starts[:-1]]], np.arange(strata + 1))
        n = np.diff(stratum_starts)
        unsampled = np.ones(strata) if population is None else 1 - n / np.maximum(population, 1)
        factor = unsampled * n / np.maximum(n - 1, 1)
        return cls(weight, stratum, order, psu_starts, stratum_starts, factor, (n == 1) & (factor > 0))

    def first_units(self) -> Codes:
        """One unit of each PSU."""
        return self.order[self.psu_starts[:-1]]

    def listed_psus(self) -> Codes:
        """The PSU of each unit in `order`."""
        return np.arange(len(self.psu_starts) - 1).repeat(np.diff(self.psu_starts))

    def unit_psus(self) -> Codes:
        """The PSU of each unit."""
        psu = np.empty(len(self.order), np.intp)
        psu[self.order] = self.listed_psus()
        return psu

    @property
    def notes(self) -> list[Note]:
        text = (
            "Only one PSU was sampled in stratum {}. It is centred on the overall mean, which overstates the variance."
        )
        return notes_where(self.lonely, "stratum", text)


@dataclass(frozen=True)
class Design:
    """The names of the sample's design columns.

    `weight` is the survey weight. `stratum` and `psu` take a name or a list; without `psu` each row is its own
    sampling unit, and PSU codes may repeat across strata. `stratum_size` is the number of PSUs in the stratum's
    population, and switches on the finite population correction.
    """

    weight: str = "w"
    stratum: Names | None = None
    psu: Names | None = None
    stratum_size: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.weight, str) or not isinstance(self.stratum_size, str | None):
            raise DataError("A Design takes the names of columns, not their values.")
        names_of(self.stratum), names_of(self.psu)

    @property
    def columns(self) -> tuple[str | None, ...]:
        return self.weight, *names_of(self.stratum), *names_of(self.psu), self.stratum_size

    def read(self, table: Table, *, kept: bool = True) -> Sampling:
        """Check the design columns of a sample, and warn of strata with one PSU.

        Unless a result will have `kept` the design, its weights may be the user's own memory.
        """
        weight = table.numbers(self.weight, sign="not negative")
        weight = weight.copy() if kept else weight
        if not weight.any():
            raise DataError(f"In {table.name}, column {self.weight!r} is zero in every row. Name the survey weight.")
        strata = names_of(self.stratum)
        stratum, keys = code(table, strata)
        psu = code(table, names_of(strata + names_of(self.psu)))[0] if self.psu else None
        population = None
        if self.stratum_size is not None:
            sizes = table.numbers(self.stratum_size, sign="positive")
            population = np.empty(len(keys))
            population[stratum] = sizes
            if (differs := population[stratum] != sizes).any():
                raise DataError(
                    f"In {table.name}, column {self.stratum_size!r} varies within stratum "
                    f"{listed(np.unique(stratum[differs]), keys.label)}. Give all rows of a stratum the same size."
                )
        sampling = Sampling.of(weight, stratum, len(keys), psu, population)
        if population is not None and (small := population < np.diff(sampling.stratum_starts)).any():
            raise DataError(
                f"In {table.name}, column {self.stratum_size!r} is less than the number of sampled PSUs in stratum "
                f"{listed(np.flatnonzero(small), keys.label)}. Give the number of PSUs in the population."
            )
        Naming(table.name, stratum=keys.label).warn(sampling.notes)
        return sampling


def checked_design(design: object) -> Design:
    if not isinstance(design, Design):
        raise DataError(f"design is {design!r}. Give an fs.Design, such as fs.Design(weight='weight').")
    return design
