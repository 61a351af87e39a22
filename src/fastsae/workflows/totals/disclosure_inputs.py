"""Read and check what disclosure control needs: the businesses, the table's codes, and the earlier pattern."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.errors import DataError, listed
from fastsae.data.keys import Keys, code, number_rows
from fastsae.data.matching import as_text, locate, match
from fastsae.data.sources import Source
from fastsae.data.table import Table
from fastsae.release.confidentiality.cell_tables import read_status, require_one_status
from fastsae.release.confidentiality.hierarchy import TOTAL, Dimension, Hierarchy, read_dimension
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.suppress import number_contributors
from fastsae.workflows.context import Context
from fastsae.workflows.totals.areas import marked
from fastsae.workflows.totals.disclosure_job import Confidentiality
from fastsae.workflows.totals.disclosure_places import Places, arrange_places
from fastsae.workflows.totals.prepare import Prepared


@dataclass(frozen=True, eq=False)
class Assessed:
    """One period's businesses that are sampled or lie in an area, and where they go in the protected table.

    By business: its register `cell`, `contributor`, auxiliary `x`, and `sampled` row in the period's sample or -1.
    `cells`, `parents` and `domains` give the industry and the place, (2, count), of the period's own.
    `earlier` gives them, and then the status, for each row of the earlier pattern.
    """

    cell: Codes
    contributor: Codes
    x: Floats
    sampled: Codes
    cells: Codes
    parents: Codes
    domains: Codes
    earlier: Codes


@dataclass(frozen=True)
class Confidential(Prepared):
    """A prepared job that has a `[confidentiality]` table. `assessed` follows `periods`."""

    settings: Confidentiality
    industries: Dimension
    places: Places
    assessed: list[Assessed]


def read_confidential(prepared: Prepared, settings: Confidentiality, context: Context) -> Confidential:
    wanted, periods = prepared.job.estimate, prepared.periods
    keys = {name: columns.concatenate([each.cells.data[name] for each in periods]) for name in periods[0].cells.names}
    starts = np.cumsum([0, *(len(period.cells) for period in periods)])
    cells = Table(prepared.register.name, keys, pd.RangeIndex(starts[-1]), unit="group of businesses")
    industries, industry = _industries(cells, wanted.industry, settings)

    in_area = np.flatnonzero(np.concatenate([period.layout.domain for period in periods]) >= 0)
    parent, parents = code(cells, [wanted.parent])
    area = np.full(len(cells), -1)
    area[in_area], areas = code(cells.take(in_area), [wanted.area])
    places = arrange_places(_names(parents), _names(areas), parent, area)
    earlier = np.zeros((4, 0), np.intp)
    if settings.pattern is not None:
        source = context.open(settings.pattern, "the earlier pattern", time=wanted.time)
        earlier = _earlier(prepared, source, industries, _names(parents))

    cell, contributor, x, row = _businesses(prepared, settings.contributor, cells, area >= 0)
    position = np.full(len(prepared.sample) + 1, -1)
    for period in periods:
        position[period.rows] = np.arange(len(period.rows))
    by_period = Lists.grouped(np.searchsorted(starts, cell, side="right") - 1, np.arange(len(cell)), len(periods))
    assessed = []
    for k, period in enumerate(periods):
        own, rows, layout = slice(starts[k], starts[k + 1]), by_period[k], period.layout
        codes = (
            np.array([industry[own], places.leaf[parent[own], area[own]]]),
            _of_each(layout.parent, industry[own], places.of_parent(parent[own])),
            _of_each(layout.domain, industry[own], places.of_area(area[own])),
            earlier[1:, earlier[0] == k],
        )
        assessed.append(Assessed(cell[rows] - starts[k], contributor[rows], x[rows], position[row[rows]], *codes))
    return Confidential(**vars(prepared), settings=settings, industries=industries, places=places, assessed=assessed)


def _names(keys: Keys) -> list[str]:
    return list(as_text(*keys.data.values()).to_pylist())


def _of_each(owner: Codes, industry: Codes, place: Codes) -> Codes:
    """The industry and the place of each parent or domain, from those of the register cells that it owns."""
    codes = np.empty((2, owner.max() + 1), np.intp)
    codes[:, owner[owner >= 0]] = industry[owner >= 0], place[owner >= 0]
    return codes


def _industries(cells: Table, name: str | None, settings: Confidentiality) -> tuple[Dimension, Codes]:
    """The industries under one top code, and the industry of each register cell."""
    if name is None:
        if settings.industries is not None:
            raise DataError("[confidentiality] has `industries`, and [estimate] names no `industry` column. Add it.")
        return Dimension("", Keys({}, 1), Hierarchy.of([[]])), np.zeros(len(cells), np.intp)
    tree = settings.industries
    if tree is not None:
        below = {str(member) for members in tree.values() for member in members}
        if len(tops := [group for group in tree if group not in below]) > 1:
            tree = tree | {TOTAL: [*tree.get(TOTAL, ()), *(group for group in tops if group != TOTAL)]}
    industries = read_dimension(name, tree, cells)
    return industries, industries.leaves(cells)


def _businesses(
    prepared: Prepared, owner: str | None, cells: Table, in_area: Mask
) -> tuple[Codes, Codes, Floats, Codes]:
    """The cell, contributor, auxiliary and sample row (or -1) of each business that is sampled or in an area."""
    job, wanted, ids = prepared.job, prepared.job.estimate, prepared.job.ids
    owners = [name for name in (job.register.id, owner) if name is not None]
    names = [*ids, *owners, *wanted.parent_keys, wanted.area, job.register.portion, wanted.auxiliary]
    parts = []
    for batch in prepared.register.batches(names):
        keyed = marked(batch, wanted.area)
        cell = locate(list(cells.data.values()), [keyed[name] for name in cells.data])
        row = locate([prepared.sample[name] for name in ids], [batch[name] for name in ids])
        kept = np.flatnonzero((cell >= 0) & (in_area[cell] | (row >= 0)))
        if len(kept):
            table = batch.take(kept)
            parts.append((cell[kept], table.numbers(wanted.auxiliary), row[kept], table.select(owners)))
    cell, x, row = (np.concatenate([part[k] for part in parts]) for k in range(3))
    table = Table.concatenate([part[3] for part in parts])
    contributor = number_contributors(table[owners[-1]])
    # A business with no enterprise still needs protection: it stands for itself.
    if (alone := contributor < 0).any():
        contributor[alone] = contributor.max() + 1 + code(table.take(np.flatnonzero(alone)), owners[:1])[0]
    return cell, contributor, x, row


def _earlier(prepared: Prepared, source: Source, industries: Dimension, parents: list[str]) -> Codes:
    """The period, industry, place and status of each row. A pattern without a time column holds for every period."""
    wanted, count = prepared.job.estimate, len(prepared.periods)
    time = wanted.time if wanted.time is not None and wanted.time in source.names else None
    table = source.load([time, wanted.industry, wanted.parent, "status"])
    industry = np.zeros(len(table), np.intp)
    if wanted.industry is not None:
        top = int(np.setdiff1d(np.arange(len(industries.codes)), industries.hierarchy.parts.items)[0])
        industry = _positions(table, wanted.industry, _names(industries.codes), top, "the job's industries")
    place = _positions(table, wanted.parent, [TOTAL, *parents], 0, prepared.register.name)
    rows = np.array([industry, place, read_status(table)])
    if time is None:
        when, copies = np.zeros(len(table), np.intp), count
    else:
        table.require_present([time])
        known = columns.concatenate([period.parents.data[time][:1] for period in prepared.periods])
        when, copies = locate([known], [table[time]]), 1
        if (when < 0).all():
            cure = f"Write periods as the register does: {listed(known)}."
            table.reject(time, when < 0, "has no period of this job", cure, show=True)
    require_one_status(table, np.where(when < 0, -1, number_rows([when, industry, place], len(table))[0]), rows[2])
    return np.hstack([np.vstack([when + copy, rows]) for copy in range(copies)])


def _positions(table: Table, name: str, known: Sequence[str], total: int, owner: str) -> Codes:
    """The position of each row's code among the known ones. A blank, or "Total", is at `total`."""
    found, rows = np.full(len(table), total), np.flatnonzero(~columns.missing(table[name]))
    if len(rows):
        codes = Keys({name: np.array([*known, TOTAL, ""], object)}, len(known) + 2)
        position = match(table.take(rows), codes, owner, "Correct the code, or leave it empty for a total.")
        found[rows] = np.where(position < len(known), position, total)
    return found
