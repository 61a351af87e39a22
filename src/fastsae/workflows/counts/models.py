"""Every model of the `counts` workflow at array level: census arrays and sample arrays in, estimates out."""

from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide, sum_by
from fastsae.data.errors import Fault, Note, notes_where
from fastsae.data.options import check_cells
from fastsae.data.results import Made
from fastsae.survey.composite_census import Census, CensusRows
from fastsae.survey.composite_fit import ESTIMATORS, Composite, People, rate_notes
from fastsae.survey.direct import direct_arrays
from fastsae.survey.estimates import DesignEstimates, vanishes
from fastsae.survey.freedom import degrees_of_freedom, freedom_sums
from fastsae.survey.margins import Margins
from fastsae.survey.spree_fit import SPREE_TOL, Structure, spree_arrays

MODELS = ESTIMATORS | {"spree": "SPREE", "direct": "Direct"}


@dataclass(frozen=True, eq=False)
class Measures:
    """Measure m counts the statuses `of[m]`. If it is a `rate`, it is divided by the count of `among[m]`."""

    of: Mask
    among: Mask
    rate: Mask

    def __len__(self) -> int:
        return len(self.rate)

    def from_counts(self, counts: Floats) -> Floats:
        """From counts (..., areas, statuses) to (..., areas, measures): also the way to a population's true values."""
        top, bottom = (np.einsum("...s,ms->...m", counts, mask.astype(np.float64)) for mask in (self.of, self.among))
        return divide(top, np.where(self.rate, bottom, 1.0))


@dataclass(frozen=True, eq=False)
class Association:
    """SPREE's start: the census by region, area, group and status. `cell` is each one's area × statuses + status."""

    structure: Structure
    cell: Codes

    @classmethod
    def of(cls, rows: CensusRows, status: Codes, statuses: int, census: Census) -> "Association":
        (areas, groups), live = census.counts.shape, rows.count > 0
        regions, region = (1, np.zeros_like(status)) if rows.region is None else (len(census.pools), rows.region)
        check_cells("The table of regions by group by status", regions, groups, statuses)
        kind = (region * groups + rows.group) * statuses + status
        distinct, position = np.unique((kind * areas + rows.area)[live], return_inverse=True)
        kind, area = np.divmod(distinct, areas)
        codes, known = [kind], [np.zeros(regions * groups * statuses)]
        if census.population is not None:  # an area that the census lacks has no structure to fill
            codes.append(area)
            known.append(census.population * census.counts.any(axis=1))
        margins = Margins.of_cells(codes, [len(margin) for margin in known])
        counts = sum_by(position, rows.count[live], len(distinct))
        structure = Structure.of(
            counts, margins, np.concatenate(known), [0], ["the sample", "the population"], SPREE_TOL
        )
        return cls(structure, area * statuses + kind % statuses)


@dataclass(frozen=True)
class Known:
    """All that does not change from sample to sample. `association` needs a census by status."""

    census: Census
    measures: Measures
    association: Association | None = None


@dataclass(frozen=True, eq=False)
class Counts:
    """`estimates` runs through the measures of each area in turn. `by_area` and `parameters` are the model's own.

    `freedom` has the degrees of freedom of each variance, if those were asked for. SPREE's intervals are normal.
    Notes and faults are about an "area", a "stratum", a "cell" of area and group, or a "margin" cell of SPREE.
    """

    estimates: DesignEstimates
    notes: list[Note]
    by_area: dict[str, Floats | Codes | Mask] = field(default_factory=dict)
    parameters: dict[str, int | bool] = field(default_factory=dict)
    freedom: Floats | None = None


def estimate_counts(
    known: Known,
    people: People,
    status: Codes,
    model: str,
    *,
    repair: bool = True,
    change: float | None = None,
    variances: bool = True,
    workers: int | None = 1,
) -> Counts:
    """Estimate every measure in every area by one of MODELS. Without `variances`, those that cost time are NaN."""
    if model == "spree":
        return _spree(known, people, status, change, variances, workers)
    measures, areas = known.measures, len(known.census.counts)
    fit = None if model == "direct" else Composite(known.census, people, model, repair=repair)
    found = []
    for of, among, rate in zip(measures.of, measures.among, measures.rate, strict=True):
        y, x = of.astype(np.float64)[status], among.astype(np.float64)[status]
        if fit is None:
            found.append(direct_arrays(y, x, people.area, areas, people.sampling, "mean" if rate else "total"))
        else:
            found.append(fit.rate(y, x, variances=variances) if rate else fit.count(y, variances=variances))
    estimates = DesignEstimates(
        *(np.column_stack([getattr(each, part.name) for each in found]).ravel() for part in fields(DesignEstimates))
    )
    if fit is None:
        estimates.reliable[vanishes(estimates.variance, estimates.estimate) & (estimates.made != Made.CENSUS)] = False
        own = degrees_of_freedom(freedom_sums(people.sampling, people.area, areas, people.sampling.weight**2))
        return Counts(estimates, [], freedom=own.repeat(len(measures)))
    notes = fit.notes + [note for each in found for note in rate_notes(each, fit.made)]
    freedom = fit.freedom().repeat(len(measures)) if variances else None
    return Counts(estimates, notes, {"psus": fit.psus, "alpha": fit.alpha, "repaired": fit.repaired}, freedom=freedom)


def _spree(
    known: Known, people: People, status: Codes, change: float | None, variances: bool, workers: int | None
) -> Counts:
    census, measures, association = known.census, known.measures, known.association
    if association is None:
        raise Fault("spree needs the census by status. Add that column, with the sample's codes.")
    (areas, groups), statuses = census.counts.shape, measures.of.shape[1]
    pools = census.pools
    region = 0 if pools is census.strata else pools.zone[pools.owner(people.area, people.stratum)]
    kind = (region * groups + people.group) * statuses + status
    structure = association.structure
    by_status = partial(sum_by, association.cell, count=areas * statuses)

    def statistics(tables: Floats) -> Floats:
        return measures.from_counts(by_status(tables).reshape(-1, areas, statuses)).reshape(len(tables), -1)

    fit = spree_arrays(
        structure, statistics, people.sampling, {0: kind}, change=change, variances=variances, workers=workers
    )
    empty = ~census.counts.any(axis=1)
    none = np.isnan(fit.estimate) | empty.repeat(len(measures))
    fit.estimate[none] = fit.variance[none] = np.nan
    n = np.bincount(people.area[people.sampling.weight > 0], minlength=areas).repeat(len(measures))
    made = np.where(none, Made.NONE, Made.SYNTHETIC)
    text = "No estimate or no rate for {}: the census has nobody there, or nobody in the rate's denominator."
    notes = fit.notes + notes_where(np.asarray(none.reshape(areas, -1).any(axis=1)), "area", text)
    estimates = DesignEstimates(fit.estimate, fit.variance, n, made, np.zeros(len(n), np.bool_))
    return Counts(estimates, notes, parameters={"cycles": fit.cells.cycles, "converged": fit.cells.converged})
