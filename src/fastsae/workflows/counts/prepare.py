"""Read and check the files of a `counts` job."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Mask
from fastsae.data.errors import DataError, Naming, listed, suggestion
from fastsae.data.keys import Keys, code
from fastsae.data.matching import as_text, locate, match
from fastsae.data.options import MAX_TERMS, check_cells, names_of
from fastsae.data.sources import MemorySource, Source
from fastsae.data.table import Table
from fastsae.survey.composite_fit import People
from fastsae.survey.composite_tables import CensusTable, read_census, read_people
from fastsae.survey.margins_tables import key_names
from fastsae.survey.rake import rake
from fastsae.workflows.context import Context
from fastsae.workflows.counts.job import Estimate, Job, Statuses
from fastsae.workflows.counts.models import Association, Known, Measures
from fastsae.workflows.sections import warn_of_no_effect


@dataclass(frozen=True, eq=False)
class Prepared:
    """`known`, `people` and `status` are the arrays to estimate from. The rest names their codes."""

    job: Job
    known: Known
    people: People
    status: Codes
    census: CensusTable
    sample: Table
    statuses: Keys
    measure_names: list[str]

    @property
    def naming(self) -> Naming:
        census, statuses = self.census, len(self.statuses)
        kinds = len(census.regions) * len(census.groups) * statuses

        def margin(cell: int) -> str:
            if cell >= kinds:
                return census.areas.label(cell - kinds)
            where = np.unravel_index(cell, (len(census.regions), len(census.groups), statuses))
            parts = zip((census.regions, census.groups, self.statuses), where, strict=True)
            return " with ".join(keys.label(int(position)) for keys, position in parts if keys.data)

        return Naming(census.table.name, **census.naming.labels, margin=margin)

    @property
    def description(self) -> str:
        census, sampling = self.census, self.people.sampling
        return (
            f"Census: {census.rows.count.sum():,.0f} people in {len(census.areas):,} areas; "
            f"groups: {len(census.groups):,}\n"
            f"Sample: {len(self.sample):,} people in {len(np.unique(self.people.area)):,} areas; "
            f"strata: {len(sampling.factor):,}; PSUs: {len(sampling.psu_starts) - 1:,}\n"
            f"Measures: {listed(self.measure_names)}"
        )


def prepare(job: Job, context: Context) -> Prepared:
    warn_of_no_effect("model", job.model.idle_settings(), job.model.name)
    wanted, design, spree = job.estimate, job.sample.design, job.model.name == "spree"
    sample = _read_sample(job, context)
    source = context.open(job.census.data, "the census", job.census)
    by_status = spree or wanted.variable in source.names
    census = read_census(
        source,
        None if job.population is None else context.open(job.population.data, "the population", job.population),
        design,
        domain=names_of(wanted.domain),
        group=names_of(wanted.group),
        region=names_of(wanted.region),
        listed_psus=job.sample.psu_weight is not None,
        also=[wanted.variable] * by_status,
    )
    people = read_people(sample, census, design, job.sample.psu_weight)

    # The census's statuses, if it has all the sample's, since one may be too rare to have been sampled.
    status, statuses = code(sample, [wanted.variable])
    association = None
    if by_status:
        row_status, known_statuses = code(census.table, [wanted.variable])
        if spree or locate([known_statuses.data[wanted.variable]], [statuses.data[wanted.variable]]).min() >= 0:
            statuses = known_statuses
            status = match(sample, statuses, census.table.name, "Give both tables the same statuses.")
            association = Association.of(census.rows, row_status, len(statuses), census.census)
    check_cells("The table of areas by status", len(census.areas), len(statuses))
    names, measures = _measures(wanted, statuses)
    return Prepared(job, Known(census.census, measures, association), people, status, census, sample, statuses, names)


def _read_sample(job: Job, context: Context) -> Table:
    """The sample, with its weights raked if the job says so."""
    wanted, section = job.estimate, job.sample
    margins: list[Source] = []
    if job.rake is not None:
        margins = [context.open(data, f"raking margin {number}") for number, data in enumerate(job.rake.margins, 1)]
    keys = [*names_of(wanted.domain), *names_of(wanted.group), *(name for m in margins for name in key_names(m))]
    source = context.open(section.data, "the sample", section)
    table = source.load([wanted.variable, *keys, *section.design.columns, section.psu_weight])
    if job.rake is None:
        return table
    raked = rake(MemorySource(table), margins, weight=section.weight, cycles=job.rake.cycles)
    return table.with_columns({section.weight: raked.to_numpy()})


def _measures(wanted: Estimate, statuses: Keys) -> tuple[list[str], Measures]:
    column = statuses.data[wanted.variable]
    labels: list[str] = as_text(column).to_pylist()
    if len(labels) > MAX_TERMS:
        raise DataError(f"Column {wanted.variable!r} has {len(labels):,} different values. Name a column of statuses.")

    def chosen(given: Statuses | None, key: str) -> Mask:
        if given is None:
            return np.ones(len(labels), np.bool_)
        codes = [str(each) for each in (given if isinstance(given, tuple) else (given,))]
        found = locate([column], [np.array(codes, dtype=object)])
        if found.min() < 0:
            lost = codes[int(found.argmin())]
            hint = suggestion(lost, labels) or f" It has {listed(labels, repr)}."
            raise DataError(f"In [estimate], {key} names {lost!r}, which column {wanted.variable!r} lacks.{hint}")
        return np.bincount(found, minlength=len(labels)) > 0

    counted = np.flatnonzero(chosen(wanted.statuses, "statuses"))
    names = [labels[status] for status in counted]
    of, among = [np.arange(len(labels)) == status for status in counted], [chosen(None, "")] * len(counted)
    for name, rate in wanted.rates.items():
        of.append(chosen(rate.of, f"rates.{name}"))
        among.append(chosen(rate.among, f"rates.{name}"))
        if name in names or (of[-1] & ~among[-1]).any():
            raise DataError(f"The rate {name!r} needs a name that no status has, and all of `of` listed in `among`.")
        names.append(name)
    return names, Measures(np.array(of), np.array(among), np.arange(len(names)) >= len(counted))
