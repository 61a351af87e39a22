"""The frame that a study draws from: the register in memory, with the true values if there are any."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Codes
from fastsae.data.errors import DataError, listed, warn
from fastsae.data.keys import Keys, require_unique
from fastsae.data.matching import locate
from fastsae.data.options import names_of
from fastsae.data.sources import Source
from fastsae.data.table import Table
from fastsae.simulation.designs import Drawn
from fastsae.survey.design import Design
from fastsae.workflows.context import Context
from fastsae.workflows.sections import Register, Sample
from fastsae.workflows.study_section import Study


@dataclass(frozen=True, eq=False)
class Frames:
    """The register, and the columns that the `population` adds to it: the variable, and any design column it lacks."""

    register: Table
    population: Table | None
    id: str | None
    time: str | None

    def period(self, when: Keys | None = None) -> Table:
        """The units of the period `when`, with all their columns."""
        register = self._within(self.register, when)
        if self.population is None:
            return register
        population = self._within(self.population, when)
        extra = [name for name in population.data if name not in register.data]
        if self.id is not None:
            population = _aligned(population, register, self.id)
        return register.with_columns({name: population[name] for name in extra})

    def _within(self, table: Table, when: Keys | None) -> Table:
        if when is None or self.time is None or self.time not in table.data:
            return table
        if not len(rows := np.flatnonzero(locate([when.data[self.time]], [table[self.time]]) == 0)):
            raise DataError(f"In {table.name}, there is no row for {when.label(0)}. Write periods as in the register.")
        return table.take(rows)


def read_frames(
    register: Register,
    sample: Sample,
    settings: Study,
    context: Context,
    *,
    variable: str,
    numbers: Sequence[str | None],
    keys: Sequence[str | None],
    time: str | None,
) -> Frames:
    """Read the register once. A population that cannot be joined by id must have every column, and replaces it."""
    source = context.open(register.data, "the register", register, time)
    truth = None if settings.population is None else context.open(settings.population, "the population", None, time)
    id = register.id
    if truth is not None and (id is None or id not in truth.names):
        if lacking := [name for name in (*numbers, *keys) if name is not None and name not in truth.names]:
            raise DataError(
                f"There is no column {lacking[0]!r} in {truth.name}. Give it every column of the register, or give "
                "`id` in [register] and that column in the population."
            )
        if id is not None:
            truth.require([id])
        source = truth
    design = [*names_of(sample.stratum), *names_of(sample.psu)]
    lacking = [name for name in design if name not in source.names]
    if lost := [name for name in lacking if truth is None or name not in truth.names]:
        raise DataError(
            f"There is no column {lost[0]!r} in {source.name}. A study draws new samples, so it needs the stratum and "
            "the PSU of every unit. Add the column to the register or to the population."
        )
    optional = [name for name in (time, sample.stratum_size) if name is not None and name in source.names]
    table = _loaded(source, [id, *keys, *optional, *(name for name in design if name not in lacking)], numbers)
    if truth is None:
        return Frames(table, None, id, time)
    given = truth.load([id, time if time in truth.names else None, variable, *lacking])
    return Frames(table, given.with_columns({variable: given.numbers(variable)}), id, time)


def _loaded(source: Source, keys: Iterable[str | None], numbers: Sequence[str | None]) -> Table:
    """Numbers written as text are parsed here, once."""
    keys = list(keys)
    table = source.load([*keys, *numbers])
    numeric = [name for name in numbers if name is not None and name not in keys and table.is_numeric(name)]
    return table.with_columns({name: table.floats(name) for name in numeric})


def _aligned(population: Table, register: Table, id: str) -> Table:
    ours, theirs = register[id], population[id]
    if isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray) and np.array_equal(ours, theirs):
        return population
    population.require_present([id])
    require_unique(population, [id], "Give one row for each unit, and a time column if there are several periods.")
    where = locate([theirs], [ours])
    if len(lost := np.flatnonzero(where < 0)):
        raise DataError(
            f"In {population.name}, there is no row for {listed(lost, Keys({id: ours}, len(ours)).label)}. "
            "Give the true value of every unit of the register."
        )
    if len(population) > len(register):
        warn(f"In {population.name}, {len(population) - len(register):,} units are not in the register: left out.")
    return population.take(where)


def sampled_rows(frame: Table, sample: Table, id: str | None) -> Codes:
    """Where each unit of the sample is in the frame, or -1 if that is not known."""
    if id is None or id not in sample.data:
        return np.full(len(sample), -1)
    return locate([frame[id]], [sample[id]])


def sample_table(frame: Table, drawn: Drawn, design: Design) -> pd.DataFrame:
    """A drawn sample as a job would read it."""
    data = {name: columns.ordinary(column[drawn.rows]) for name, column in frame.data.items()}
    data[design.weight] = drawn.sampling.weight
    if design.stratum_size is not None:
        data[design.stratum_size] = drawn.population[drawn.sampling.stratum]
    return pd.DataFrame(data)
