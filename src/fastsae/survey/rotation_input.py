"""A rotating sample and its register, read and cut into periods that share one set of cells."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, rows_by
from fastsae.data.errors import DataError, Naming, Note, collecting, listed, warn
from fastsae.data.keys import Keys, code, number_rows, require_unique
from fastsae.data.matching import match
from fastsae.data.options import Names, names_of
from fastsae.data.periods import Periods, code_periods, periods_of, respell
from fastsae.data.results import frame
from fastsae.data.sources import TableLike, open_source
from fastsae.data.table import Table
from fastsae.data.terms import Formula, model_matrix
from fastsae.data.totals import Totals, totals_for
from fastsae.data.units import Matched, Units
from fastsae.survey.design import Design
from fastsae.survey.overlap import Links, PeriodFault, Wave
from fastsae.survey.rotation_demography import births_and_deaths

_CURE = "Correct the codes, or add these units to the register."


@dataclass(frozen=True)
class Repeated:
    """The sampled periods, oldest first: each one's arrays, and its tables. Unless `linked`, no unit is known twice."""

    name: str
    periods: Periods
    matched: list[Matched]
    waves: list[Wave]
    linked: bool

    @property
    def domains(self) -> Keys:
        return self.matched[0].totals.domains[1]

    @property
    def keys(self) -> tuple[str, ...]:
        return *self.domains.names, self.periods.name

    def stack(self, tables: Sequence[pd.DataFrame], keys: Keys, first: int = 0) -> pd.DataFrame:
        """One table from one for each period from `first` on, sorted by key and then by period.

        The tables start with the columns of `keys`, and have equally many rows for each key.
        """
        table = pd.concat(tables, ignore_index=True)
        period, key, _ = np.indices((len(tables), len(keys), len(tables[0]) // len(keys))).reshape(3, -1)
        order = np.argsort(key, kind="stable")
        values = {str(name): table[name].array[order] for name in table if name not in keys.names}
        return frame(keys.take(key[order]).data | self.periods.keys.take(first + period[order]).data, values)

    def require_two_periods(self, model: str) -> None:
        if len(self.waves) < 2:
            raise DataError(
                f"{model} needs two periods or more, and {self.name} has only {self.periods.keys.label(0)}. "
                "Add the earlier periods, or use an estimator for one period."
            )

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Turn a fault into a DataError that names the culprits, and the period if it has one."""
        with Naming(self.name, **self.matched[0].naming.labels):
            try:
                yield
            except PeriodFault as fault:
                with self.matched[fault.period].naming:
                    raise

    def warn_of_notes(self, notes: Sequence[Iterable[Note]]) -> None:
        namings = (each.naming for each in self.matched)
        pairs = zip(namings, notes, strict=True)
        self.warn([[note.category(naming.message(note)) for note in found] for naming, found in pairs])

    def warn(self, found: Sequence[Iterable[Warning]]) -> None:
        """Give each period's warnings, once for all the periods that have the same one."""
        where: dict[tuple[str, type[Warning]], list[int]] = {}
        for t, warnings in enumerate(found):
            for key in dict.fromkeys((str(each), type(each)) for each in warnings):
                where.setdefault(key, []).append(t)
        for (message, category), periods in where.items():
            when = "every period" if len(periods) == len(found) > 1 else listed(periods, self.periods.keys.label)
            warn(f"In {when}: {message}", category)


def read_repeated(
    formula: Formula,
    sample: TableLike,
    register: TableLike | Totals,
    *,
    domain: Names,
    model_group: Names | None,
    size: str | None,
    design: Design,
    time: str,
    id: str | None,
    demography: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Repeated:
    """The register is summed in one pass, by period if it has the column `time`. With `demography`, its ids are read
    too, to tell births and deaths from units that rotate in and out.
    """
    domains, groups = names_of(domain, "domain"), names_of(model_group)
    if time in (*domains, *groups, id):
        raise DataError(f"Column {time!r} is the time. Do not also name it as the domain, the model group or the id.")
    wanted = [formula.response, *formula.covariates, *domains, *groups, size, *design.columns, time, id]
    table = open_source(sample, "the sample").load(wanted)
    x, terms = model_matrix(formula, table)
    y = table.numbers(formula.response)
    sizes = np.ones(len(table)) if size is None else table.numbers(size, sign="not negative")
    source = register if isinstance(register, Totals) else open_source(register, "the register")
    dated = time in (source.keys.names if isinstance(source, Totals) else source.names)
    totals = totals_for(source, terms, domains, groups + (time,) * dated, size, workers, executor)
    if dated:
        codes, keys = totals.keys.coarsen([time])
        position, periods = periods_of(keys, totals.name)
        table = respell(table, periods, totals.name)
        period, periods, cell_period = _sampled_periods(table, periods, position[codes], totals.name)
    else:
        number, periods = code_periods(table, time)
        period, cell_period = periods.position(number), None
    _warn_of_gaps(periods, table.name)
    grid, by_period = _split(totals, groups, cell_period, len(periods.keys))
    cell = grid[match(table, totals.keys, totals.name, _CURE)]

    if id is not None:
        table.require_present([id])
        require_unique(table, [id, time], "Give one row for each unit and period.")
    unit, first = (np.arange(len(table)),) * 2 if id is None else number_rows([table[id]], len(table))
    psu = code(table, names_of(names_of(design.stratum) + names_of(design.psu)))[0] if design.psu else unit
    born = dying = np.zeros(len(table), np.bool_)
    if demography and dated and id is not None:
        born, dying = births_and_deaths(source, id, table[id][first], unit, period, periods, workers)

    matched, waves, found = [], [], []
    for t, (rows, sums) in enumerate(zip(rows_by(period, len(periods.keys)), by_period, strict=True)):
        part = replace(table.take(rows), name=f"{table.name} for {periods.keys.label(t)}")
        units = Units(y[rows], np.ascontiguousarray(x[:, rows]), sizes[rows], cell[rows], terms.intercept)
        matched.append(Matched(part, terms, sums, units, sums.cells(terms)))
        with collecting() as warnings:
            sampling = design.read(part)
        waves.append(Wave(units, matched[-1].cells, sampling, Links(unit[rows], psu[rows], born[rows], dying[rows])))
        found.append(warnings)
    repeated = Repeated(table.name, periods, matched, waves, id is not None or bool(design.psu))
    repeated.warn(found)
    return repeated


def _sampled_periods(table: Table, periods: Periods, cell_period: Codes, owner: str) -> tuple[Codes, Periods, Codes]:
    """Each row's place among the periods that have a sample, those periods, and each register cell's place or -1."""
    position = match(table, periods.keys, owner, _CURE)
    sampled = np.bincount(position, minlength=len(periods.keys)) > 0
    if not sampled.all():
        left_out = listed(np.flatnonzero(~sampled), periods.keys.label)
        warn(f"No estimates are made for {left_out}: {table.name} has no rows there.")
    place, kept = np.where(sampled, sampled.cumsum() - 1, -1), np.flatnonzero(sampled)
    number = periods.number[kept] - periods.number[kept[0]]
    return (
        place[position],
        Periods(periods.keys.take(kept), number, periods.ordinal[kept], periods.dated),
        place[cell_period],
    )


def _warn_of_gaps(periods: Periods, owner: str) -> None:
    if len(after := np.flatnonzero(np.diff(periods.number) > 1) + 1):
        warn(f"In {owner}, a period is skipped before {listed(after, periods.keys.label)}: there is no change from it.")


def _split(totals: Totals, groups: tuple[str, ...], period: Codes | None, count: int) -> tuple[Codes, list[Totals]]:
    """The place of each of the register's cells among those of any period, and each period's sums on those cells."""
    if period is None:
        return np.arange(len(totals.keys)), [totals] * count
    used = np.flatnonzero(period >= 0)
    grid = np.full(len(period), -1)
    grid[used], keys = totals.keys.take(used).coarsen(names_of(totals.domain + groups))

    def spread(values: Floats) -> Floats:
        table = np.zeros((count, len(keys)))
        table[period[used], grid[used]] = values[used]
        return table

    units, size = spread(totals.count), spread(totals.size)
    sums = {name: spread(values) for name, values in totals.sums.items()}
    common = replace(totals, keys=keys, model_group=groups)
    return grid, [
        replace(common, count=units[t], size=size[t], sums={name: values[t] for name, values in sums.items()})
        for t in range(count)
    ]
