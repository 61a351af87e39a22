"""Cell suppression on arrays: from contributions to an audited pattern."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask
from fastsae.data.errors import Fault, Note
from fastsae.release.confidentiality.contributions import Contributions
from fastsae.release.confidentiality.layout import Layout
from fastsae.release.confidentiality.lists import Lists
from fastsae.release.confidentiality.ranges import audit_ranges
from fastsae.release.confidentiality.rules import FLAT_PROTECTION, protection
from fastsae.release.confidentiality.search import Search
from fastsae.release.confidentiality.unions import MAX_PER_LINE, Union, UnionFinder, Unions


class Status(IntEnum):
    """What becomes of a cell. The last two only say what is given: hidden for an unknown reason, or still open."""

    PUBLISHED = 0
    PRIMARY = 1
    SECONDARY = 2
    UNPUBLISHED = 3
    SUPPRESSED = 4
    OPEN = 5


STATUSES = tuple(status.name.lower() for status in Status)[: Status.SUPPRESSED]


@dataclass(frozen=True, eq=False)
class Pattern:
    """For a prior of 1, `reach` is how far the audit could move each cell; NaN if none was asked for.

    Notes and faults are about cells.
    """

    value: Floats
    sensitivity: Floats
    status: Codes
    unions: Unions
    reach: Floats
    notes: list[Note]


def find_pattern(
    layout: Layout, contributions: Contributions, given: Codes, weight: Floats | None = None, *, audit: bool = True
) -> Pattern:
    """Decide each cell whose `given` status is open. A pattern that fails its audit is never returned.

    Hiding a cell costs its value, times its `weight` if there is one.
    """
    value, sensitivity = contributions.measure(layout.inner)
    sensitive, shown = sensitivity > 0, given == Status.PUBLISHED
    if (sensitive & shown).any():
        cure = "Leave them out of the fixed cells, or use the rule under which they were published."
        text = f"sensitive cells are fixed as published: {{}}. {cure}"
        raise Fault(text, "cell", np.flatnonzero(sensitive & shown))

    hidden = sensitive | ~(shown | (given == Status.OPEN))
    search = Search(layout, value, hidden, shown, np.ones(len(layout)) if weight is None else weight)
    finder = UnionFinder(layout, contributions, value, sensitivity)
    unions = finder.find(search.hidden)
    need = protection(value, sensitivity)
    _require(search, _alone(sensitive) + unions.cells, np.concatenate([need[sensitive], unions.need]))
    # An earlier release may have hidden a cell by another rule. It must not follow from this table, if that can
    # still be helped.
    earlier = np.isin(given, [Status.PRIMARY, Status.SUPPRESSED]) & ~sensitive
    search.protect(_alone(earlier), FLAT_PROTECTION * np.abs(value[earlier]))

    # Each change to the pattern makes new unions. Targets are only ever added, so this ends.
    released = False
    while True:
        unions, before = finder.find(search.hidden), search.hidden.copy()
        _require(search, unions.cells, unions.need)
        if (search.hidden != before).any():
            released = False
        elif released:
            break
        else:
            search.release()
            released = True

    hidden, reach = search.hidden, np.full(len(layout), np.nan)
    if audit:
        members = Lists.of(unions.cells)
        ranges = audit_ranges(layout, value, sensitivity, hidden, members, unions.sensitivity)
        reach = ranges.reach
        if not ranges.safe:
            exposed = members.take(np.flatnonzero(~ranges.union_protected)).items
            text = "the pattern failed its audit at {}, so none is returned. Please report this as a bug."
            raise Fault(text, "cell", np.union1d(np.flatnonzero(~ranges.cell_protected), exposed))
    status = np.select(
        [given == Status.UNPUBLISHED, sensitive | (given == Status.PRIMARY), hidden],
        [Status.UNPUBLISHED, Status.PRIMARY, Status.SECONDARY],
        Status.PUBLISHED,
    )
    return Pattern(value, sensitivity, status, unions, reach, _crowding(unions))


def _alone(which: Mask) -> list[Union]:
    return [(cell,) for cell in np.flatnonzero(which).tolist()]


def _require(search: Search, targets: list[Union], need: Floats) -> None:
    impossible = search.protect(targets, need)
    cure = "Too many of the cells around them are fixed as published: free a margin, or merge these cells with others."
    if cells := sorted(target[0] for target in impossible if len(target) == 1):
        raise Fault(f"no pattern can protect {{}}. {cure}", "cell", cells)
    if impossible:
        raise Fault(f"no pattern can protect the sum of {{}}. {cure}", "cell", impossible[0])


def _crowding(unions: Unions) -> list[Note]:
    text = (
        f"The hidden cells under {{}} have too many unions to examine. The first {MAX_PER_LINE:,} of each size are "
        "protected, and so is the sum of them all. Subtotals in the hierarchy would shorten these lines."
    )
    return [Note(text, "cell", unions.crowded)] if unions.crowded else []
