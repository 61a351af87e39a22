"""A study of a `totals` job."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from msgspec import structs

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.errors import DataError
from fastsae.data.keys import Keys, code
from fastsae.data.matching import match
from fastsae.data.options import names_of
from fastsae.data.sources import MemorySource
from fastsae.data.table import Table
from fastsae.simulation.designs import CURE, Drawn, Stratified, sample_sizes, warn_of_unsampled
from fastsae.simulation.estimators import read_estimators, warn_of_idle
from fastsae.simulation.experiment import Plan, Trial
from fastsae.simulation.imputation import impute_totals
from fastsae.simulation.population import read_frames, sample_table, sampled_rows
from fastsae.survey.ratio_fit import PORTIONS, TAKE_ALL, TAKE_SOME
from fastsae.workflows.context import Context
from fastsae.workflows.study_section import Study
from fastsae.workflows.totals.areas import marked
from fastsae.workflows.totals.chain import TotalsFit, estimate_totals
from fastsae.workflows.totals.job import Job
from fastsae.workflows.totals.layout import Businesses, Layout
from fastsae.workflows.totals.prepare import Period, prepare
from fastsae.workflows.totals.take_some import Settings

_NAMED: dict[str, dict[str, str] | None] = {
    "direct": None,
    "domain_ratio": {"direct": "domain_ratio", "scale": "auxiliary"},
    "calibrated": {"direct": "calibrated", "scale": "constant"},
    "fay_herriot": {},
}


@dataclass(frozen=True, eq=False)
class Frame:
    """One period's businesses. `refusal` is the chance of non-response by portion."""

    layout: Layout
    y: Floats
    x: Floats
    cell: Codes
    design: Stratified
    refusal: Floats

    def draw(self, generator: np.random.Generator) -> tuple[Drawn, Businesses]:
        drawn = self.design.draw(generator)
        y, cell = self.y[drawn.rows], self.cell[drawn.rows]
        y[generator.random(len(y)) < self.refusal[self.layout.portion[cell]]] = np.nan
        return drawn, Businesses(y, self.x[drawn.rows], cell, drawn.sampling)

    @property
    def truth(self) -> Floats:
        return sum_by(self.layout.domain[self.cell] + 1, self.y, self.layout.domains + 1)[1:]


@dataclass(frozen=True)
class TotalsSample:
    periods: list[tuple[Drawn, Businesses]]
    fits: dict[Settings, list[TotalsFit]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class TotalsExperiment:
    """An estimator is the model's settings, or None for the survey's own totals, which come with the job's `own`."""

    frames: Sequence[Frame]
    estimators: Sequence[Settings | None]
    own: Settings
    truth: Floats

    def draw(self, generator: np.random.Generator) -> TotalsSample:
        return TotalsSample([frame.draw(generator) for frame in self.frames])

    def estimate(self, sample: TotalsSample, estimator: Settings | None) -> Trial:
        settings = estimator or self.own
        if settings not in sample.fits:
            pairs = zip(self.frames, sample.periods, strict=True)
            sample.fits[settings] = [estimate_totals(frame.layout, drawn, settings) for frame, (_, drawn) in pairs]
        if estimator is None:
            return Trial.joined([_direct(fit) for fit in sample.fits[settings]])
        return Trial.joined([_trial(fit) for fit in sample.fits[settings]])


def _direct(fit: TotalsFit) -> Trial:
    return Trial(np.where(fit.n > 0, fit.direct, np.nan), fit.direct_variance, fit.n, fit.n > 1)


def _trial(fit: TotalsFit) -> Trial:
    trial = Trial(fit.estimate, fit.mse, fit.n, fit.reliable)
    if fit.take_some.parameters is None:
        return trial
    table = fit.take_some.parameters.columns()
    return replace(trial, fits=1, zero=int(table["area_variance"][0] <= 0), unconverged=int(not table["converged"][0]))


def plan(job: Job, settings: Study, context: Context, generator: np.random.Generator) -> Plan:
    wanted, time = job.estimate, job.estimate.time
    warn_of_idle(settings, ["non_response"])
    if job.sample.psu:
        raise DataError("A study of totals draws single businesses, not PSUs. Remove `psu` from [sample].")
    same = (name for name, preset in _NAMED.items() if preset and structs.replace(job.model, **preset) == job.model)
    models, own = read_estimators(settings, job.model, _NAMED, next(same, "fay_herriot"), list(_NAMED)[:3])
    read = read_frames(
        job.register,
        job.sample,
        settings,
        context,
        variable=wanted.variable,
        numbers=[wanted.auxiliary],
        keys=[wanted.industry, wanted.parent, wanted.area, job.register.portion],
        time=time,
    )
    prepared = prepare(
        structs.replace(job, register=structs.replace(job.register, data=MemorySource(read.register))), context
    )
    tables, frames = [], []
    for period in prepared.periods:
        tables.append(read.period(None if time is None else period.cells.take(np.zeros(1, np.intp))))
        frames.append(_frame(job, settings, period, tables[-1], prepared.sample.take(period.rows), generator))

    def sample(drawn: TotalsSample) -> pd.DataFrame:
        parts = [
            sample_table(table, each, job.sample.design).assign(**{wanted.variable: businesses.y})
            for table, (each, businesses) in zip(tables, drawn.periods, strict=True)
        ]
        return pd.concat(parts, ignore_index=True)

    estimators = [None if model is None else model.settings for model in models.values()]
    experiment = TotalsExperiment(frames, estimators, job.model.settings, np.concatenate([f.truth for f in frames]))
    data = {name: columns.concatenate([p.domains.data[name] for p in prepared.periods]) for name in wanted.domain_keys}
    design = frames[-1].design.description + (", with non-response as in the sample" * bool(frames[-1].refusal.any()))
    subject, keys = f"total {wanted.variable} by {' and '.join(data)}", Keys(data, len(experiment.truth))
    named = list(models), own, keys, prepared.periods[-1].naming, subject, design
    return Plan(experiment, *named, sample, {} if time is None else {"by_period": time})


def _frame(
    job: Job, settings: Study, period: Period, table: Table, sample: Table, generator: np.random.Generator
) -> Frame:
    wanted, layout, given = job.estimate, period.layout, period.businesses
    cell = match(marked(table, wanted.area), period.cells, table.name, "The register must not change.")
    x, absent = table.floats(wanted.auxiliary), np.isnan(given.y)
    if settings.population is not None:
        y = table.numbers(wanted.variable, sign="not negative")
    else:
        # Effects belong to an industry in a place, whatever the portion.
        places, place = np.unique(layout.parent * (layout.domains + 1) + layout.domain + 1, return_inverse=True)
        industry = layout.industry[places // (layout.domains + 1) * len(PORTIONS)]
        at = sampled_rows(table, sample, job.register.id)[~absent]
        with period.naming:
            y = impute_totals(given.y[~absent], at, x, place[cell], industry, generator)

    # The take-all and the take-none businesses are two more strata, after those that are drawn from.
    portion, sampled = layout.portion[cell], layout.portion[given.cell]
    some = np.flatnonzero(portion == TAKE_SOME)
    names = names_of(job.sample.stratum)
    codes, strata = code(table.select(names).take(some), names)
    observed = np.zeros(len(strata), np.intp)
    if len(rows := np.flatnonzero(sampled == TAKE_SOME)):
        observed = np.bincount(match(sample.take(rows), strata, table.name, CURE), minlength=len(strata))
    size = sample_sizes(settings, strata, observed)
    warn_of_unsampled(size, strata)
    stratum = np.where(portion == TAKE_ALL, len(strata), len(strata) + 1)
    stratum[some] = codes
    correction = np.append(np.full(len(strata), job.sample.stratum_size is not None), [True, True])
    design = Stratified.of(stratum, np.append(size, [len(table), 0]), correction)
    refusal = divide(sum_by(sampled, absent, len(PORTIONS)), np.bincount(sampled, minlength=len(PORTIONS)), 0.0)
    return Frame(layout, y, x, cell, design, refusal * settings.non_response)
