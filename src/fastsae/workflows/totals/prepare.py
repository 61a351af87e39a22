"""Read and check the files of a `totals` job."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from msgspec import structs

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, Mask, rows_by
from fastsae.data.errors import DataError, Naming, listed, warn
from fastsae.data.ids import from_register
from fastsae.data.keys import Keys, row_keys
from fastsae.data.matching import locate, match
from fastsae.data.register import Summands, sum_register
from fastsae.data.sources import Source
from fastsae.data.table import Table
from fastsae.survey.ratio_fit import TAKE_ALL
from fastsae.survey.ratio_noise import count_of, powers_of
from fastsae.survey.ratio_portions import group_labels, portion_codes, read_sampling
from fastsae.workflows.context import Context
from fastsae.workflows.inputs import Inputs, read_inputs
from fastsae.workflows.totals.areas import HAS_AREA, MarkedSource, inside, marked
from fastsae.workflows.totals.checks import compare_copies, refuse_missing_take_all, refuse_unknown_portions
from fastsae.workflows.totals.job import Job
from fastsae.workflows.totals.layout import Businesses, Layout


@dataclass(frozen=True, eq=False)
class Period:
    """One period's arrays, and the keys that name them. `rows` are its businesses' rows in the sample table.

    `cells` are the register's `marked` keys: period, industry, parent, area, HAS_AREA and portion.
    """

    name: str
    layout: Layout
    businesses: Businesses
    rows: Codes
    cells: Keys
    parents: Keys
    domains: Keys

    @property
    def naming(self) -> Naming:
        return Naming(self.name, domain=self.domains.label, group=group_labels(self.parents))


@dataclass(frozen=True, eq=False)
class Prepared:
    """`sample` has each business's id, value and design, and the register's keys, portion and auxiliary for it."""

    job: Job
    register: Source
    sample: Table
    periods: list[Period]

    @property
    def absent(self) -> int:
        """The sampled businesses that have no value."""
        return sum(int(np.isnan(period.businesses.y).sum()) for period in self.periods)

    @property
    def description(self) -> str:
        layouts = [period.layout for period in self.periods]
        return (
            f"Register: {sum(each.parent_count.sum() for each in layouts):,.0f} businesses in "
            f"{sum(each.parents.domains for each in layouts):,} parents and {sum(each.domains for each in layouts):,} "
            f"domains; periods: {len(layouts):,}\n"
            f"Sample: {len(self.sample):,} businesses; without a value: {self.absent:,}"
        )


def prepare(job: Job, context: Context) -> Prepared:
    wanted, portion_name, ids = job.estimate, job.register.portion, job.ids
    names = [name for name in (wanted.industry, wanted.parent, wanted.area, portion_name) if name is not None]
    source = context.open(job.sample.data, "the sample", job.sample, wanted.time)
    copies = [name for name in (*names, wanted.auxiliary) if name in source.names]
    own = [wanted.variable, job.register.id, *copies]
    inputs = read_inputs(job.register, structs.replace(job.sample, data=source), context, own=own, time=wanted.time)
    register = inputs.register
    keys, portion, sums = _sum_cells(job, register, context)
    in_area = inside(keys, wanted.area)

    # The register has the last word on where a business lies and on its x: its totals were summed from them.
    taken = from_register(inputs.sample, register, ids, [*names, wanted.auxiliary], context.workers)
    x = taken.numbers(wanted.auxiliary)
    compare_copies(inputs.sample, taken, copies, wanted.auxiliary)
    sample = inputs.sample.with_columns({**taken.data, wanted.auxiliary: x})
    y = sample.numbers(wanted.variable, missing=True, sign="not negative")
    cell = match(marked(sample, wanted.area), keys, register.name, "The register must not change while it is read.")
    lacking = (np.bincount(cell, minlength=len(keys)) < count_of(sums)) & (portion == TAKE_ALL)

    def period(cells: Codes, rows: Codes) -> Period:
        own, table = keys, sample.select([name for name in (*ids, *job.sample.design.columns) if name is not None])
        if wanted.time is not None:
            own = keys.take(cells)
            table = replace(table.take(rows), name=f"{sample.name} for {wanted.time}={own.data[wanted.time][0]}")
        if lacking[cells].any():
            refuse_missing_take_all(register, table, ids, portion_name)
        layout, parents, domains = _layout(job, taken, own, in_area[cells], portion[cells], sums[:, cells])
        label = Keys({name: table[name] for name in ids}, len(table)).label
        sampling = read_sampling(job.sample.design, table, portion[cell[rows]], label)
        businesses = Businesses(y[rows], x[rows], np.searchsorted(cells, cell[rows]), sampling)
        return Period(table.name, layout, businesses, rows, own, parents, domains)

    return Prepared(job, register, sample, [period(*each) for each in _by_period(inputs, keys, cell)])


def _sum_cells(job: Job, register: Source, context: Context) -> tuple[Keys, Codes, Floats]:
    """The register's cells, their portions, and their sums of the powers of x."""
    wanted, name = job.estimate, job.register.portion
    names = *wanted.parent_keys, wanted.area, HAS_AREA, name
    register.require([*wanted.parent_keys, wanted.area, name, wanted.auxiliary])
    summands = Summands(names, (wanted.auxiliary,), derive=partial(_powers, wanted.auxiliary))
    try:
        keys, sums = sum_register(MarkedSource(register, wanted.area), summands, context.workers, context.executor)
    except DataError:
        refuse_unknown_portions(register, job.ids, name)  # a missing portion is better named by id than by row
        raise
    portion = portion_codes(keys.data[name])
    if (portion < 0).any():
        refuse_unknown_portions(register, job.ids, name)
    return keys, portion, sums[2:]


def _powers(name: str, batch: Table) -> Floats:
    with np.errstate(over="ignore"):
        return powers_of(batch.numbers(name, sign="not negative"))


def _by_period(inputs: Inputs, keys: Keys, cell: Codes) -> list[tuple[Codes, Codes]]:
    """The register's cells and the sample's rows of each period that has a sample, oldest first."""
    if (periods := inputs.periods) is None:
        return [(np.arange(len(keys)), np.arange(len(cell)))]
    when = locate([periods.keys.data[periods.name]], [keys.data[periods.name]])
    cells, rows = (rows_by(each, len(periods.keys)) for each in (when, when[cell]))
    if unsampled := [period for period, each in enumerate(rows) if not len(each)]:
        warn(
            f"In {inputs.sample.name}, there is no business for {listed(unsampled, periods.keys.label)}: no estimates."
        )
    return [pair for pair in zip(cells, rows, strict=True) if len(pair[1])]


def _layout(
    job: Job, register: Table, keys: Keys, in_area: Mask, portion: Codes, sums: Floats
) -> tuple[Layout, Keys, Keys]:
    """A period's layout, its parents and its domains. `register` is any of that table's rows."""
    wanted = job.estimate
    if not in_area.any():
        raise DataError(f"In {register.name}, column {wanted.area!r} is empty in every row. Name the column of areas.")
    parent, parents = keys.coarsen(wanted.parent_keys)
    domain = np.full(len(keys), -1)
    # With the stand-ins gone, the areas get the type that they would have had without them.
    named = keys.take(np.flatnonzero(in_area))
    areas = replace(
        register, data={wanted.area: columns.ordinary(named.data[wanted.area])}, index=pd.RangeIndex(len(named))
    )
    named = Keys(named.data | row_keys(areas, [wanted.area]).data, len(named))
    domain[in_area], domains = named.coarsen(wanted.domain_keys)
    return Layout.of(parent, domain, portion, sums, parents.coarsen(wanted.parent_keys[:-1])[0]), parents, domains
