"""SPREE at array level: a structure fitted to known and sampled margins, and its jackknife over PSUs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, sum_by
from fastsae.data.errors import ConvergenceWarning, Fault, Note
from fastsae.data.options import check_cells
from fastsae.data.threads import in_order
from fastsae.survey.design import Sampling
from fastsae.survey.ipf_fit import TableFit, ipf_arrays, settle
from fastsae.survey.margins import MAX_CYCLES, Margins
from fastsae.survey.margins_agreement import CommonBlocks, align, cell_overlaps, reconcile

SPREE_TOL = 1e-8

_BLOCK_CELLS = 1 << 18


@dataclass(frozen=True, eq=False)
class Structure:
    """The cells above zero and their margins. `known` holds the targets, with zeros for the `sampled` margins.

    A margin cell is `vacant` if no cell falls in it.
    """

    counts: Floats
    margins: Margins
    overlaps: list[CommonBlocks]
    known: Floats
    sampled: Sequence[int]
    vacant: Mask
    notes: list[Note]

    @classmethod
    def of(
        cls, counts: Floats, margins: Margins, known: Floats, sampled: Sequence[int], names: Sequence[str], tol: float
    ) -> "Structure":
        overlaps = cell_overlaps(margins)
        between_known = [overlap for overlap in overlaps if overlap.blocks.keys().isdisjoint(sampled)]
        known, notes = reconcile(margins, between_known, known, names, tol)
        vacant = np.bincount(margins.place.ravel(), minlength=len(known)) == 0
        return cls(counts, margins, overlaps, known, sampled, vacant, notes)

    def targets(self, totals: Floats, tol: float) -> Floats:
        """Targets from sample totals (replicates, margin cells), calibrated to the known margins where they overlap."""
        fixed = [j for j in range(len(self.margins)) if j not in self.sampled]
        return align(self.margins, self.overlaps, totals + self.known, fixed, self.sampled, tol)


@dataclass(frozen=True, eq=False)
class SpreeFit:
    """The fitted cells, and the statistics of them with their variances, which are NaN without a sample."""

    cells: TableFit
    estimate: Floats
    variance: Floats
    notes: list[Note]


def spree_arrays(
    structure: Structure,
    statistics: Callable[[Floats], Floats],
    sampling: Sampling | None = None,
    positions: Mapping[int, Codes] | None = None,
    *,
    tol: float = SPREE_TOL,
    change: float | None = None,
    cycles: int = MAX_CYCLES,
    variances: bool = True,
    workers: int | None = 1,
) -> SpreeFit:
    """`statistics` turns tables (replicates, cells) into (replicates, estimates).

    `positions` gives each sampled person's cell in each sampled margin.
    """
    margins = structure.margins
    place = np.array([codes + margins.starts[j] for j, codes in (positions or {}).items()], np.intp)
    totals = np.zeros(len(structure.known)) if sampling is None else _totals(place, sampling.weight, margins, 0, 1)[0]
    if (lost := (totals > 0) & structure.vacant).any():
        text = "the sample has people in {}, and the census has none. Merge the category with another."
        raise Fault(text, "margin", np.flatnonzero(lost))
    target = structure.targets(totals[None], tol)[0]
    fit = ipf_arrays(structure.counts, margins, target, tol, cycles)
    notes, estimate = list(fit.notes), statistics(fit.table[None])[0]
    variance = np.full(len(estimate), np.nan)
    if sampling is not None and variances and fit.converged:

        def refit(replicate_totals: Floats) -> tuple[Floats, int]:
            # The full sample's table has the structure's odds ratios, and is a nearer start. Its zeros are no
            # obstacle, since a replicate never has people where the sample has none.
            fits = margins.fit(fit.table[None], structure.targets(replicate_totals, tol), tol, cycles)
            return statistics(fits.tables) - estimate, int(np.count_nonzero(~fits.converged))

        block = max(1, _BLOCK_CELLS // max(len(fit.table), len(totals)))
        variance, failed = _jackknife(refit, sampling, place, margins, block, workers)
        if failed:
            text = f"The margins cannot be met in {failed:,} jackknife replicates, so the variances are rough. "
            notes.append(Note(text + "Merge the categories that rest on one PSU.", category=ConvergenceWarning))
    if change is not None:
        fit = settle(structure.counts, margins, target, tol, change, cycles)
        estimate = statistics(fit.table[None])[0]
    return SpreeFit(fit, estimate, variance, notes)


def _totals(place: Codes, weight: Floats, margins: Margins, part: Codes | int, parts: int) -> Floats:
    """The weighted margins (parts, margin cells) of the people in each part."""
    size = int(margins.starts[-1])
    return sum_by((place + part * size).ravel(), np.tile(weight, len(place)), parts * size).reshape(parts, size)


def _jackknife(
    refit: Callable[[Floats], tuple[Floats, int]],
    sampling: Sampling,
    place: Codes,
    margins: Margins,
    block: int,
    workers: int | None,
) -> tuple[Floats, int]:
    """Σ (1 − f)·(n − 1)/n·(θ_r − θ)², where replicate r drops a PSU and scales the rest of its stratum by n/(n − 1).

    A stratum's only PSU is replaced by the mean of all PSUs.
    """
    sizes = np.diff(sampling.stratum_starts)
    check_cells("The table of strata by margin cell", len(sizes), int(margins.starts[-1]))
    stratum = np.arange(len(sizes)).repeat(sizes)
    by_stratum = _totals(place, sampling.weight, margins, sampling.stratum, len(sizes))
    total = by_stratum.sum(axis=0)
    kept = np.maximum(sizes - 1, 1) / sizes
    factor = sampling.factor * kept**2

    def run(first: int) -> tuple[Floats, int]:
        h = stratum[first : first + block]
        bounds = sampling.psu_starts[first : first + len(h) + 1]
        people = sampling.order[bounds[0] : bounds[-1]]
        psu = np.arange(len(h)).repeat(np.diff(bounds))
        dropped = _totals(place[:, people], sampling.weight[people], margins, psu, len(h))
        replicates = total - by_stratum[h] + (by_stratum[h] - dropped) / kept[h, None]
        replicates[sizes[h] == 1] += total / len(stratum)
        replicates[factor[h] == 0] = total
        replicates[replicates < 1e-12 * total] = 0.0  # what subtraction leaves of an emptied cell
        deviations, failed = refit(replicates)
        return (factor[h, None] * deviations**2).sum(axis=0), failed

    variance: Floats = np.zeros(1)
    failures = 0
    for squares, failed in in_order(run, range(0, len(stratum), block), workers):
        variance, failures = variance + squares, failures + failed
    return variance, failures
