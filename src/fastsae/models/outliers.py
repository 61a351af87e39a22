"""The outlier test of the smoothing and Fay-Herriot models: remove a group's worst domain, refit, repeat."""

from collections.abc import Callable
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, largest_by
from fastsae.data.errors import Note, notes_where

Fit = TypeVar("Fit")


def without_outliers(
    fit: Callable[[Mask], Fit],
    judge: Callable[[Fit], tuple[Floats, Mask]],
    usable: Mask,
    group: Codes,
    groups: int,
    least: int,
    level: float | None,
) -> tuple[Fit, Mask, list[Note]]:
    """The last fit, the outliers, and a note on the groups where the search had to stop.

    `fit` takes the rows to use. `judge` gives a fit's squared standardised residuals, and the groups that borrowed
    the fit over all groups: those are tested together, as one group. A fit needs `least` rows.
    """
    used = usable.copy()
    last = fit(used)
    stopped = np.zeros(groups, np.bool_)
    while level is not None:
        squared, borrowed = judge(last)
        unit = np.where(borrowed[group], groups, group)
        rows = np.flatnonzero(used & (squared > NormalDist().inv_cdf((1 + level) / 2) ** 2))
        worst = rows[largest_by(unit[rows], squared[rows], groups + 1)]
        left = np.append(np.bincount(group[used], minlength=groups), used.sum())
        room = left[unit[worst]] > least
        if borrowed.any():
            room &= left[groups] - room.cumsum() >= least
        stopped[:] = False
        stopped[group[worst[~room]]] = True
        if not room.any():
            break
        used[worst[room]] = False
        last = fit(used)
    text = "The search for outliers stopped in model group {}, because too few domains would remain."
    return last, usable & ~used, notes_where(stopped, "group", text)
