"""A study of a `counts` job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from msgspec import structs

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, sum_by
from fastsae.data.errors import DataError
from fastsae.data.keys import Keys
from fastsae.data.matching import match
from fastsae.data.options import names_of
from fastsae.data.table import Table
from fastsae.simulation.designs import Clustered, Drawn, Staged, Stratified, read_design
from fastsae.simulation.estimators import read_estimators, warn_of_idle
from fastsae.simulation.experiment import Plan, Trial
from fastsae.simulation.imputed_people import impute_people
from fastsae.simulation.population import sample_table
from fastsae.survey.composite_fit import People
from fastsae.survey.freedom import half_width
from fastsae.survey.ipf_fit import ipf_arrays
from fastsae.survey.margins import MAX_CYCLES, Margins
from fastsae.survey.margins_tables import Margin, read_margin
from fastsae.survey.rake import RAKE_TOL
from fastsae.workflows.context import Context
from fastsae.workflows.counts.job import Job, Model
from fastsae.workflows.counts.models import MODELS, Known, estimate_counts
from fastsae.workflows.counts.prepare import prepare
from fastsae.workflows.counts.tables import MEASURE
from fastsae.workflows.study_section import Study

_CURE = "Give the population the same codes."


@dataclass(frozen=True, eq=False)
class Raking:
    """The job's `[rake]`: each person's place in each margin, and the margins' counts."""

    codes: Sequence[Codes]
    counts: Sequence[Floats]
    cycles: int

    def weights(self, drawn: Drawn) -> Floats:
        margins = Margins.of_cells([codes[drawn.rows] for codes in self.codes], [len(each) for each in self.counts])
        return ipf_arrays(drawn.sampling.weight, margins, np.concatenate(self.counts), RAKE_TOL, self.cycles).table


@dataclass(frozen=True)
class CountsSample:
    """`people` is filled by the first estimator, because raking may fail, which is then a failure of each."""

    drawn: Drawn
    people: list[People]


@dataclass(frozen=True, eq=False)
class CountsExperiment:
    """`codes` (4 or 5, people) holds the census's codes of area, group, stratum, status and any listed PSU."""

    known: Known
    codes: Codes
    design: Stratified | Clustered | Staged
    raking: Raking | None
    estimators: Sequence[Model]
    truth: Floats

    def draw(self, generator: np.random.Generator) -> CountsSample:
        return CountsSample(self.design.draw(generator), [])

    def estimate(self, sample: CountsSample, estimator: Model) -> Trial:
        drawn = sample.drawn
        if not sample.people:
            area, group, stratum, _, *psu = self.codes.take(drawn.rows, axis=1)
            sampling = drawn.sampling
            if self.raking is not None:
                sampling = replace(sampling, weight=self.raking.weights(drawn))
            listed = (psu[0], drawn.psu_weight) if psu else (None, None)
            sample.people.append(People(area, group, stratum, sampling, *listed))
        arrays = self.known, sample.people[0], self.codes[3].take(drawn.rows)
        found = estimate_counts(*arrays, estimator.name, repair=estimator.repair, change=estimator.change)
        each, interval = found.estimates, None
        if found.freedom is not None:
            interval = each.estimate + np.outer([-1, 1], half_width(each.variance, found.freedom))
        trial = Trial(each.estimate, each.variance, each.n, each.reliable, interval)
        return replace(trial, fits=1, unconverged=int(not found.parameters["converged"])) if found.parameters else trial


def plan(job: Job, settings: Study, context: Context, generator: np.random.Generator) -> Plan:
    wanted, design, imputed = job.estimate, job.sample.design, settings.population is None
    warn_of_idle(settings, ["rake", "psu_size" if imputed else "household"])
    if job.rake is not None and settings.rake:
        raise DataError("The job has [rake], which a study follows. Remove `rake` from [study].")
    prepared = prepare(job, context)
    known, census = prepared.known, prepared.census
    models, own = _estimators(job, settings, known)

    given = job.rake.margins if job.rake else ()
    margins = [read_margin(context.open(data, f"raking margin {i}"), "a margin") for i, data in enumerate(given, 1)]
    raked_by = [
        name for keys in (*settings.rake, *(margin.keys.names for margin in margins)) for name in names_of(keys)
    ]
    names = [*census.areas.names, *census.groups.names, *names_of(design.stratum), *raked_by]
    sample = prepared.sample
    if imputed:
        settings = structs.replace(settings, household=None)
        source = context.open(job.census.data, "the census", job.census)
        frame = impute_people(prepared, source, names, settings.psu_size, generator)
    else:
        source = context.open(settings.population, "the population")
        frame = source.load([*names, *names_of(design.psu), wanted.variable, settings.household])
        if settings.household and not design.psu:
            sample = context.open(job.sample.data, "the sample", job.sample).load([*design.columns, settings.household])

    keys = [census.areas, census.groups, census.strata, prepared.statuses, *filter(None, [census.psus])]
    owners = [census.table.name] * 3 + [sample.name, census.table.name]
    codes = np.array([match(frame, each, owner, _CURE) for each, owner in zip(keys, owners, strict=False)])
    measure = None
    if census.psus is not None and census.rows.psu is not None:
        measure = sum_by(census.rows.psu, census.rows.count, len(census.psus))[codes[4]]
    drawing = read_design(frame, sample, design, settings, households=True, measure=measure)
    if settings.rake and not isinstance(drawing, Staged):
        raise DataError("In [study], `rake` is for a sample with `psu`. Rake this one with a [rake] table in the job.")
    areas, statuses = len(census.areas), len(prepared.statuses)
    counts = np.bincount(codes[0] * statuses + codes[3], minlength=areas * statuses).reshape(areas, statuses)
    truth = known.measures.from_counts(counts.astype(np.float64)).ravel()
    experiment = CountsExperiment(known, codes, drawing, _raking(job, margins, frame), list(models.values()), truth)

    def written(each: CountsSample) -> pd.DataFrame:
        extra = {job.sample.psu_weight: each.drawn.psu_weight} if job.sample.psu_weight else {}
        return sample_table(frame, each.drawn, design).assign(**extra)

    area, which = np.indices((areas, len(known.measures))).reshape(2, -1)
    rows = Keys(census.areas.take(area).data | {MEASURE: columns.words(prepared.measure_names, which)}, len(truth))
    description = drawing.description + (", with raked weights" if raked_by else "")
    named = list(models), own, rows, prepared.naming, f"counts by {wanted.variable}", description
    return Plan(experiment, *named, written, {"by_measure": MEASURE})


def _estimators(job: Job, settings: Study, known: Known) -> tuple[dict[str, Model], str | None]:
    """Each estimator's model by label, and the label of the job's own."""
    default = [name for name in MODELS if name != "spree" or known.association is not None]
    labelled, own = read_estimators(
        settings, job.model, {name: {"name": name} for name in MODELS}, job.model.name, default
    )
    models = {label: model for label, model in labelled.items() if model is not None}
    if known.association is None and any(model.name == "spree" for model in models.values()):
        raise DataError(
            f"In [study], spree needs the column {job.estimate.variable!r} in the census, with the sample's codes."
        )
    return models, own


def _raking(job: Job, margins: Sequence[Margin], frame: Table) -> Raking | None:
    if job.rake is None:
        return None
    codes = [margin.positions(frame) for margin in margins]
    return Raking(codes, [margin.counts for margin in margins], job.rake.cycles or MAX_CYCLES)
