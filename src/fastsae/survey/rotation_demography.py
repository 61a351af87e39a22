"""Births and deaths among the units of a rotating sample, told from rotation by the ids in the register."""

from functools import partial

import numpy as np

from fastsae.data.arrays import Codes, Mask
from fastsae.data.columns import Column
from fastsae.data.errors import DataError, listed, warn
from fastsae.data.keys import Keys, number_rows
from fastsae.data.matching import locate
from fastsae.data.periods import Periods
from fastsae.data.progress import tracked
from fastsae.data.sources import Part, Source
from fastsae.data.threads import in_order
from fastsae.data.totals import Totals


def births_and_deaths(
    register: Source | Totals, id: str, ids: Column, unit: Codes, period: Codes, periods: Periods, workers: int | None
) -> tuple[Mask, Mask]:
    """Which sampled units the register lacks in the period before, and which in the period after."""
    if isinstance(register, Totals) or id not in register.names:
        warn(
            f"There is no column {id!r} in {register.name}, so births and deaths are taken as rotation. "
            "That biases the estimates if such units differ from the others."
        )
        return np.zeros(len(unit), np.bool_), np.zeros(len(unit), np.bool_)
    present = np.zeros((len(ids), len(periods.keys) + 2), np.bool_)
    parts = register.parts([id, periods.name])
    found = in_order(partial(_listed, id, ids, periods.keys), parts, workers)
    for batches in tracked("Finding births and deaths", found, len(parts)):
        for units, places in batches:
            present[units, places + 1] = True
    if not (listed_now := present[unit, period + 1]).all():
        lost = listed(
            np.flatnonzero(~listed_now), lambda row: f"{id}={ids[unit[row]]} ({periods.keys.label(period[row])})"
        )
        raise DataError(f"Sampled units are not in {register.name}: {lost}. Correct the ids, or add the units.")
    present[:, [0, -1]] = True
    return ~present[unit, period], ~present[unit, period + 2]


def _listed(id: str, ids: Column, periods: Keys, part: Part) -> list[tuple[Codes, Codes]]:
    """For each batch of the register, the sampled units that it lists and their periods."""
    found = []
    for batch in part():
        batch.require_present([id])
        codes, first = number_rows([batch[id]], len(batch))
        place, unit = locate([batch[id][first]], [ids]), np.full(len(first), -1)
        unit[place[place >= 0]] = np.flatnonzero(place >= 0)
        if len(rows := np.flatnonzero(unit[codes] >= 0)):
            period = locate(list(periods.data.values()), [batch[periods.names[0]][rows]])
            found.append((unit[codes[rows[period >= 0]]], period[period >= 0]))
    return found
