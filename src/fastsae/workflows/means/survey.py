"""One period's sample and register at array level, and the design-based estimates that the models start from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.errors import Note, notes_where
from fastsae.data.results import Made
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.models.fay_herriot_fit import Areas
from fastsae.models.smoothing import smooth_arrays
from fastsae.survey.design import Sampling
from fastsae.survey.direct import direct_arrays
from fastsae.survey.estimates import DesignEstimates
from fastsae.survey.greg import GregFamily, GregFit
from fastsae.workflows.means.conditional import Conditional, conditional_errors

_WILD = 4.0  # in root MSEs: further than chance takes an estimate, even among thousands of domains


@dataclass(frozen=True, eq=False)
class Survey:
    """A study may have a `known_variance` of the direct estimate by cell, or NaN, to replace the smoothed one."""

    units: Units
    cells: Cells
    sampling: Sampling
    known_variance: Floats | None = None
    family: GregFamily = field(init=False)
    _fits: dict[str, GregFit] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", GregFamily(self.units, self.cells, self.sampling))

    def greg(self, estimator: str = "greg") -> GregFit:
        """One of the GREG family by domain, fitted once however many models ask. `conditional` is GREG*."""
        estimator = "greg_star" if estimator == "conditional" else estimator
        if estimator not in self._fits:
            self._fits[estimator] = self.family.estimate(estimator)
        return self._fits[estimator]

    @cached_property
    def conditional(self) -> Conditional:
        """By cell, the errors of GREG* given this sample."""
        return conditional_errors(self.greg(), self.units, self.cells, self.sampling)

    def inflation(self) -> Floats:
        """By cell, the GREG less GREG* where the weights add up to more than its size, and otherwise zero."""
        fit, units, count = self.by_cell.greg(), self.units, len(self.cells)
        total, size = sum_by(units.cell, fit.own, count), sum_by(units.cell, self.sampling.weight * units.size, count)
        inflation = divide(total, self.cells.size, 0.0) - divide(total, size, 0.0)
        return np.where((fit.estimates.made == Made.DIRECT) & (size > self.cells.size), inflation, 0.0)

    @cached_property
    def direct(self) -> DesignEstimates:
        """The weighted sample mean by domain, which uses nothing of the register."""
        domain = self.cells.domain_of(self.units.cell)
        return direct_arrays(self.units.y, self.units.size, domain, self.cells.domains, self.sampling, "mean")

    @property
    def crossed(self) -> bool:
        """Whether some domain lies in several model groups."""
        return len(self.cells) > self.cells.domains

    @property
    def by_cell(self) -> "Survey":
        """The same survey with each cell as a domain."""
        return self._split if self.crossed else self

    @cached_property
    def _split(self) -> "Survey":
        return Survey(self.units, self.cells.apart(), self.sampling)

    @cached_property
    def share(self) -> Floats:
        """Each cell's share of its domain's size. NaN in a domain of size zero, which has no mean."""
        return divide(self.cells.size, self.cells.by_domain(self.cells.size)[self.cells.domain])

    def mean(self, values: Floats, power: int = 1) -> Floats:
        """Domain means from cell means (along the last axis); with power 2, the MSE from independent cells' MSEs."""
        return self.cells.by_domain(np.where(self.share == 0, 0.0, values * self.share**power))

    def made(self, made: Codes) -> Codes:
        """A domain's source from its cells': theirs if they agree, and otherwise the model."""
        if not self.crossed:
            return np.where(self.cells.size > 0, made, Made.NONE)
        found = np.full(self.cells.domains, Made.MODEL)
        for each in Made:  # NONE comes last, and takes the domains of size zero
            found[self.cells.all_of((made == each) | (self.cells.size == 0))] = each
        return found


@dataclass(frozen=True)
class AreaLevel:
    """Input for an area-level model, by cell, and the design-based estimates behind it."""

    areas: Areas
    direct: DesignEstimates
    notes: list[Note]


def area_level(survey: Survey, estimator: str = "greg") -> AreaLevel:
    """GREG estimates, with the variances of those from two or more PSUs smoothed on (1, log size).

    `conditional` is GREG* with its variances given the sample.
    A cell sampled whole has ψ = 0, and one with no sample NaN.
    """
    fit, cells = survey.by_cell.greg(estimator), survey.cells
    direct = fit.estimates
    sampled, whole = direct.made == Made.DIRECT, direct.made == Made.CENSUS
    size = np.where(cells.size > 0, cells.size, 1.0)
    psi, notes = np.where(whole, 0.0, np.nan), [*fit.notes]
    if sampled.any() and estimator == "conditional":
        psi[sampled] = survey.conditional.variance[sampled]
        notes += survey.conditional.notes
    elif sampled.any():
        variance = np.where(sampled & direct.reliable, direct.variance, np.nan)
        x = np.array([np.ones(len(size)), np.log(size)])
        sizes_differ = len(np.unique(x[1, variance > 0].round(9))) > 1
        smoothed = smooth_arrays(variance, x if sizes_differ else x[:1], cells.group, cells.groups)
        psi[sampled] = smoothed.variance[sampled]
        notes += smoothed.notes
    if survey.known_variance is not None:
        np.copyto(psi, survey.known_variance, where=sampled & (survey.known_variance > 0))
    means = cells.x / size
    means[0] = 1.0
    return AreaLevel(
        Areas(np.where(sampled | whole, direct.estimate, np.nan), psi, means, cells.group, cells.groups), direct, notes
    )


def wild_notes(moved: Floats, mse: Floats) -> list[Note]:
    """Name the cells whose estimates the GREG's `inflation` has `moved` by far more than their error."""
    text = (
        "The weights of the units sampled in {} add up to far more than the domain's size. That makes the GREG wild, "
        'and the estimate much worse than its MSE says. Set direct = "conditional" in [model].'
    )
    return notes_where((moved**2 > _WILD**2 * mse) & (mse > 0), "cell", text)
