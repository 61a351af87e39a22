"""A job's register and sample, opened, with their ids checked and the sample completed from the register."""

from collections.abc import Iterable
from dataclasses import dataclass

from fastsae.data.errors import DataError, suggestion
from fastsae.data.ids import from_register, require_unique_ids
from fastsae.data.keys import require_unique
from fastsae.data.periods import Periods, respell, source_periods
from fastsae.data.sources import Source
from fastsae.data.table import Table
from fastsae.workflows.context import Context
from fastsae.workflows.sections import Register, Sample


@dataclass(frozen=True, eq=False)
class Inputs:
    """`sample` has the id if its file does, and its time column is written as the register's is."""

    register: Source
    sample: Table
    periods: Periods | None


def read_inputs(
    register: Register,
    sample: Sample,
    context: Context,
    *,
    own: Iterable[str | None],
    numbers: Iterable[str | None] = (),
    keys: Iterable[str | None] = (),
    time: str | None = None,
) -> Inputs:
    """Load the sample's columns `own`, which it must have, and its design, `numbers` and `keys`, which the register
    supplies by id where it does not. Of `numbers`, those that are not numeric are kept as codes.
    """
    population = context.open(register.data, "the register", register, time)
    source = context.open(sample.data, "the sample", sample, time)
    numbers = [name for name in (*numbers, sample.stratum_size) if name is not None]
    shared = [name for name in dict.fromkeys([*numbers, *keys, *sample.design.columns[1:]]) if name is not None]
    lacking = [name for name in shared if name not in source.names and name in population.names]
    for name in shared:
        if name not in source.names and not suggestion(name, source.names) and suggestion(name, population.names):
            population.require([name])  # a slip for one of the register's columns is the register's to name
    if lacking and register.id is None:
        raise DataError(
            f"There is no column {lacking[0]!r} in {source.name}. To take it from the register, give its `id`."
        )
    has_id = register.id in source.names or bool(lacking)
    wanted = [
        *own,
        sample.weight,
        time,
        register.id if has_id else None,
        *(name for name in shared if name not in lacking),
    ]
    table = source.load(wanted)

    periods = None
    if time is not None:
        periods = source_periods(population, time, context.workers)
        table = respell(table, periods, population.name)
    if register.id is not None:
        ids = [register.id] if time is None else [register.id, time]
        require_unique_ids(population, ids, context.workers)
        if has_id:
            table.require_present(ids)
            require_unique(table, ids, "Give one row for each unit.")
        if lacking:
            taken = from_register(table, population, ids, lacking, context.workers)
            # Numbers are read here, by the register's own notation, so that a fault names the register's row.
            numeric = {name: taken.numbers(name) for name in lacking if name in numbers and taken.is_numeric(name)}
            table = table.with_columns({**taken.data, **numeric})
    return Inputs(population, table, periods)
