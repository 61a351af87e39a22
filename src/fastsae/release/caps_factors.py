"""The factors that bring areas within their parents' limits, on arrays.

The constraints say that the areas can be shared out among their own parents: a flow. So Σ θ(f − 1)² is least when the
most crowded set of parents gives its areas one common factor, and the rest are treated in the same way without it.
A maximum flow finds that set without listing the subsets.
"""

from collections import deque
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fastsae.data.arrays import Codes, Floats, sum_by

_Demand: TypeAlias = dict[frozenset[int], float]  # the sum of the areas that lie in just these parents
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Nesting:
    """Where areas lie. `home` is a parent of each area, or -1; `straddling` has all parents of those with several.

    `clusters` are the sets of parents that straddling areas join, each with the areas that lie in it.
    """

    home: Codes
    straddling: dict[int, frozenset[int]]
    clusters: list[tuple[frozenset[int], list[int]]]

    @classmethod
    def of(cls, area: Codes, parent: Codes, areas: int) -> "Nesting":
        """From pairs of an area and a parent that it lies in, which may repeat."""
        home = np.full(areas, -1)
        home[area] = parent
        other = home[area] != parent
        straddling: dict[int, frozenset[int]] = {}
        joined: dict[int, frozenset[int]] = {}
        for each, second in zip(area[other].tolist(), parent[other].tolist(), strict=True):
            straddling[each] = parents = straddling.get(each, frozenset([int(home[each])])) | {second}
            cluster = parents.union(*(joined.get(member, ()) for member in parents))
            joined |= dict.fromkeys(cluster, cluster)
        members: dict[frozenset[int], list[int]] = {}
        for each in np.flatnonzero(np.isin(home, list(joined))).tolist():
            members.setdefault(joined[home[each]], []).append(each)
        return cls(home, straddling, list(members.items()))

    def parents(self, area: int) -> frozenset[int]:
        """The parents of an area that has any."""
        return self.straddling.get(area) or frozenset([int(self.home[area])])


def cap_factors(estimate: Floats, limit: Floats, nesting: Nesting) -> Floats:
    """The factor of each area, from 0 to 1. No estimate or limit is negative."""
    total = sum_by(nesting.home + 1, estimate, len(limit) + 1)[1:]
    over = total > limit * (1 + _ROUNDING)
    common = np.ones(len(limit) + 1)
    np.divide(limit, total, out=common[:-1], where=over)
    factor = common[nesting.home]
    crowded = set(np.flatnonzero(over).tolist())
    for parents, areas in nesting.clusters:
        # If each area fits into its home parent alone, nothing is exceeded.
        if not crowded.isdisjoint(parents):
            places = [nesting.parents(area) for area in areas]
            demand = dict.fromkeys(places, 0.0)
            for place, value in zip(places, estimate[areas].tolist(), strict=True):
                demand[place] += value
            factors = _share(demand, {parent: float(limit[parent]) for parent in sorted(parents)})
            factor[areas] = [factors[place] for place in places]
    return factor


def _share(demand: _Demand, room: dict[int, float]) -> _Demand:
    """The factor of each demand on the parents in `room`. Its other parents are full."""
    wanted, available = sum(demand.values()), sum(room.values())
    factor = available / wanted if wanted > available * (1 + _ROUNDING) else 1.0
    full = _bottleneck({place: factor * value for place, value in demand.items()}, room)
    if not 0 < len(full) < len(room):
        return dict.fromkeys(demand, factor)
    inner = {place: value for place, value in demand.items() if room.keys() & place <= full}
    outer = {place: value for place, value in demand.items() if place not in inner}
    return _share(inner, {parent: room[parent] for parent in room if parent in full}) | _share(
        outer, {parent: room[parent] for parent in room if parent not in full}
    )


def _bottleneck(demand: _Demand, room: dict[int, float]) -> set[int]:
    """The parents that the unmet demand reaches once a maximum flow is placed: none if it is all met."""
    unmet, free = dict(demand), dict(room)
    placed: dict[int, _Demand] = {parent: {} for parent in room}
    while True:
        # Breadth first: a demand enters a parent, and pushes a demand placed there on to another of its own.
        pushed: dict[frozenset[int], int | None] = {place: None for place, value in unmet.items() if value > 0}
        entering: dict[int, frozenset[int]] = {}
        queue, end = deque(pushed), None
        while queue and end is None:
            place = queue.popleft()
            for parent in sorted((room.keys() & place) - entering.keys()):
                entering[parent] = place
                if free[parent] > 0:
                    end = parent
                    break
                moved = [other for other, value in placed[parent].items() if value > 0 and other not in pushed]
                pushed |= dict.fromkeys(moved, parent)
                queue.extend(moved)
        if end is None:
            return set(entering)
        path = [(entering[end], end)]
        while (left := pushed[path[-1][0]]) is not None:
            path.append((entering[left], left))
        leaving = [(place, left) for place, _ in path if (left := pushed[place]) is not None]
        amount = min(free[end], unmet[path[-1][0]], *(placed[parent][place] for place, parent in leaving))
        free[end] -= amount
        unmet[path[-1][0]] -= amount
        for place, parent in path:
            placed[parent][place] = placed[parent].get(place, 0.0) + amount
        for place, parent in leaving:
            placed[parent][place] -= amount
