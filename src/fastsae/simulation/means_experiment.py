"""Replicates of a `means` job, on the arrays that a run uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastsae._core import replicates as kernel
from fastsae.data.arrays import Codes, Floats
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.models.nested_error_fit import NOT_CONVERGED, NestedFit
from fastsae.simulation.designs import Clustered, Drawn, Staged, Stratified
from fastsae.simulation.experiment import Trial
from fastsae.simulation.rotating import Rotating
from fastsae.workflows.means.benchmarking import Levels
from fastsae.workflows.means.job import UNIT_LEVEL, Model
from fastsae.workflows.means.models import Means
from fastsae.workflows.means.panel_models import estimate_series
from fastsae.workflows.means.panel_series import Surveys
from fastsae.workflows.means.single import final_means
from fastsae.workflows.means.survey import Survey

AREA_LEVEL = ("fay_herriot", "rao_yu")
_COMPONENTS = ("area_variance", "time_variance", "raw_area_variance", "raw_time_variance")


def records(units: Units) -> Floats:
    """A row for each unit, so that drawing it reads one place in memory and not one a column. No intercept is kept."""
    return np.column_stack([units.cell, *units.x[1:], units.y, units.size])


@dataclass(frozen=True, eq=False)
class Covariances:
    """The direct estimates' `variance` (periods, cells), and their `correlation` (cells, periods, periods)."""

    variance: Floats
    correlation: Floats


@dataclass(frozen=True)
class MeansSample:
    """Each period's sample. The estimators share its fits."""

    drawn: list[Drawn]
    surveys: list[Survey]
    shared: dict[str, NestedFit] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class MeansExperiment:
    """`frames` holds each period's `records`. An estimator is a model, or None for the weighted sample mean."""

    frames: Sequence[Floats]
    cells: Sequence[Cells]
    design: Stratified | Clustered | Staged | Rotating
    estimators: Sequence[Model | None]
    levels: Levels | None
    seed: int
    truth: Floats
    cell_truth: Floats
    known: Mapping[str, Covariances] = field(default_factory=dict)

    @property
    def directs(self) -> list[str]:
        """The direct estimators that the area-level models start from."""
        return sorted({model.direct for model in self.estimators if model is not None and model.name in AREA_LEVEL})

    def draw(self, generator: np.random.Generator) -> MeansSample:
        one = self.design.draw(generator)
        drawn, surveys = [one] if isinstance(one, Drawn) else one, []
        for frame, cells, each in zip(self.frames, self.cells, drawn, strict=True):
            cell, taken = np.empty(len(each.rows), np.intp), np.empty((frame.shape[1], len(each.rows)))
            taken[0] = 1.0
            kernel.take_units(frame, each.rows, cell, taken[1:])
            units = Units(taken[-2], taken[:-2], taken[-1], cell)
            surveys.append(Survey(units, cells, each.sampling))
        return MeansSample(drawn, surveys)

    def estimate(self, sample: MeansSample, estimator: Model | None) -> Trial:
        surveys = sample.surveys
        if estimator is None:
            directs = [survey.direct for survey in surveys]
            parts = [Trial(each.estimate, each.variance, each.n, each.reliable) for each in directs]
            return self._with_changes(parts, None)
        known = self.known.get(estimator.direct) if estimator.name in AREA_LEVEL else None
        if known is not None:
            surveys = [replace(each, known_variance=psi) for each, psi in zip(surveys, known.variance, strict=True)]
        if not isinstance(self.design, Rotating):
            means = final_means(surveys[0], estimator, self.seed, 1, self.levels, sample.shared)
            return _trial(means, sample.shared[estimator.method] if estimator.name in UNIT_LEVEL else None)
        links = self.design.links(sample.drawn, demography=estimator.name == "regression_composite")
        data = Surveys(surveys, links, self.design.number, None if known is None else known.correlation)
        series = estimate_series(data, estimator, self.seed, 1, self.levels)
        parts = [_trial(means) for means in series.means]
        if estimator.name == "rao_yu":  # one fit serves every period
            parts[1:] = [replace(part, fits=0, zero=0, unconverged=0) for part in parts[1:]]
        return self._with_changes(parts, series.changes if len(parts) > 1 else None)

    def _with_changes(self, parts: list[Trial], changes: tuple[Floats, Floats] | None) -> Trial:
        if len(parts) == 1:
            return parts[0]
        if changes is None:
            change = np.diff([part.estimate for part in parts], axis=0)
            changes = change, np.full(change.shape, np.nan)
        n: Codes = np.concatenate([part.n for part in parts[1:]])
        return Trial.joined([*parts, Trial(changes[0].ravel(), changes[1].ravel(), n, np.empty(0, np.bool_))])


def _trial(means: Means, nested: NestedFit | None = None) -> Trial:
    """The fit over all groups counts once, however many groups borrow it."""
    interval = None if means.interval is None else np.array(means.interval(means.error))
    levels = means.estimate, means.error, means.n, means.reliable, interval
    if means.parameters is None:
        return Trial(*levels)
    if nested is not None and not nested.failed.any():
        # The table of parameters would cost a pass over the sample.
        zero, stopped = nested.components.ratio[0, :-1] <= 0, nested.components.status[0, :-1] == NOT_CONVERGED
    else:
        table = means.parameters
        own = ~np.asarray(table["borrowed"])
        own[own.argmin()] = True
        zero = np.any([table[name] <= 0 for name in _COMPONENTS if name in table], axis=0)[own]
        stopped = ~np.asarray(table["converged"])[own]
    return Trial(*levels, len(zero), int(np.count_nonzero(zero)), int(np.count_nonzero(stopped)))
