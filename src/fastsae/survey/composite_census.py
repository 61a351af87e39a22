"""The census at array level: people by area and group, and the zones that each area borrows from."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, order_by, sum_by
from fastsae.data.errors import Fault
from fastsae.data.options import check_cells


@dataclass(frozen=True, eq=False)
class CensusRows:
    """A long census table as codes. `psu` numbers its PSUs through all strata."""

    stratum: Codes
    area: Codes
    group: Codes
    count: Floats
    region: Codes | None = None
    psu: Codes | None = None


@dataclass(frozen=True, eq=False)
class Zones:
    """Strata or regions, with their census `counts` (zones, groups) and the areas that meet each.

    `zone` is the zone of each stratum, or with `by_area` of each area. `lenders` and `borrowers` list the zones
    and areas that meet, `starts` cuts that list into zones, and `cells` is its areas by group.
    """

    zone: Codes
    by_area: bool
    counts: Floats
    starts: Codes
    lenders: Codes
    borrowers: Codes
    cells: Codes
    areas: int

    @classmethod
    def of(cls, rows: CensusRows, row_zone: Codes, strata: int, areas: int, groups: int) -> "Zones":
        zones, live = int(row_zone.max()) + 1, rows.count > 0
        for by_area, owner, owners in ((False, rows.stratum, strata), (True, rows.area, areas)):  # noqa: B007
            zone = np.zeros(owners, np.intp)
            zone[owner] = row_zone
            zone[owner[live]] = row_zone[live]
            if not (split := live & (zone[owner] != row_zone)).any():
                break
        else:
            raise Fault(
                "regions cut across both strata and areas, as in {}. Make them of whole strata or of whole areas.",
                "area",
                np.unique(rows.area[split]),
            )
        pairs = np.sort((row_zone * areas + rows.area)[live])
        lenders, borrowers = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], areas)
        check_cells("The table of areas within strata by group", len(lenders), groups)
        counts = sum_by(row_zone * groups + rows.group, rows.count, zones * groups).reshape(zones, groups)
        starts, cells = np.searchsorted(lenders, np.arange(zones + 1)), borrowers[:, None] * groups + np.arange(groups)
        return cls(zone, by_area, counts, starts, lenders, borrowers, cells.ravel(), areas)

    def __len__(self) -> int:
        return len(self.counts)

    def owner(self, area: Codes, stratum: Codes) -> Codes:
        """Of these codes, those that `zone` is by."""
        return area if self.by_area else stratum

    def pool(self, values: Floats) -> Floats:
        """Add up `values` (zones, groups) over the zones that each area meets."""
        groups = values.shape[1]
        return sum_by(self.cells, values.take(self.lenders, axis=0).ravel(), self.areas * groups).reshape(-1, groups)


@dataclass(frozen=True, eq=False)
class Listing:
    """The census rows of each PSU: `order[starts[p]:starts[p + 1]]`."""

    rows: CensusRows
    order: Codes
    starts: Codes


@dataclass(frozen=True, eq=False)
class Census:
    """`counts` is (areas, groups) and `population`, if it is known, the current total of each area.

    `whole` gives the area that holds all of a stratum, or -1. Areas borrow from `pools`: `strata`, or regions.
    """

    counts: Floats
    population: Floats | None
    whole: Codes
    strata: Zones
    pools: Zones
    listing: Listing | None

    @classmethod
    def of(cls, rows: CensusRows, areas: int, groups: int, population: Floats | None = None) -> "Census":
        strata = int(rows.stratum.max()) + 1
        check_cells("The table of areas by group", areas, groups)
        check_cells("The table of strata by group", strata, groups)
        check_cells("The covariance of the groups", groups, groups, 3)
        met = Zones.of(rows, rows.stratum, strata, areas, groups)
        whole = np.full(strata, -1, np.intp)
        single = np.diff(met.starts) == 1
        whole[single] = met.borrowers[met.starts[:-1][single]]
        return cls(
            sum_by(rows.area * groups + rows.group, rows.count, areas * groups).reshape(areas, groups),
            population,
            whole,
            met,
            met if rows.region is None else Zones.of(rows, rows.region, strata, areas, groups),
            None if rows.psu is None else Listing(rows, *order_by(rows.psu, int(rows.psu.max()) + 1)),
        )
