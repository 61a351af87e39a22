"""A census, a current population and a sample of people, read, checked and matched by key."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastsae.data.arrays import Codes, Floats, sum_by
from fastsae.data.errors import DataError, Naming, listed, warn
from fastsae.data.keys import Keys, code
from fastsae.data.matching import match
from fastsae.data.options import names_of
from fastsae.data.sources import Source
from fastsae.data.table import Table
from fastsae.survey.composite_census import Census, CensusRows
from fastsae.survey.composite_fit import People
from fastsae.survey.design import Design
from fastsae.survey.margins_tables import COUNT, read_counts

_CURE = "Correct the codes, or add them to the census."


@dataclass(frozen=True, eq=False)
class CensusTable:
    """A census as arrays, with the table and the keys that name their rows. `psus` is None if it lists none."""

    table: Table
    rows: CensusRows
    census: Census
    areas: Keys
    groups: Keys
    strata: Keys
    regions: Keys
    psus: Keys | None

    @property
    def naming(self) -> Naming:
        def cell(number: int) -> str:
            area, group = divmod(number, len(self.groups))
            return self.areas.label(area) + (f" with {self.groups.label(group)}" if self.groups.data else "")

        return Naming(self.table.name, area=self.areas.label, stratum=self.strata.label, cell=cell)


def read_census(
    census: Source,
    population: Source | None,
    design: Design,
    *,
    domain: Sequence[str],
    group: Sequence[str],
    region: Sequence[str],
    listed_psus: bool,
    also: Sequence[str] = (),
) -> CensusTable:
    """Rows are added up over any column that is not named. A census with regions may leave out the strata."""
    strata = names_of(design.stratum)
    if region and not listed_psus and not any(name in census.names for name in strata):
        strata = ()
    if listed_psus and not design.psu:
        raise DataError("psu_weight needs the PSUs. Name their column in the design.")
    psus = names_of(strata + names_of(design.psu)) if listed_psus else ()
    table, counts = read_counts(census, names_of([*domain, *group, *strata, *region, *psus, *also]))
    if not counts.any():
        raise DataError(f"In {table.name}, column {COUNT!r} is zero in every row. Give the number of people.")
    (area, areas), (row_group, groups), (stratum, stratum_keys) = (code(table, n) for n in (domain, group, strata))
    psu, psu_keys = code(table, psus) if psus else (None, None)
    row_region, regions = code(table, region)
    rows = CensusRows(stratum, area, row_group, counts, row_region if region else None, psu)
    current = None if population is None else _read_population(population, areas, table.name)
    with Naming(table.name, area=areas.label):
        arrays = Census.of(rows, len(areas), len(groups), current)
    return CensusTable(table, rows, arrays, areas, groups, stratum_keys, regions, psu_keys)


def _read_population(source: Source, areas: Keys, census: str) -> Floats:
    table, counts = read_counts(source, areas.names)
    area = match(table, areas, census, _CURE)
    if len(lost := np.flatnonzero(np.bincount(area, minlength=len(areas)) == 0)):
        raise DataError(f"In {table.name}, there is no row for {listed(lost, areas.label)}. Give every area's count.")
    return sum_by(area, counts, len(areas))


def read_people(table: Table, known: CensusTable, design: Design, psu_weight: str | None) -> People:
    sampling = design.read(table, kept=False)
    area, group = (match(table, keys, known.table.name, _CURE, kept=False) for keys in (known.areas, known.groups))
    # One row of each design stratum is enough to find it in the census.
    first = sampling.order[sampling.psu_starts[sampling.stratum_starts[:-1]]]
    found = match(table.take(first), known.strata, known.table.name, _CURE)
    stratum = sampling.stratum if (found == np.arange(len(found))).all() else found[sampling.stratum]
    people = People(area, group, stratum, sampling)
    _warn_of_strays(table, known, area, stratum)
    if psu_weight is None or known.psus is None:
        return people
    psu, weights = match(table, known.psus, known.table.name, _CURE), table.numbers(psu_weight, sign="positive")
    by_psu = np.empty(len(known.psus))
    by_psu[psu] = weights
    if (differs := by_psu[psu] != weights).any():
        culprits = listed(np.unique(psu[differs]), known.psus.label)
        raise DataError(
            f"In {table.name}, column {psu_weight!r} varies within {culprits}. "
            "Give all rows of a PSU the inverse of its selection probability."
        )
    return replace(people, listed_psu=psu, psu_weight=weights)


def _warn_of_strays(table: Table, known: CensusTable, area: Codes, stratum: Codes) -> None:
    met, areas = known.census.strata, len(known.areas)
    new = np.append(True, (area[1:] != area[:-1]) | (stratum[1:] != stratum[:-1]))  # neighbouring rows mostly agree
    pair = stratum[new] * areas + area[new]
    census_pairs = met.lenders * areas + met.borrowers
    stray = np.unique(pair[census_pairs.take(np.searchsorted(census_pairs, pair), mode="clip") != pair])
    if len(stray):
        places = listed(stray, lambda p: f"{known.areas.label(p % areas)} in {known.strata.label(p // areas)}")
        warn(
            f"In {table.name}, people live where {known.table.name} has nobody: {places}. They count for their area, "
            "but it does not borrow from their stratum. Check that both tables use the same boundaries."
        )
