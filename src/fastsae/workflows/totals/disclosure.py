"""Disclosure control of a `totals` job: a status for every estimate, and the audited table behind it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fastsae.data import columns
from fastsae.data.arrays import Codes, Mask
from fastsae.data.columns import Column
from fastsae.data.errors import Naming, notes_where
from fastsae.data.keys import Keys
from fastsae.data.matching import as_text
from fastsae.data.results import frame
from fastsae.release.confidentiality.pattern import STATUSES, Pattern, Status
from fastsae.release.confidentiality.results import cell_columns
from fastsae.workflows.outcome import Outcome
from fastsae.workflows.totals.chain import TotalsFit
from fastsae.workflows.totals.disclosure_inputs import Confidential
from fastsae.workflows.totals.disclosure_places import LEVELS
from fastsae.workflows.totals.disclosure_table import ProtectedTable, decide, tabulate
from fastsae.workflows.totals.prepare import Period

_UNLISTED = (
    "The earlier pattern does not list {}, which must be withheld too, or readers could work out a hidden figure. "
    "Add all that was released to the pattern."
)


def protect(prepared: Confidential, fits: list[TotalsFit], outcome: Outcome) -> Outcome:
    """Periods are protected one by one. The estimates and the parents get a `status`; no figure changes."""
    unreliable = outcome.estimates["grade"].to_numpy() == "F"
    by_period = np.split(unreliable, np.cumsum([len(period.domains) for period in prepared.periods])[:-1])
    domains, parents, frames, withheld = [], [], [], 0
    for period, assessed, fit, graded_f in zip(prepared.periods, prepared.assessed, fits, by_period, strict=True):
        table = tabulate(prepared, period.layout, assessed, fit)
        keys = _keys(prepared, period, table)
        with Naming("the table of areas and parents", cell=keys.label) as naming:
            pattern = decide(table, graded_f)
        added = table.surveyed & (table.earlier == Status.OPEN) & (pattern.status != Status.PUBLISHED)
        naming.warn(pattern.notes + notes_where(added & (prepared.settings.pattern is not None), "cell", _UNLISTED))
        withheld += int(added.sum())
        domains.append(pattern.status[table.domains])
        parents.append(pattern.status[table.parents])
        frames.append(_cells(prepared, keys, table, pattern))

    status, cells = np.concatenate(domains), pd.concat(frames, ignore_index=True)
    parent_table = outcome.tables["parents"].assign(status=columns.words(STATUSES, np.concatenate(parents)))
    return replace(
        outcome,
        estimates=outcome.estimates.assign(status=columns.words(STATUSES, status)),
        tables=outcome.tables | {"parents": parent_table, "audit": cells},
        summary=[*outcome.summary, *_summary(prepared, outcome, status, unreliable, withheld)],
        suppressed=status != Status.PUBLISHED,
    )


def _keys(prepared: Confidential, period: Period, table: ProtectedTable) -> Keys:
    """Codes are text here, since totals stand among them."""
    industry, place = table.layout.codes
    time = prepared.job.estimate.time
    data: dict[str, Column] = {} if time is None else {time: period.parents.data[time][np.zeros_like(place)]}
    for name, codes in prepared.industries.codes.data.items():
        data[name] = columns.words(as_text(codes).to_pylist(), industry)
    data[prepared.job.estimate.area] = columns.words(prepared.places.names, place)
    return Keys(data, len(place))


def _cells(prepared: Confidential, keys: Keys, table: ProtectedTable, pattern: Pattern) -> pd.DataFrame:
    values = cell_columns(
        pattern.value,
        pattern.sensitivity,
        columns.words(STATUSES, pattern.status),
        prepared.settings.prior * pattern.reach,
    )
    return frame(keys.data, {"place_level": columns.words(LEVELS, table.level), **values})


def _summary(prepared: Confidential, outcome: Outcome, status: Codes, unreliable: Mask, withheld: int) -> list[str]:
    shown, size = (status == Status.PUBLISHED) & ~unreliable, outcome.estimates["estimate"].abs().to_numpy()
    lines = [
        f"Disclosure control ({prepared.settings.rules}): {(status == Status.PRIMARY).sum():,} sensitive estimates and "
        f"{(status == Status.SECONDARY).sum():,} others are suppressed. The audit found every sensitive cell protected",
        f"Published: {shown.mean():.1%} of cells and {size[shown].sum() / (size.sum() or 1):.1%} of value",
    ]
    if withheld:
        lines.append(f"Figures of parents and their totals that must be withheld too: {withheld:,} (see audit.csv)")
    return [*lines, "Only the publication table may be released: all other output is confidential"]
