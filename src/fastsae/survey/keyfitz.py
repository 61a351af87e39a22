"""Keyfitz's variance: the PSUs of a stratum taken as replicates, for all areas at once."""

from dataclasses import dataclass

import numpy as np

from fastsae._core import keyfitz as kernel
from fastsae.data.arrays import Codes, Floats, allocated, order_by, sum_by
from fastsae.survey.composite_census import Zones


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Pooled:
    """Records arranged by zone. `cell` is each record's zone and group, and `psu` follows `order`."""

    records: Records
    zones: Zones
    cell: Codes
    order: Codes
    psu: Codes
    starts: Codes

    @classmethod
    def of(cls, records: Records, zones: Zones) -> "Pooled":
        zone = zones.of_people(records.area, records.stratum)
        order, psu, starts = records.order, records.psu, np.zeros(len(zones) + 1, np.intp)
        if not kernel.cut_if_sorted(zone, order, starts):  # it is sorted when the zones are the design's strata
            by_zone, starts = order_by(zone[order], len(zones))
            order, psu = order[by_zone], psu[by_zone]
        zone *= zones.counts.shape[1]
        zone += records.group
        return cls(records, zones, zone, order, psu, starts)

    def by_zone(self, values: Floats) -> Floats:
        return sum_by(self.cell, values, self.zones.counts.size).reshape(self.zones.counts.shape)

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
