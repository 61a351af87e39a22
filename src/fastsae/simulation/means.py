"""The plan of a study of a `means` job."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args, get_type_hints

import numpy as np
import pandas as pd
from msgspec import structs

from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.errors import DataError
from fastsae.data.keys import Keys, code
from fastsae.data.matching import match
from fastsae.data.options import names_of
from fastsae.data.sources import MemorySource
from fastsae.data.table import Table
from fastsae.data.terms import model_matrix
from fastsae.data.units import Units
from fastsae.simulation.designs import CURE, read_design
from fastsae.simulation.estimators import read_estimators, warn_of_idle
from fastsae.simulation.experiment import Plan
from fastsae.simulation.imputation import MeansImputer
from fastsae.simulation.means_experiment import MeansExperiment, MeansSample, records
from fastsae.simulation.population import Frames, read_frames, sample_table, sampled_rows
from fastsae.simulation.rotating import number_units, read_rotating
from fastsae.workflows.context import Context
from fastsae.workflows.means import prepare
from fastsae.workflows.means.job import DESIGN_BASED, OVER_TIME, UNIT_LEVEL, Job, Model
from fastsae.workflows.means.panel import PreparedPanel
from fastsae.workflows.means.prepare import Prepared
from fastsae.workflows.study_section import Study

_NAMED = {"direct": None} | {name: {"name": name} for name in get_args(get_type_hints(Model)["name"])}


def plan(job: Job, settings: Study, context: Context, generator: np.random.Generator) -> Plan:
    wanted, time = job.estimate, job.estimate.time
    warn_of_idle(settings, ["sampling_covariance", *["rotation"] * (time is not None)])
    frames = _read(job, settings, context)
    prepared = prepare(
        structs.replace(job, register=structs.replace(job.register, data=MemorySource(frames.register))), context
    )
    if isinstance(prepared, PreparedPanel):
        calendar = prepared.read.periods
        periods = [prepared.period(t) for t in range(len(calendar.keys))]
        tables = [frames.period(calendar.keys.take(np.array([t]))) for t in range(len(periods))]
    else:
        calendar, periods, tables = None, [prepared], [frames.period()]
    samples = [period.matched.table for period in periods]
    models, own = _estimators(job, settings, len(periods), isinstance(prepared, PreparedPanel) and prepared.read.linked)

    followed = calendar is not None or frames.population is None
    unit = number_units(tables, frames.id) if followed else []
    at = _sampled(job, context, frames, tables, samples) if followed else []
    units = [
        _units(job, period, table, frames.population is not None) for period, table in zip(periods, tables, strict=True)
    ]
    if frames.population is None:
        units = _imputed(job, periods, tables, units, at, unit, generator)

    cells = [period.survey.cells for period in periods]
    totals = [sum_by(each.cell, each.size * each.y, len(cells[0])) for each in units]
    rows = list(map(records, units))
    del units  # as large as the population, like the design that is made next
    design = (
        read_design(tables[0], samples[0], job.sample.design, settings)
        if calendar is None
        else read_rotating(tables, samples, unit, at, calendar.number, job.sample.design, settings)
    )
    cell_truth = np.array([divide(total, each.size) for total, each in zip(totals, cells, strict=True)])
    truth = np.array([divide(c.by_domain(total), c.by_domain(c.size)) for total, c in zip(totals, cells, strict=True)])
    keys, change, base = periods[0].matched.totals.domains[1], np.empty(0), None
    subject = f"mean {wanted.variable} by {' and '.join(keys.names)}"
    if calendar is not None:
        when, domain = np.indices(truth.shape).reshape(2, -1)
        keys = Keys(keys.take(domain).data | calendar.keys.take(when).data, truth.size)
        if len(periods) > 1:
            change = np.where(np.diff(calendar.number)[:, None] == 1, np.diff(truth, axis=0), np.nan)
            base = np.abs(truth[:-1]).ravel()
    arrays = rows, cells, design, list(models.values()), periods[0].levels, job.seed
    experiment = MeansExperiment(*arrays, np.append(truth, change), cell_truth)

    def sample(drawn: MeansSample) -> pd.DataFrame:
        parts = []
        for t, (table, each, survey) in enumerate(zip(tables, drawn.drawn, drawn.surveys, strict=True)):
            parts.append(sample_table(table, each, job.sample.design))
            parts[-1][wanted.variable] = survey.units.y
            if calendar is not None:
                parts[-1][calendar.name] = calendar.keys.data[calendar.name][t]
        return pd.concat(parts, ignore_index=True)

    naming, breakdown = periods[0].matched.naming, {} if time is None else {"by_period": time}
    naming.labels["unit"] = str  # a replicate's rows are not those of the job's sample
    named = list(models), own, keys, naming, subject, design.description
    return Plan(experiment, *named, sample, breakdown, bool(experiment.directs), base)


def _read(job: Job, settings: Study, context: Context) -> Frames:
    wanted, formula = job.estimate, job.estimate.formula
    numbers = [*(name for name in formula.covariates if name not in formula.factors), wanted.size]
    levels = [name for level in (job.benchmark.by if job.benchmark else ()) for name in names_of(level)]
    keys = [*names_of(wanted.domain), *names_of(wanted.model_group), *formula.factors, *levels]
    return read_frames(
        job.register,
        job.sample,
        settings,
        context,
        variable=wanted.variable,
        numbers=numbers,
        keys=keys,
        time=wanted.time,
    )


def _estimators(job: Job, settings: Study, periods: int, linked: bool) -> tuple[dict[str, Model | None], str | None]:
    over_time = OVER_TIME if periods > 1 and linked else ()
    default = [*DESIGN_BASED, "fay_herriot", *UNIT_LEVEL, *over_time]
    models, own = read_estimators(settings, job.model, _NAMED, job.model.name, default)
    for label, model in models.items():
        if model is None or model.name not in OVER_TIME:
            continue
        if periods < 2:
            raise DataError(f"In [study], the estimator {label!r} needs `time` in [estimate], and two periods or more.")
        if not linked and (model.name != "rao_yu" or model.correlation is None):
            raise DataError(f"In [study], the estimator {label!r} needs `id` in [register] and in the sample.")
    return models, own


def _sampled(job: Job, context: Context, frames: Frames, tables: list[Table], samples: list[Table]) -> list[Codes]:
    """Where each period's sampled units are in its frame."""
    id = frames.id
    if id is not None and job.estimate.time is None:  # the matched sample of one period has not kept its ids
        source = context.open(job.sample.data, "the sample", job.sample)
        samples = [source.load([id])] if id in source.names else samples
    return [sampled_rows(table, sample, id) for table, sample in zip(tables, samples, strict=True)]


def _units(job: Job, period: Prepared, table: Table, known: bool) -> Units:
    """All the units of a frame. Unless their values are `known`, they have none yet."""
    wanted, matched = job.estimate, period.matched
    x, terms = model_matrix(wanted.formula, table)
    if terms.names != matched.terms.names:
        # A category may be absent from a period, and codes may sort otherwise as text.
        rows = dict(zip(terms.names, x, strict=True))
        for name, levels in terms.levels.items():
            rows |= {term: code(table, [name])[0] == 0 for term in levels[:1]}
        x = np.array([rows.get(term, np.zeros(len(table))) for term in matched.terms.names], np.float64)
    size = np.ones(len(table)) if wanted.size is None else table.floats(wanted.size)
    y: Floats = table.floats(wanted.variable) if known else np.empty(0)
    return Units(y, x, size, match(table, matched.totals.keys, table.name, "The register must not change."))


def _imputed(
    job: Job,
    periods: Sequence[Prepared],
    tables: Sequence[Table],
    frames: Sequence[Units],
    at: Sequence[Codes],
    unit: Sequence[Codes],
    generator: np.random.Generator,
) -> list[Units]:
    imputer = MeansImputer(len(periods[0].survey.cells), max(int(each.max()) for each in unit) + 1, generator)
    found = []
    for period, table, frame, rows, numbers in zip(periods, tables, frames, at, unit, strict=True):
        survey, (stratum, strata) = period.survey, code(table, names_of(job.sample.stratum))
        both = match(period.matched.table, strata, table.name, CURE), stratum
        with period.matched.naming:
            y = imputer.impute(survey.units, survey.sampling.weight, survey.cells, frame, both, rows, numbers)
        found.append(replace(frame, y=y))
    return found
