"""The regression composite estimator on arrays: a GREG that is also calibrated to last period's composite."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide, mean_by, sum_by
from fastsae.data.errors import Fault, Note, notes_where
from fastsae.data.regression import regress
from fastsae.data.results import Made
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.survey.design import Sampling
from fastsae.survey.estimates import DesignEstimates
from fastsae.survey.greg import GregFit, greg_arrays, greg_coefficients
from fastsae.survey.overlap import Linearised, Overlap, Wave, change_variance, in_period

CONTROL_TERM = "(previous period)"

_LONGEST_REST = 24  # periods after which a sample that has rotated out is taken never to come back


@dataclass(frozen=True, eq=False)
class RegressionCompositeFit:
    """One period. `change_variance` is that of the change from the period before, and NaN in the first.

    `overlap` is the share of a domain's ΣwE that was also sampled in the period before. `fit` is the regression by
    cell; its last term is the control's if it is `controlled`.
    """

    estimates: DesignEstimates
    change_variance: Floats
    overlap: Floats
    fit: GregFit
    controlled: bool
    notes: list[Note]

    def coefficients(self, sampling: Sampling) -> tuple[Floats, Floats]:
        """β and then the control's coefficient, by model group, with standard errors for a given control."""
        beta, error = greg_coefficients(self.fit, sampling)
        pad = (0, 0), (0, 0 if self.controlled else 1)
        return np.pad(beta, pad), np.pad(error, pad)


@dataclass(frozen=True, eq=False)
class _Step:
    """A period's estimate by cell. Its error is `error` + `carry`·(last period's error + `restating`).

    `restating` is a variable of last period's units. `matched` marks the units whose earlier value was used.
    """

    fit: GregFit
    error: Linearised
    carry: Floats
    restating: Floats | None
    matched: Mask
    notes: list[Note]


def regression_composite_arrays(
    waves: Sequence[Wave], alpha: float = 2 / 3, statistic: str = "mean"
) -> list[RegressionCompositeFit]:
    """Estimate each period in turn, by cell. A domain's cells are added up as if their errors were independent."""
    split = [replace(wave, cells=wave.cells.apart()) for wave in waves]
    history = _History()
    found: list[RegressionCompositeFit] = []
    step, share = None, np.full(len(waves[0].cells), np.nan)
    for t, (wave, by_cell) in enumerate(zip(waves, split, strict=True)):
        with in_period(t):
            step = _plain(by_cell, []) if step is None else _composite(split[t - 1], step.fit, by_cell, alpha)
        before, earlier_share = history.variance, share
        covariance = history.advance(by_cell, step)
        cells = wave.cells
        size = cells.by_domain(cells.size)
        share = cells.size if statistic == "total" else divide(cells.size, size[cells.domain])
        parts = earlier_share**2 * before, share**2 * history.variance, earlier_share * share * covariance
        weight, domain = wave.sampling.weight * wave.units.size, cells.domain[wave.units.cell]
        overlap = mean_by(domain, step.matched, weight, cells.domains, np.nan)
        estimates = _by_domain(step.fit.estimates, history.variance, share, wave)
        notes = [note for note in step.notes if note.about != "domain"]
        notes += notes_where(estimates.made == Made.NONE, "domain", "No mean for domain {}: its size is zero.")
        change = cells.by_domain(change_variance(*parts))
        found.append(RegressionCompositeFit(estimates, change, overlap, step.fit, step.restating is not None, notes))
    return found


def _by_domain(found: DesignEstimates, variance: Floats, share: Floats, wave: Wave) -> DesignEstimates:
    cells = wave.cells
    empty = cells.size == 0
    estimate = cells.by_domain(share * np.where(empty, 0.0, found.estimate))
    made = np.where(cells.all_of(empty | (found.made == Made.SYNTHETIC)), Made.SYNTHETIC, Made.DIRECT)
    made[cells.all_of(empty | (found.made == Made.CENSUS))] = Made.CENSUS
    made[np.isnan(estimate)] = Made.NONE
    counted = wave.sampling.weight * wave.units.size > 0
    domain, psu = cells.domain[wave.units.cell][counted], wave.links.psu[counted]
    some_psu = np.zeros(cells.domains, np.intp)
    some_psu[domain] = psu
    several = np.bincount(domain[psu != some_psu[domain]], minlength=cells.domains) > 0
    reliable = (made == Made.CENSUS) | ((made == Made.DIRECT) & several)
    n = cells.by_domain(found.n.astype(np.float64)).astype(np.intp)
    return DesignEstimates(estimate, cells.by_domain(share**2 * variance), n, made, reliable)


def _plain(wave: Wave, notes: list[Note]) -> _Step:
    fit = greg_arrays(wave.units, wave.cells, wave.sampling)
    error, nobody = Linearised.of_mean(fit, wave.units, wave.cells), np.zeros(len(wave.units.y), np.bool_)
    return _Step(fit, error, np.zeros(len(wave.cells)), None, nobody, fit.notes + notes)


def _composite(last: Wave, last_fit: GregFit, wave: Wave, alpha: float) -> _Step:
    units, cells, count = wave.units, wave.cells, len(wave.cells)
    weight, last_weight = (each.sampling.weight * each.units.size for each in (wave, last))
    _, now, then = np.intersect1d(wave.links.unit, last.links.unit, assume_unique=True, return_indices=True)
    # A unit that has moved to another cell, or whose size was or is zero, has died in one place and is born in another.
    stays = (units.cell[now] == last.units.cell[then]) & (weight[now] > 0) & (last_weight[then] > 0)
    stays &= last.cells.size[units.cell[now]] > 0
    if not stays.any():
        return _plain(wave, [Note("No sampled unit was in the sample of the period before: the estimates are GREGs.")])
    born, dead = wave.links.born.copy(), last.links.dying.copy()
    born[now], dead[then] = ~stays, ~stays
    now, then = now[stays], then[stays]
    matched, earlier = np.zeros(len(weight), np.bool_), np.zeros(len(weight))
    matched[now], earlier[now] = True, last.units.y[then]

    continuing_size = cells.size - sum_by(units.cell, weight * born, count)
    shift, restating = _restated(last, then, units.size[now], dead, continuing_size)
    mean = last_fit.estimates.estimate + shift

    overlap = mean_by(units.cell, matched, weight * ~born, count)
    expanded = divide(matched, overlap[units.cell], 0.0)
    change = np.where(matched, units.y - earlier, 0.0)
    z1 = np.where(matched, earlier, mean[units.cell])
    z2 = np.where(born, mean[units.cell], units.y - expanded * change)
    # The control's own weight in the estimate. Below zero, new units outweigh their cell and errors would swing.
    leverage = cells.size - sum_by(units.cell, weight * ((1 - alpha) * ~matched + alpha * born), count)
    linked = (overlap > 0) & (leverage > 0)
    try:
        given = _with_control(wave, (1 - alpha) * z1 + alpha * z2, mean * cells.size, linked)
        fit = greg_arrays(*given, wave.sampling)
    except Fault:
        text = "Too few units are in both samples, or their earlier values add nothing: the estimates are GREGs."
        return _plain(wave, [Note(text)])

    b = fit.regression.beta[fit.regression.fit[cells.group], -1] * linked * (fit.estimates.made != Made.CENSUS)
    carry = b * divide(leverage, cells.size, 0.0)
    # The overlap is itself a ratio of sample sums, which takes the mean change out of z2's error.
    mean_change = mean_by(units.cell, change, weight * matched, count)
    own = fit.own - alpha * (b * mean_change)[units.cell] * weight * (expanded - ~born)
    return _Step(fit, Linearised.of_mean(replace(fit, own=own), units, cells), carry, restating, matched, fit.notes)


def _with_control(wave: Wave, z: Floats, control: Floats, linked: Mask) -> tuple[Units, Cells]:
    """Add z and its total to the covariates.

    A cell that is not `linked` to its past gets z's regression on the covariates instead. That adds nothing
    to them, so the cell's estimate is its GREG.
    """
    units, cells = wave.units, wave.cells
    if not linked.all():
        used, group = linked[units.cell], cells.group[units.cell]
        given = units.x, np.where(used, z, 0.0), wave.sampling.weight * units.size * used, group, cells.groups
        fit = regress(*given, intercept=units.intercept, least=len(units.x) + 1, rows="units")
        on_units, on_cells = (
            fit.predict(fit.centred(x, rows), rows)
            for x, rows in ((units.x, fit.fit[group]), (cells.x, fit.fit[cells.group]))
        )
        z, control = np.where(used, z, on_units), np.where(linked, control, on_cells)
    return replace(units, x=np.vstack([units.x, z])), replace(cells, x=np.vstack([cells.x, control]))


def _restated(last: Wave, matched: Codes, new_size: Floats, dead: Mask, size: Floats) -> tuple[Floats, Floats]:
    """What deaths and new sizes do to last period's means, and each of its units' part in that.

    `size` is what the cells' continuing units now add up to.
    """
    units, count = last.units, len(last.cells)
    weight = last.sampling.weight * units.size
    kept = sum_by(units.cell[matched], weight[matched], count)
    expansion = divide(sum_by(units.cell, weight * ~dead, count), kept, 0.0)[units.cell[matched]]
    gain = -weight * dead
    gain[matched] = expansion * (last.sampling.weight[matched] * new_size - weight[matched])
    centre = mean_by(units.cell, units.y, weight, count)
    # The sample's size and the register's estimate the same thing. The larger keeps a thin cell's shift in bounds.
    total = np.maximum(sum_by(units.cell, weight + gain, count), size)
    part = divide(gain * (units.y - centre[units.cell]), total[units.cell], 0.0)
    return sum_by(units.cell, part, count), part


class _History:
    """The error of the latest estimates, as a linearised variable in each earlier sample, and its variance."""

    def __init__(self) -> None:
        self.parts: list[tuple[Wave, Linearised]] = []
        self.overlaps: list[Overlap] = []  # of each part's sample with the latest one
        self.variance = np.zeros(1)

    def advance(self, wave: Wave, step: _Step) -> Floats:
        """Go on to the next period, and give the covariance of its estimates with the last ones."""
        fresh = step.error.variance(wave.sampling)
        overlaps = [Overlap.between(earlier, wave) for earlier, _ in self.parts]
        covariance = self._covariance(overlaps, step.error)
        if step.restating is None:
            self.parts, overlaps, self.variance = [], [], fresh
        else:
            last, part = self.parts[-1]
            restating = replace(part.times(np.zeros(part.domains)), own=step.restating)
            with_control = self.variance + self._covariance(self.overlaps, restating)
            control = 2 * with_control - self.variance + restating.variance(last.sampling)
            crossed = covariance + overlaps[-1].covariance(restating, step.error)
            self.variance = np.maximum(fresh + 2 * step.carry * crossed + step.carry**2 * control, 0)
            covariance = covariance + step.carry * with_control
            self.parts[-1] = last, replace(part, own=part.own + step.restating)
            gone = 0
            while len(overlaps) - gone > _LONGEST_REST and overlaps[gone].common is None:
                gone += 1
            self.parts = [(earlier, part.times(step.carry)) for earlier, part in self.parts[gone:]]
            overlaps = overlaps[gone:]
        self.parts.append((wave, step.error))
        self.overlaps = [*overlaps, Overlap.between(wave, wave)]
        return covariance

    def _covariance(self, overlaps: Sequence[Overlap], other: Linearised) -> Floats:
        pairs = zip(overlaps, self.parts, strict=True)
        return sum((overlap.covariance(part, other) for overlap, (_, part) in pairs), np.zeros(other.domains))
