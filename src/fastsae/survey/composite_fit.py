"""Post-stratified, synthetic and composite counts and rates at array level.

Each is Σ_g (direct_ag·aŶ_g + borrowed_ag·Ŷ_g): the area's own weighted total and that of the zones it meets, with
factors that depend on who was sampled and not on y. So the factors are made once, and serve every variable.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide, order_by, runs, sum_by, sum_by_pair
from fastsae.data.errors import Note, notes_where
from fastsae.data.results import Made
from fastsae.survey.composite_census import Census
from fastsae.survey.design import Sampling
from fastsae.survey.estimates import DesignEstimates, vanishes
from fastsae.survey.freedom import degrees_of_freedom, freedom_sums
from fastsae.survey.keyfitz import Pooled, Records
from fastsae.survey.variance import domain_variance

ESTIMATORS = {
    "sample_size_dependent": "Sample-size-dependent",
    "post_stratified": "Post-stratified",
    "synthetic": "Synthetic",
    "modified_regression": "Modified regression",
}
# α = min(1, aX̂/aX) to this power.
_POWERS = {"post_stratified": 0, "sample_size_dependent": 1, "modified_regression": 2}


@dataclass(frozen=True, eq=False)
class People:
    """Sampled people, by the census's codes.

    Where the census lists PSUs, `listed_psu` is each person's PSU there and `psu_weight` its selection weight.
    """

    area: Codes
    group: Codes
    stratum: Codes
    sampling: Sampling
    listed_psu: Codes | None = None
    psu_weight: Floats | None = None


class Composite:
    """One estimator on one sample. `count` and `rate` give estimates by area, with Keyfitz variances.

    `alpha` is the share of each area's census population that is estimated from its own sample. `repaired` marks the
    areas with one PSU, whose variance is scaled down from that of their strata. Notes are about an "area", a
    "stratum" of the census, or a "cell": area × groups + group.
    """

    def __init__(self, census: Census, people: People, estimator: str, *, repair: bool = True) -> None:
        self.census, self.people, self.sampling = census, people, people.sampling
        counts, areas = census.counts, len(census.counts)
        self.n, self.psus = sample_sizes(people, areas)
        records, self.weight, self.expansion = _records(census, people)
        self.pooled = Pooled.of(records, census.pools)
        self._room = [np.zeros(len(self.weight)) for _ in range(2)]  # fresh memory costs more than the products

        sampled = sum_by(people.stratum, self.sampling.weight, len(census.whole)) > 0
        whole = sampled & (census.whole >= 0)
        expected = self._by_cell(self._counted()) + sum_by(census.whole[whole], census.strata.counts[whole].T, areas).T
        self.share = divide(expected, counts, 0.0) * (self.n > 0)[:, None]
        self.power = _POWERS.get(estimator, 0)
        alpha = np.minimum(self.share, 1) ** self.power * ((self.share > 0) & (estimator in _POWERS))
        by_zone = self.pooled.by_zone(self.weight)
        self.scale = divide(counts, census.pools.pool(census.pools.counts * by_zone.any(axis=1, keepdims=True)), 0.0)
        self.direct, self.borrowed = divide(alpha, self.share, 0.0), (1 - alpha) * self.scale
        own, pooled = self._by_cell(self.weight), census.pools.pool(by_zone)
        self.size = self._combine(own, pooled)
        self.alpha = divide((alpha * counts).sum(axis=1), counts.sum(axis=1), 0.0)

        self.made = np.where(self.alpha > 0, Made.DIRECT, Made.SYNTHETIC)
        self.made[(self.size == 0) | ((self.alpha == 0) & (estimator == "post_stratified"))] = Made.NONE
        self.repaired = (self.made == Made.DIRECT) & (self.psus == 1) & repair
        self.reliable = (self.made == Made.DIRECT) & (self.psus > 1)
        self.notes = self._notes(estimator, sampled, own, pooled)

    def count(self, y: Floats, *, variances: bool = True) -> DesignEstimates:
        """The total of y, adjusted to the current population where the census has it."""
        population = self.census.population
        if population is not None:
            share, variance = self._ratio(self._weighted(y), self.weight, variances)
            return self._estimates(share * population, variance * population**2)
        weighted = self._weighted(y)
        own, pooled = self._by_cell(weighted), self.pooled.totals(weighted)
        variance = np.full(len(own), np.nan)
        if variances:
            variance = self._unadjusted_variance(weighted, own, pooled)
            self._repair(variance, weighted, self.weight, self.size**2)
        return self._estimates(self._combine(own, pooled), variance)

    def rate(self, y: Floats, x: Floats, *, variances: bool = True) -> DesignEstimates:
        """The total of y over that of x. Where the latter is zero the source is `none`."""
        return self._estimates(*self._ratio(self._weighted(y), self._weighted(x, 1), variances))

    def freedom(self) -> Floats:
        """The degrees of freedom by area: of its own sample, or of the one that a synthetic or repaired row uses."""
        people, census = self.people, self.census
        squares = self._weighted(self.sampling.weight)[: len(people.area)]
        sums = freedom_sums(self.sampling, people.area, len(self.made), squares)
        for rows, zones in ((self.made == Made.SYNTHETIC, census.pools), (self.repaired, census.strata)):
            if rows.any():
                if zones.by_area:
                    lent = freedom_sums(self.sampling, zones.zone[people.area], len(zones), squares).T
                else:
                    by_stratum = freedom_sums(self.sampling, people.stratum, len(zones.zone), squares)
                    lent = sum_by(zones.zone, by_stratum.T, len(zones))
                sums[rows] = sum_by(zones.borrowers, lent[:, zones.lenders], len(rows)).T[rows]
        return np.where(self.made == Made.NONE, np.nan, degrees_of_freedom(sums))

    def _counted(self) -> Floats:
        """What each record adds to aX̂: nothing in a complete stratum, whose census count stands in."""
        records, whole = self.pooled.records, self.census.whole
        if whole.max() < 0:
            return self.expansion
        return np.where(whole[records.stratum] == records.area, 0.0, self.expansion)

    def _weighted(self, y: Floats, place: int = 0) -> Floats:
        """w·y by record. It holds until the same `place` is asked for again."""
        weighted = self._room[place]
        np.multiply(y, self.sampling.weight, out=weighted[: len(y)])
        return weighted

    def _by_cell(self, values: Floats) -> Floats:
        records = self.pooled.records
        return sum_by_pair(records.area, records.group, values, self.census.counts.shape)

    def _combine(self, own: Floats, pooled: Floats) -> Floats:
        return np.asarray((self.direct * own + self.borrowed * pooled).sum(axis=1))

    def _total(self, weighted: Floats) -> Floats:
        return self._combine(self._by_cell(weighted), self.pooled.totals(weighted))

    def _ratio(self, y: Floats, x: Floats, variances: bool) -> tuple[Floats, Floats]:
        """Keyfitz's ratio, with the factors held fixed: D = Ŷ_hi − R·X̂_hi."""
        bottom = self.size if x is self.weight else self._total(x)
        ratio = divide(self._total(y), bottom)
        if not variances:
            return ratio, np.full(len(ratio), np.nan)
        known = np.where(bottom != 0, ratio, 0.0)
        factors = self.direct, -known[:, None] * self.direct, self.borrowed
        variance = divide(self.pooled.variance(y, x, *factors, known), bottom**2)
        self._repair(variance, y, x, np.ones(len(ratio)))
        return ratio, variance

    def _unadjusted_variance(self, y: Floats, own: Floats, pooled: Floats) -> Floats:
        """With no population to divide by, only aX̂ steadies the estimate, so it is linearised too.

        With ρ = aX̂/aX and the synthetic value S, the estimate α·aŶ/ρ + (1 − α)·S moves with ρ at the rate
        α'·(aŶ/ρ − S) − α·aŶ/ρ², where α' = power·α/ρ under ρ = 1, and 0 above.
        """
        stratified = divide(own, self.share, 0.0)
        gradient = self.direct * (self.power * (self.share < 1) * (stratified - self.scale * pooled) - stratified)
        records, x, on_x = self.pooled.records, self._counted(), divide(gradient, self.census.counts, 0.0)
        variance = self.pooled.variance(y, x, self.direct, on_x, self.borrowed, np.zeros(len(own)))
        lonely = np.diff(self.sampling.stratum_starts) == 1
        if lonely.any():
            # The kernel added D² for a lonely PSU. This completes (D − mean)², with the mean over all PSUs.
            in_lonely = np.empty(len(y), np.bool_)
            in_lonely[records.order] = lonely[records.psu_stratum][records.psu]
            mean, alone = (
                self._total(y * part) + (on_x * self._by_cell(x * part)).sum(axis=1)
                for part in (1 / len(records.psu_stratum), in_lonely)
            )
            variance = np.maximum(variance + mean * (lonely.sum() * mean - 2 * alone), 0)
        return variance

    @cached_property
    def _by_stratum(self) -> Pooled:
        strata = self.census.strata
        return self.pooled if self.pooled.zones is strata else Pooled.of(self.pooled.records, strata)

    def _repair(self, variance: Floats, y: Floats, x: Floats, times: Floats) -> None:
        """An area with the fraction f of the people in its strata has about f of their sample: 1/f of the variance."""
        if self.repaired.any():
            strata, counts = self._by_stratum, self.census.counts
            top, bottom = strata.totals(y).sum(axis=1), strata.totals(x).sum(axis=1)
            nothing = np.zeros(counts.shape)
            factors = nothing, nothing, nothing + self.repaired[:, None]
            wide = divide(strata.variance(y, x, *factors, divide(top, bottom, 0.0)), bottom**2)
            inverse = divide(strata.zones.pool(strata.zones.counts).sum(axis=1), counts.sum(axis=1))
            variance[self.repaired] = (wide * inverse * times)[self.repaired]

    def _estimates(self, estimate: Floats, variance: Floats) -> DesignEstimates:
        none = (self.made == Made.NONE) | np.isnan(estimate)
        estimate[none] = variance[none] = np.nan
        reliable = self.reliable & ~none & ~vanishes(variance, estimate)
        return DesignEstimates(estimate, variance, self.n, np.where(none, Made.NONE, self.made), reliable)

    def _notes(self, estimator: str, sampled: Mask, own: Floats, pooled: Floats) -> list[Note]:
        counts, estimated = self.census.counts, (self.made != Made.NONE)[:, None]
        notes = notes_where(
            ~sampled & self.census.strata.counts.any(axis=1),
            "stratum",
            "Nobody was sampled in stratum {}. Its people are taken to be like the others in the same area.",
        )
        notes += notes_where(
            (self.size == 0) & ((self.n > 0) | (estimator != "post_stratified")),
            "area",
            "No estimate for {}: the census has nobody there, or nobody was sampled in the strata that meet it.",
        )
        notes += notes_where(
            (estimated & (counts > 0) & (pooled == 0) & (own == 0)).ravel(),
            "cell",
            "Nobody of the group was sampled in the strata that meet the area, so {} adds nothing. Merge groups.",
        )
        notes += notes_where(
            (estimated & (counts == 0) & (own > 0) & (estimator != "synthetic")).ravel(),
            "cell",
            "The sample has people where the census has none, so {} adds nothing. Merge groups.",
        )
        return notes + notes_where(
            (estimated & (counts > 0) & (pooled > 0) & (self.share == 0) & (estimator == "post_stratified")).ravel(),
            "cell",
            "There is no sample in {}. The group's synthetic value stands in for it.",
        )


def rate_notes(rate: DesignEstimates, made: Codes) -> list[Note]:
    """A note of the areas that have counts, by `made`, and yet no rate."""
    text = "No rate for {}: its denominator is estimated as zero."
    return notes_where((rate.made == Made.NONE) & (made != Made.NONE), "area", text)


def sample_sizes(people: People, areas: int) -> tuple[Codes, Codes]:
    """The people and the PSUs of each area. A weight of zero does not count."""
    weight = people.sampling.weight
    area, n = people.area, np.bincount(people.area, minlength=areas)
    if not weight.all():
        area, n = np.where(weight > 0, area, -1), n - np.bincount(area[weight == 0], minlength=areas)
    return n, domain_variance(people.sampling, area, areas, weight)[1]


def _records(census: Census, people: People) -> tuple[Records, Floats, Floats]:
    """The records, the survey weight of each, and the people that each stands for in aX̂.

    The census rows of the selected PSUs, where they are used, follow the people as records without a weight.
    """
    sampling, listing = people.sampling, census.listing
    weight, first, psu = sampling.weight, sampling.first_units(), sampling.listed_psus()
    area, group, stratum, order, counted = people.area, people.group, people.stratum, sampling.order, weight
    if listing is not None and people.listed_psu is not None and people.psu_weight is not None:
        selected = people.listed_psu[first]
        owner, within = runs(listing.starts[selected + 1] - listing.starts[selected])
        at, rows = listing.order[listing.starts[selected][owner] + within], listing.rows
        psu = sampling.unit_psus()
        pairs = (area, rows.area[at]), (group, rows.group[at]), (stratum, rows.stratum[at]), (psu, owner)
        area, group, stratum, psu = (np.concatenate(pair) for pair in pairs)
        counted = np.concatenate([np.zeros(len(weight)), people.psu_weight[first][owner] * rows.count[at]])
        order, weight = order_by(psu, len(first))[0], np.concatenate([weight, np.zeros(len(at))])
        psu = psu[order]
    records = Records(area, group, stratum, psu, order, sampling.stratum[first])
    return records, weight, counted
