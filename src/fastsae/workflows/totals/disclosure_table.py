"""One period's protected table, on arrays: its records, what is settled of its cells, and its pattern."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide, sum_by
from fastsae.release.confidentiality.contributions import ANONYMOUS, Contributions
from fastsae.release.confidentiality.layout import Layout, lay_out
from fastsae.release.confidentiality.pattern import Pattern, Status, find_pattern
from fastsae.survey.ratio_fit import TAKE_ALL
from fastsae.workflows.totals.chain import TotalsFit
from fastsae.workflows.totals.disclosure_inputs import Assessed, Confidential
from fastsae.workflows.totals.disclosure_places import Level
from fastsae.workflows.totals.layout import Layout as Register

# What hiding costs, for each unit of value, beside an area's figure: one that is graded F is not shown anyway, and
# a parent's belongs to another release.
_UNRELIABLE, _PARENT = 1e-3, 1e3


@dataclass(frozen=True, eq=False)
class ProtectedTable:
    """`parents` and `domains` are the cells of the period's own. By cell, `earlier` is the status already released."""

    layout: Layout
    contributions: Contributions
    level: Codes
    parents: Codes
    domains: Codes
    earlier: Codes

    @property
    def surveyed(self) -> Mask:
        """The cells that the survey itself releases: parents and their totals."""
        return np.asarray(self.level <= Level.PARENT)


def tabulate(prepared: Confidential, register: Register, assessed: Assessed, fit: TotalsFit) -> ProtectedTable:
    """Reported or imputed values for the sample, β·x for the areas' other businesses, and anonymous records."""
    value = np.where(assessed.sampled >= 0, fit.values[assessed.sampled], fit.take_some.slope * assessed.x)
    place, gap = _anonymous(prepared, register, assessed, fit, value)
    leaves = np.hstack([assessed.cells[:, assessed.cell], place])
    layout, inner_cell = lay_out([prepared.industries.hierarchy, prepared.places.hierarchy], list(leaves))
    contributor = np.concatenate([assessed.contributor, np.full(len(gap), ANONYMOUS)])
    # Where the estimate is below its businesses' sum, their synthetic values are not all there to hide the largest.
    contributions = Contributions.of(
        inner_cell, contributor, np.append(value, gap), prepared.settings.rules, netted=True
    )

    parents, earlier = layout.find(list(assessed.parents)), np.full(len(layout), Status.OPEN, np.intp)
    earlier[parents[np.isnan(fit.parents.estimate)]] = Status.UNPUBLISHED
    listed = layout.find(list(assessed.earlier[:2]))
    earlier[listed[listed >= 0]] = assessed.earlier[2, listed >= 0]
    level = prepared.places.level[layout.codes[1]]
    return ProtectedTable(layout, contributions, level, parents, layout.find(list(assessed.domains)), earlier)


def decide(table: ProtectedTable, unreliable: Mask) -> Pattern:
    """The audited pattern. `unreliable` is by domain."""
    given = np.where(table.surveyed, table.earlier, Status.UNPUBLISHED)
    given[table.domains] = Status.OPEN
    weight = np.where(table.surveyed, _PARENT, 1.0)
    weight[table.domains[unreliable]] = _UNRELIABLE
    if (given[table.parents] == Status.OPEN).any():
        # The parents' own release may not hide the ones chosen here. So the areas are first made safe from a reader
        # who knows every parent that is not itself sensitive. Hiding more cells afterwards can only help.
        known = np.where(table.surveyed, Status.UNPUBLISHED, given)
        known[table.parents] = given[table.parents]
        sensitive = table.contributions.measure(table.layout.inner)[1] > 0
        known[(known == Status.OPEN) & table.surveyed & ~sensitive] = Status.PUBLISHED
        first = find_pattern(table.layout, table.contributions, known, weight)
        given[table.domains[first.status[table.domains] == Status.SECONDARY]] = Status.SECONDARY
    return find_pattern(table.layout, table.contributions, given, weight)


def _anonymous(
    prepared: Confidential, register: Register, assessed: Assessed, fit: TotalsFit, value: Floats
) -> tuple[Codes, Floats]:
    """The industry and place, and the value, of the records that make each domain and parent add to its estimate."""
    parents, cell = len(fit.parents.estimate), assessed.cell
    listed = sum_by(cell, value, len(register.parent))
    target = np.where(register.portion == TAKE_ALL, listed, 0.0)
    inside = register.domain >= 0
    modelled = np.flatnonzero(inside & (register.portion != TAKE_ALL))
    room = np.nan_to_num(fit.parents.estimate - fit.parent_take_all, nan=np.inf).clip(min=0)
    amount = fit.parts[TAKE_ALL + 1 :].sum(axis=0)
    target[modelled] = _share(amount, room, register.domain[modelled], register.parent[modelled], listed[modelled])
    gap = target - listed

    in_areas = sum_by(register.parent, target * inside, parents)
    outside = sum_by(register.parent, listed * ~inside, parents)
    remainder = np.where(np.isnan(fit.parents.estimate), outside, fit.parents.estimate - in_areas)
    # Where the areas fill their parent, rounding error must not make a cell that could hide others.
    remainder[np.abs(remainder) <= 1e-10 * in_areas] = 0
    rest, needed = remainder - outside, remainder != 0
    needed[register.parent[~inside]] = True
    rests = np.array([assessed.parents[0], prepared.places.rest_of(assessed.parents[1])])
    return np.hstack([assessed.cells[:, inside], rests[:, needed]]), np.append(gap[inside], rest[needed])


def _share(amount: Floats, room: Floats, domain: Codes, parent: Codes, size: Floats) -> Floats:
    """Share each domain's amount among its cells by their size, and away from any parent that has no room for it.

    Only an area in several parents has a choice. The caps have made sure that the amounts can be fitted in.
    """
    weight = np.maximum(size, 0) + 1e-9 * amount[domain]
    for _ in range(500):
        shares = divide(weight, sum_by(domain, weight, len(amount))[domain], 0.0)
        load = sum_by(parent, shares * amount[domain], len(room))
        if not (over := load * (1 - 1e-12) > room).any():
            break
        factor = np.ones(len(room))
        factor[over] = np.maximum(room[over] / load[over], 1e-9)
        weight = shares * factor[parent]
    return np.asarray(shares * amount[domain])
