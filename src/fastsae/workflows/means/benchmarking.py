"""`[benchmark]`: any model's means, made to agree with the GREG at the levels that the job names."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.errors import DataError, Fault, Naming, Note, listed, notes_where
from fastsae.data.keys import Keys
from fastsae.data.matching import locate
from fastsae.data.options import names_of
from fastsae.data.register import Summands, sum_register
from fastsae.data.results import Made
from fastsae.data.sources import Source
from fastsae.data.totals import Totals
from fastsae.models.bootstrap import Replicates
from fastsae.release.benchmark_arrays import Benchmarked, Controls, Operator, benchmark_arrays
from fastsae.survey.greg import greg_arrays
from fastsae.workflows.context import Context
from fastsae.workflows.means.job import Benchmark
from fastsae.workflows.means.models import DrawWithGreg, Means
from fastsae.workflows.means.survey import Survey


@dataclass(frozen=True, eq=False)
class Levels:
    """For each level, every domain's control and the keys of those controls."""

    codes: list[Codes]
    keys: list[Keys]
    method: str

    def controls(self, survey: Survey) -> Controls:
        tables = [(codes, len(keys)) for codes, keys in zip(self.codes, self.keys, strict=True)]
        return Controls.of(tables, survey.cells.by_domain(survey.cells.size))

    def label(self, control: int) -> str:
        for keys in self.keys:
            if control < len(keys):
                break
            control -= len(keys)
        return keys.label(control)


@dataclass(frozen=True, eq=False)
class Adjuster:
    """Benchmarks each replicate to controls made from its own direct estimates, which so carry their sampling error.

    Where the real controls are `apart` from the estimates that the model draws, that much more error is added to each
    domain, with a random sign.
    """

    operator: Operator
    apart: Floats

    def __call__(self, drawn: Replicates, direct: Floats, generator: np.random.Generator) -> Replicates:
        greg = np.where(np.isnan(direct), drawn.estimate, direct)
        if self.apart.any():
            greg += self.apart * generator.choice([-1.0, 1.0], greg.shape)
        return replace(drawn, estimate=self.operator.apply(drawn.estimate, self.operator.controls.totals(greg)))


def read_levels(settings: Benchmark | None, totals: Totals, register: Source, context: Context) -> Levels | None:
    """Place each domain of `totals` in each level. Columns that they lack take one more pass over the register."""
    if settings is None:
        return None
    levels = list(dict.fromkeys(names_of(level) for level in settings.by))
    keys, (domain, domains) = totals.keys, totals.domains
    if any(name not in keys.names for level in levels for name in level):
        names = names_of(sum(levels, domains.names))
        keys = sum_register(register, Summands(names), context.workers, context.executor)[0]
        domain = locate(list(domains.data.values()), [keys.data[name] for name in domains.names])
        keys, domain = keys.take(np.flatnonzero(domain >= 0)), domain[domain >= 0]
    found = Levels([], [], settings.method)
    for level in levels:
        codes, controls = keys.coarsen(level)
        of_domain = np.zeros(len(domains), np.intp)
        of_domain[domain] = codes
        if (split := of_domain[domain] != codes).any():
            raise DataError(
                f"In [benchmark], the level {list(level)} cuts across domain "
                f"{listed(np.unique(domain[split]), domains.label)}. Add its columns to `domain`, or drop the level."
            )
        found.codes.append(of_domain)
        found.keys.append(controls)
    return found


def benchmarked(means: Means, survey: Survey, levels: Levels) -> Means:
    """The means adjusted, with the squared `adjustment` added to their error, and a `draw` that adjusts replicates."""
    found, adjust, notes = _fit(means, survey, levels)
    draw, interval = means.draw, means.interval
    if draw is not None:
        draw = partial(_draw, draw, adjust)
    if interval is not None:
        interval = partial(_scaled_interval, interval, divide(found.estimate, means.estimate, 1.0))
    return replace(
        means,
        estimate=found.estimate,
        error=means.error + found.adjustment**2,
        notes=means.notes + notes + found.notes,
        draw=draw,
        interval=interval,
        adjustment=found.adjustment,
    )


def adjuster(means: Means, survey: Survey, levels: Levels) -> Adjuster:
    """For a model that draws all periods at once, and so has no `draw` of its own in each."""
    return _fit(means, survey, levels)[1]


def controls_table(means: Means, survey: Survey, levels: Levels) -> pd.DataFrame:
    """A row for each control of benchmarked means: its value, and what the model gave before."""
    assert means.adjustment is not None
    controls = levels.controls(survey)
    return pd.DataFrame(
        {
            "control": [keys.label(row) for keys in levels.keys for row in range(len(keys))],
            "estimate": divide(controls.totals(means.estimate), controls.sizes),
            "unadjusted": divide(controls.totals(means.estimate - means.adjustment), controls.sizes),
        }
    )


def _fit(means: Means, survey: Survey, levels: Levels) -> tuple[Benchmarked, Adjuster, list[Note]]:
    controls, fit = levels.controls(survey), survey.greg()
    by_domain, greg = fit.estimates.estimate, _greg_behind(survey, levels)
    notes = [note for note in fit.notes if not any(note.text == other.text for other in means.notes)]
    fixed = means.made == Made.CENSUS
    adjust = partial(benchmark_arrays, means.estimate, controls, method=levels.method, mse=means.error, fixed=fixed)
    with Naming("[benchmark]", control=levels.label) as naming:
        try:
            found = adjust(controls.totals(greg))
        except Fault:
            if greg is by_domain:
                raise
            greg, found = by_domain, adjust(controls.totals(by_domain))
            text = "Domains sampled whole leave no way to meet the GREG, so the controls take their exact values."
            notes.append(Note(text))
    unsampled = (controls.sums(means.n.astype(np.float64)) == 0) & (controls.sizes > 0)
    text = "No unit was sampled under the control {}: its GREG is synthetic. Consider a coarser level in [benchmark]."
    notes += [Note(naming.message(note)) for note in notes_where(unsampled, "control", text)]
    drawn_as = by_domain if means.drawn_as is None else means.drawn_as
    return found, Adjuster(found.operator, np.nan_to_num(greg - drawn_as)), notes


def _greg_behind(survey: Survey, levels: Levels) -> Floats:
    """Domain means that add up to the GREG at every level, so that the controls cannot contradict each other.

    They are the domains' own GREGs but for cells sampled whole, whose exact value the GREG of a level takes only if
    all its units in that model group were sampled.
    """
    cells, by_domain = survey.cells, survey.greg().estimates.estimate
    covered = survey.family.covered
    if not (covered.whole & (covered.n > 0)).any():
        return by_domain
    exact = np.zeros(len(cells), np.bool_)
    for codes in levels.codes:
        part = np.unique(codes[cells.domain] * cells.groups + cells.group, return_inverse=True)[1]
        exact |= sum_by(part, ~covered.whole, len(cells))[part] == 0
    never_whole = replace(cells, count=np.where(exact, cells.count, np.inf))
    return greg_arrays(survey.units, never_whole, survey.sampling).estimates.estimate


def _draw(
    draw: DrawWithGreg, adjust: Adjuster, generator: np.random.Generator, count: int
) -> tuple[Replicates, Floats]:
    drawn, direct = draw(generator, count)
    return adjust(drawn, direct, generator), direct


def _scaled_interval(
    interval: Callable[[Floats], tuple[Floats, Floats]], factor: Floats, error: Floats
) -> tuple[Floats, Floats]:
    """A transformed model's skewed interval, moved in proportion so that it keeps its sign."""
    lower, upper = (limit * factor for limit in interval(divide(error, factor**2, 0.0)))
    return np.minimum(lower, upper), np.maximum(lower, upper)
