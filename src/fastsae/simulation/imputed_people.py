"""A population of people made from a census and one sample, with the area and PSU effects that the sample shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fastsae.data.arrays import Codes, Floats, divide, runs, sum_by
from fastsae.data.errors import DataError
from fastsae.data.keys import code
from fastsae.data.options import names_of
from fastsae.data.sources import Source
from fastsae.data.table import Table
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.simulation.imputation import Effects
from fastsae.workflows.counts.prepare import Prepared

_MOST_PEOPLE = 50_000_000
_TAKES_IN_A_PSU = 5  # the size of a made PSU, by default, over the people sampled in one


def impute_people(
    prepared: Prepared, source: Source, names: Sequence[str], psu_size: int | None, generator: np.random.Generator
) -> Table:
    """A row for each person of the census, brought up to the current population, with the census's columns `names`.

    Where the census lists no PSUs, each stratum is cut into some, area by area.
    """
    job, census = prepared.job, prepared.census
    if lacking := [name for name in names if name not in source.names]:
        raise DataError(
            f"There is no column {lacking[0]!r} in {source.name}, so no population can be imputed from it. "
            "Add the column, or give `population` in [study]."
        )
    psu_names = [name for name in names_of(job.sample.psu) if name not in names]
    listed = all(name in source.names for name in psu_names)
    table, rows = source.load([*names, *psu_names * listed]), census.rows
    count, current = rows.count, census.census.population
    if current is not None:
        count = count * divide(current, census.census.counts.sum(axis=1), 0.0)[rows.area]
    if count.sum() > _MOST_PEOPLE:
        raise DataError(f"A study imputes at most {_MOST_PEOPLE:,} people. Study one region of the census at a time.")
    # Rounding the running total, area by area, keeps each area's population.
    order = np.argsort(rows.area, kind="stable")
    row = order.repeat(np.diff(np.rint(count[order].cumsum()), prepend=0).astype(np.intp))
    row = row[np.lexsort((generator.random(len(row)), rows.area[row], rows.stratum[row]))]
    people = replace(table.take(row), name="the imputed population", index=pd.RangeIndex(len(row)), unit="row")

    if not listed:
        people = people.with_columns(dict.fromkeys(psu_names, _made_psus(prepared, rows.stratum[row], psu_size)))
    psu = code(people, names_of(job.sample.stratum) + names_of(job.sample.psu))[0] if job.sample.psu else None
    status = _statuses(prepared, rows.area[row], rows.group[row], psu, generator)
    return people.with_columns(prepared.statuses.take(status).data)


def _made_psus(prepared: Prepared, stratum: Codes, size: int | None) -> Codes:
    """Equal runs of the people of each stratum, who come in order. A stratum has at least twice its sampled PSUs."""
    sample, people = prepared.people, np.bincount(stratum, minlength=len(prepared.census.strata))
    first = sample.sampling.first_units()
    selected = np.bincount(sample.stratum[first], minlength=len(people))
    count = np.rint(people / (size or _TAKES_IN_A_PSU * len(sample.area) / len(first))).astype(np.intp)
    count = np.maximum(count, np.maximum(2 * selected, 1))
    return np.asarray(runs(people)[1] * count[stratum] // people[stratum] + 1)


def _statuses(
    prepared: Prepared, area: Codes, group: Codes, psu: Codes | None, generator: np.random.Generator
) -> Codes:
    """A status has its share p of the sampled people in the group, moved by effects in units of √(p(1 − p))."""
    sample, statuses = prepared.people, len(prepared.statuses)
    groups, weight = len(prepared.census.groups), sample.sampling.weight
    counts = sum_by(sample.group * statuses + prepared.status, weight, groups * statuses).reshape(groups, statuses)
    counts[~counts.any(axis=1)] = counts.sum(axis=0)
    shares = (counts / counts.sum(axis=1, keepdims=True)).T
    chance = np.empty((statuses, len(area)), np.float32)
    for status, share in enumerate(shares):
        spread = np.sqrt(share * (1 - share))
        residual = divide((prepared.status == status) - share[sample.group], spread[sample.group], 0.0)
        shift = np.zeros(len(area))
        if residual.any():
            shift += _area_effects(prepared, residual, _census_effects(prepared, status), generator)[area]
            if psu is not None:
                shift += generator.normal(0, _psu_spread(prepared, residual), int(psu.max()) + 1)[psu]
        chance[status] = np.maximum(share[group] + spread[group] * shift, 0)
    reach = chance.cumsum(axis=0)
    return np.asarray((reach[:-1] < generator.random(len(area)) * reach[-1]).sum(axis=0))


def _pieces(prepared: Prepared, residual: Floats) -> tuple[Codes, Codes, Floats, Floats]:
    """Each person's piece, the part of a sampled PSU in one area; and the pieces' areas, people and mean residuals."""
    sample, areas = prepared.people, len(prepared.census.areas)
    pairs, piece = np.unique(sample.sampling.unit_psus() * areas + sample.area, return_inverse=True)
    size = np.bincount(piece).astype(np.float64)
    return piece, pairs % areas, size, sum_by(piece, residual, len(size)) / size


def _area_effects(
    prepared: Prepared, residual: Floats, earlier: Floats | None, generator: np.random.Generator
) -> Floats:
    """A nested-error fit to the PSUs' means, on the `earlier` effects if the census has statuses."""
    areas = len(prepared.census.areas)
    _, area, size, mean = _pieces(prepared, residual)
    x = np.array([np.ones(areas)] if earlier is None else [np.ones(areas), earlier])
    people = np.maximum(prepared.census.census.counts.sum(axis=1), 2 * sum_by(area, size, areas) + 1)
    cells = Cells(np.arange(areas), np.zeros(areas, np.intp), areas, 1, people, people, x * people)
    with prepared.naming:
        units = Units(mean, x.take(area, axis=1), size, area)
        effects = Effects.of(units, cells, None, generator.standard_normal(areas))
    return effects.synthetic(x, np.arange(areas)) + effects.effect


def _census_effects(prepared: Prepared, status: int) -> Floats | None:
    """How far each area's share of a status was, at the census, from what its groups would give."""
    census = prepared.census
    if prepared.known.association is None or len(census.areas) < 8:  # too few areas leave no room for a slope
        return None
    rows, areas, groups = census.rows, len(census.areas), len(census.groups)
    has = code(census.table, prepared.statuses.names)[0] == status
    share = divide(sum_by(rows.group, rows.count * has, groups), sum_by(rows.group, rows.count, groups), 0.0)
    effect = divide(
        sum_by(rows.area, rows.count * (has - share[rows.group]), areas), census.census.counts.sum(axis=1), 0.0
    )
    return effect if np.ptp(effect) > 1e-9 else None


def _psu_spread(prepared: Prepared, residual: Floats) -> float:
    """The standard deviation of PSU effects within areas, by the analysis of variance. It takes in the households'."""
    piece, area, size, mean = _pieces(prepared, residual)
    within = ((residual - mean[piece]) ** 2).sum() / max(len(residual) - len(size), 1)
    people = np.bincount(area, size)
    between = size @ (mean - divide(np.bincount(area, size * mean), people)[area]) ** 2
    excess = between - (len(size) - np.count_nonzero(people)) * within
    return float(np.sqrt(max(excess, 0) / max(size.sum() - (size**2 / people[area]).sum(), 1)))
