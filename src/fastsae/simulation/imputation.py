"""A population made from a register and one sample, by nearest neighbours, with the domain effects kept.

A donor from another domain brings that domain's effect, so plain imputation averages the effects away and flatters
synthetic estimators. Here a donor gives only its residual, and each domain has an effect of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, order_by
from fastsae.data.errors import DataError, Fault
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.models.nested_error_estimates import estimate_nested
from fastsae.models.nested_error_fit import fit_nested

_NEIGHBOURS = 10  # a donor is one of so many, lest a few residuals spread over a domain pass for its effect
_DISCRETE = 10  # a variable with no more values than this is copied, not shifted


@dataclass(frozen=True, eq=False)
class Effects:
    """A nested-error fit: `centre` and `beta` (terms, cells), and each cell's `effect`."""

    centre: Floats
    beta: Floats
    effect: Floats

    @classmethod
    def of(cls, units: Units, cells: Cells, weight: Floats | None, normal: Floats) -> "Effects":
        """An effect is its prediction plus `normal` times that prediction's error, √(σ²(1 − γ)).

        Predictions alone are shrunk, and zero where there is no sample. These vary as much as the sample says.
        """
        try:
            found = estimate_nested(fit_nested(units, cells, weight, "areml"), "eblup" if weight is None else "you_rao")
        except Fault as fault:
            text = "no population can be imputed, so give `population` in [study]. The reason: " + fault.note.text
            raise Fault(text, fault.note.about, fault.note.which) from None
        fit, components, (_, gamma, residual) = found.predictor.cell_fit, found.fit.components, found.parts
        variance = (components.ratio * components.unit)[0, fit]
        effect = gamma * residual + normal * np.sqrt(variance * np.maximum(1 - gamma, 0))
        return cls(found.fit.summary.centre[fit, :-1].T, found.beta[fit].T, effect)

    def synthetic(self, x: Floats, cell: Codes) -> Floats:
        total = np.zeros(len(cell))
        for values, centre, beta in zip(x, self.centre, self.beta, strict=True):
            total += (values - centre[cell]) * beta[cell]
        return total


@dataclass(frozen=True, eq=False)
class Traits:
    """What makes units neighbours: their `classes`, finest first, then their `size`, then the value `near`."""

    classes: Sequence[Codes]
    size: Floats
    near: Floats


def nearest_donors(donors: Traits, takers: Traits, generator: np.random.Generator) -> Codes:
    """For each taker, one of its nearest donors, in the finest class that has enough of them."""
    if not len(donors.near):
        raise DataError("The sample has no value to impute a population from. Give `population` in [study].")
    found, waiting = np.empty(len(takers.near), np.intp), np.arange(len(takers.near))
    for given, wanted in zip(donors.classes, takers.classes, strict=True):
        count = int(max(given.max(), wanted.max())) + 1
        enough = np.bincount(given, minlength=count) >= _NEIGHBOURS
        served = enough[wanted[waiting]]
        rows, waiting = waiting[served], waiting[~served]
        (pool, pool_starts), (order, starts) = order_by(given, count), order_by(wanted[rows], count)
        for each in np.flatnonzero(np.diff(starts)):
            taking = rows[order[starts[each] : starts[each + 1]]]
            found[taking] = _nearest(donors, pool[pool_starts[each] : pool_starts[each + 1]], takers, taking, generator)
    if len(waiting):
        found[waiting] = _nearest(donors, np.arange(len(donors.near)), takers, waiting, generator)
    return found


def _nearest(donors: Traits, pool: Codes, takers: Traits, rows: Codes, generator: np.random.Generator) -> Codes:
    """Cut the pool into bands of size, and choose at random among the neighbours in the taker's band."""
    sizes = np.sort(donors.size[pool])
    bands = max(1, int(np.sqrt(len(pool) / _NEIGHBOURS)))
    edges = np.unique(sizes[len(pool) * np.arange(1, bands) // bands])
    edges = edges[edges > sizes[0]]
    pool_band, band = (np.searchsorted(edges, size, side="right") for size in (donors.size[pool], takers.size[rows]))
    found = np.empty(len(rows), np.intp)
    for each in range(len(edges) + 1):
        members, taking = generator.permutation(pool[pool_band == each]), band == each
        members = members[np.argsort(donors.near[members], kind="stable")]
        near, wanted = donors.near[members], takers.near[rows[taking]]
        # The window takes in all the donors that tie with the taker.
        low, high = (np.searchsorted(near, wanted, side=side) for side in ("left", "right"))
        width = np.minimum(np.maximum(high - low, _NEIGHBOURS), len(members))
        first = np.clip((low + high - width) // 2, 0, len(members) - width)
        found[taking] = members[first + generator.integers(width)]
    return found


class MeansImputer:
    """Imputes period after period. A cell keeps its random part, and a unit its donor while that stays sampled."""

    def __init__(self, cells: int, units: int, generator: np.random.Generator) -> None:
        self.generator, self.normal = generator, generator.standard_normal(cells)
        self.donor = np.full(units, -1)

    def impute(
        self, sample: Units, weight: Floats, cells: Cells, frame: Units, strata: Sequence[Codes], at: Codes, unit: Codes
    ) -> Floats:
        """Values for the `frame`, whose rows are the units `unit`. Sampled units are `at` these rows, or at -1.

        `strata` are those of the sample and of the frame.
        """
        effects = Effects.of(sample, cells, weight, self.normal)
        discrete = len(np.unique(sample.y)) <= min(_DISCRETE, len(sample.y) // 4)
        traits, fitted = [], []
        for units, stratum in zip((sample, frame), strata, strict=True):
            synthetic, group = effects.synthetic(units.x, units.cell), cells.group[units.cell]
            fitted.append(synthetic + effects.effect[units.cell])
            classes = stratum * cells.groups + group, group
            traits.append(Traits(classes, units.size, fitted[-1] if discrete else synthetic))
        donor = nearest_donors(traits[0], traits[1], self.generator)

        known = np.flatnonzero(at >= 0)
        if not discrete:
            place = np.full(len(self.donor) + 1, -1)
            place[unit[at[known]]] = known
            kept = place[self.donor[unit]]
            donor = np.where(kept >= 0, kept, donor)
        donor[at[known]] = known
        self.donor[unit] = np.where(at >= 0, unit[at], -1)[donor]
        y = sample.y[donor]
        if not discrete:
            y += fitted[1] - fitted[0][donor]
            y[at[known]] = sample.y[known]
        return np.maximum(y, 0) if sample.y.min() >= 0 else y


def impute_totals(
    y: Floats, at: Codes, x: Floats, cell: Codes, industry: Codes, generator: np.random.Generator
) -> Floats:
    """Values for a register with the auxiliary `x`, from the respondents' `y`, which are `at` these rows.

    `industry` is by cell. A business takes the ratio y/x of a neighbour in x, moved from the donor's cell to its own.
    """
    values = np.zeros(len(x))
    if len(bare := y[x[at] == 0]):
        values[x == 0] = generator.choice(bare, np.count_nonzero(x == 0))
    rows, ratio = at[x[at] > 0], y[x[at] > 0] / x[at][x[at] > 0]
    takers = np.flatnonzero(x > 0)
    donors, wanted = (Traits([industry[cell[each]]], np.ones(len(each)), x[each]) for each in (rows, takers))
    donor = nearest_donors(donors, wanted, generator)

    count = np.bincount(cell, minlength=len(industry)).astype(np.float64)
    cells = Cells(np.arange(len(count)), industry, len(count), int(industry.max()) + 1, count, count, count[None])
    # A tiny x can give any ratio, so the extremes are pulled in for the fit, though not for the donation.
    units = Units(
        ratio.clip(*np.quantile(ratio, [0.01, 0.99])), np.ones((1, len(rows))), np.ones(len(rows)), cell[rows]
    )
    effects = Effects.of(units, cells, None, generator.standard_normal(len(count)))
    level = effects.synthetic(np.ones((1, len(count))), np.arange(len(count))) + effects.effect
    moved = np.maximum(ratio[donor] + level[cell[takers]] - level[cell[rows[donor]]], 0)
    values[takers] = x[takers] * np.where(ratio[donor] == 0, 0.0, moved)
    values[at] = y
    return values
