"""The geography of the protected table: parents, areas, and the parts of it that are never published."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fastsae.data.arrays import Codes
from fastsae.release.confidentiality.hierarchy import TOTAL, Hierarchy


class Level(IntEnum):
    """What a place is. A `PART` is an area's share of one parent, and `JOINED` all the parents of such an area."""

    TOTAL = 0
    PARENT = 1
    AREA = 2
    REST = 3
    PART = 4
    JOINED = 5


LEVELS = tuple(level.name.lower() for level in Level)


@dataclass(frozen=True, eq=False)
class Places:
    """Place 0 is the total, and the parents and the areas follow in their own order.

    `leaf[parent, area]` is the place of the businesses in both. Area -1 is the rest of the parent.
    """

    names: list[str]
    level: Codes
    hierarchy: Hierarchy
    leaf: Codes

    def of_parent(self, parent: Codes) -> Codes:
        return 1 + parent

    def rest_of(self, place: Codes) -> Codes:
        """The rest of each of these parents' places."""
        return np.asarray(self.leaf[place - 1, -1])

    def of_area(self, area: Codes) -> Codes:
        return 1 + len(self.leaf) + area


def arrange_places(parents: list[str], areas: list[str], parent: Codes, area: Codes) -> Places:
    """From the names, and pairs of a parent and an area (or -1) that have businesses in common."""
    names = [TOTAL, *parents, *areas]
    level = [Level.TOTAL, *[Level.PARENT] * len(parents), *[Level.AREA] * len(areas)]
    children: list[list[int]] = [list(range(1, 1 + len(parents))), *([] for _ in names[1:])]
    leaf = np.full((len(parents), len(areas) + 1), -1)

    def add(name: str, kind: Level, members: list[int]) -> int:
        names.append(name)
        level.append(kind)
        children.append(members)
        return len(names) - 1

    for home, name in enumerate(parents):
        leaf[home, -1] = add(f"rest of {name}", Level.REST, [])
    straddling = {}
    for number, name in enumerate(areas):
        place, homes = 1 + len(parents) + number, np.unique(parent[area == number]).tolist()
        if len(homes) == 1:
            leaf[homes[0], number] = place
        else:
            straddling[place] = homes
            leaf[homes, number] = children[place] = [add(f"{name} in {parents[k]}", Level.PART, []) for k in homes]
    for home, row in enumerate(leaf):
        children[1 + home] = row[row >= 0].tolist()
    # A reader can add the parents and take off the whole area, which ties hidden cells of different parents together.
    for place, homes in straddling.items():
        others = [child for home in homes for child in children[1 + home] if child not in children[place]]
        add(" + ".join(parents[home] for home in homes), Level.JOINED, [place, *others])
    return Places(names, np.array(level, np.intp), Hierarchy.of(children), leaf)
