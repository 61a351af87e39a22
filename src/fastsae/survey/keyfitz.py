"""Keyfitz's variance: the PSUs of a stratum taken as replicates, for all areas at once."""

from dataclasses import dataclass

import numpy as np

from fastsae._core import keyfitz as kernel
from fastsae.data.arrays import Codes, Floats, allocated, order_by, sum_by, sum_by_pair
from fastsae.survey.composite_census import Zones


@dataclass(frozen=True, eq=False)
class Records:
    """What a sample brings to an area and group, a record at a time.

    `stratum` is the census's code. `order` lists the records by PSU, and `psu` gives the PSU of each in that list. PSUs
    are numbered in the order of the design's strata, which `psu_stratum` gives.
    """

    area: Codes
    group: Codes
    stratum: Codes
    psu: Codes
    order: Codes
    psu_stratum: Codes


@dataclass(frozen=True, eq=False)
class Pooled:
    """Records arranged by zone. A record's `owner`, its stratum or area, gives its zone. `psu` follows `order`."""

    records: Records
    zones: Zones
    owner: Codes
    order: Codes
    psu: Codes
    starts: Codes

    @classmethod
    def of(cls, records: Records, zones: Zones) -> "Pooled":
        owner = zones.owner(records.area, records.stratum)
        order, psu, starts = records.order, records.psu, np.zeros(len(zones) + 1, np.intp)
        if not kernel.cut_if_sorted(zones.zone, owner, order, starts):  # it is when zones are the design's strata
            by_zone, starts = order_by(zones.zone[owner[order]], len(zones))
            order, psu = order[by_zone], psu[by_zone]
        return cls(records, zones, owner, order, psu, starts)

    def by_zone(self, values: Floats) -> Floats:
        zones = self.zones
        by_owner = sum_by_pair(self.owner, self.records.group, values, (len(zones.zone), zones.counts.shape[1]))
        return np.ascontiguousarray(sum_by(zones.zone, by_owner.T, len(zones)).T)

    def totals(self, values: Floats) -> Floats:
        """Sums (areas, groups) over the zones that each area meets."""
        return self.zones.pool(self.by_zone(values))

    def variance(self, y: Floats, x: Floats, on_y: Floats, on_x: Floats, slope: Floats, ratio: Floats) -> Floats:
        """Σ_h n_h/(n_h − 1)·Σ_i (D_hi − D̄_h)² by area, at a cost of O(records + areas).

        An area's D adds on_y·y + on_x·x over its records in the PSU, and slope·(y − ratio·x) over all records there
        if it meets their zone. The factors are (areas, groups). A stratum's only PSU adds D².
        """
        records, zones, variance = self.records, self.zones, np.zeros(len(ratio))
        layout = self.order, self.starts, self.psu, records.psu_stratum, np.bincount(records.psu_stratum)
        values = records.area, records.group, y, x, on_y, on_x, zones.starts, zones.borrowers, slope, ratio, variance
        allocated(kernel.keyfitz_variances(*(layout + values)))
        return np.maximum(variance, 0, out=variance)
