"""The rules that say which cells are sensitive, and by how much.

Each reads a cell's largest contributions, x1 ≥ x2 ≥ … in absolute value, and its `noise`: everything else in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from fastsae.data.arrays import Floats
from fastsae.data.errors import DataError
from fastsae.data.options import check_count

MAX_RANKED = 100
# The protection of a cell that must be hidden although no formula says by how much, as a share of the cell.
FLAT_PROTECTION = 0.1


def _check_percentage(argument: str, value: object, example: int) -> None:
    # A fraction given by mistake would pass nearly every cell, so it is refused.
    if isinstance(value, bool) or not isinstance(value, Real) or not 1 <= float(value) <= 100:
        raise DataError(f"{argument} is {value!r}. Give a percentage from 1 to 100, such as {example} for {example}%.")


@dataclass(frozen=True)
class PercentRule:
    """The p% rule: the second largest contributor must not be able to estimate the largest within `p` per cent.

    The sensitivity is S = (p/100)·x1 − (x3 + x4 + …), and a cell is sensitive if S > 0.
    """

    p: float

    def __post_init__(self) -> None:
        _check_percentage("p", self.p, 15)

    def __str__(self) -> str:
        return f"{self.p:g}% rule"

    @property
    def ranked(self) -> int:
        return 2

    def sensitivity(self, largest: Floats, noise: Floats) -> Floats:
        return np.asarray(self.p * largest[:, 0] / 100 - (largest[:, 2:].sum(1) + noise))


@dataclass(frozen=True)
class DominanceRule:
    """The (n, k) rule: the `n` largest contributors must not hold more than `k` per cent of a cell.

    The sensitivity is S = (100/k)·(x1 + … + xn) − total, and a cell is sensitive if S > 0.
    """

    n: int
    k: float

    def __post_init__(self) -> None:
        check_count("n", self.n, 1, MAX_RANKED)
        _check_percentage("k", self.k, 80)
        if self.k == 100:
            raise DataError("k is 100, and no contributors can hold more than that. Give a lower percentage.")

    def __str__(self) -> str:
        return f"({self.n}, {self.k:g}) rule"

    @property
    def ranked(self) -> int:
        return self.n

    def sensitivity(self, largest: Floats, noise: Floats) -> Floats:
        return np.asarray(100 * largest[:, : self.n].sum(1) / self.k - (largest.sum(1) + noise))


Rule: TypeAlias = PercentRule | DominanceRule
USUAL_RULE = PercentRule(15)


@dataclass(frozen=True)
class Rules:
    """Several rules, of which the strictest counts in each cell."""

    rules: tuple[Rule, ...]
    min_contributors: int | None = None

    @classmethod
    def of(cls, rule: Rule | Sequence[Rule] | None, min_contributors: int | None) -> "Rules":
        rules = () if rule is None else tuple(rule) if isinstance(rule, list | tuple) else (rule,)
        checked = tuple(one for one in rules if isinstance(one, PercentRule | DominanceRule))
        if len(checked) < len(rules) or not (rules or min_contributors):
            raise DataError(f"rule is {rule!r}. Give fs.PercentRule(p), fs.DominanceRule(n, k) or a list of them.")
        if min_contributors is not None:
            check_count("min_contributors", min_contributors, 2, MAX_RANKED)
        return cls(checked, min_contributors)

    def __str__(self) -> str:
        least = [f"at least {self.min_contributors} contributors"] if self.min_contributors else []
        return ", ".join([*map(str, self.rules), *least])

    @property
    def ranked(self) -> int:
        """How many of a cell's largest contributors the rules look at."""
        return max([self.min_contributors or 1, *(rule.ranked for rule in self.rules)])

    def sensitivity(self, largest: Floats, noise: Floats) -> Floats:
        size = largest.sum(1) + noise
        worst = -np.abs(size)
        for rule in self.rules:
            worst = np.maximum(worst, rule.sensitivity(largest, noise))
        if self.min_contributors:
            few = (largest[:, 0] > 0) & (largest[:, self.min_contributors - 1] == 0)
            worst[few] = np.maximum(worst[few], FLAT_PROTECTION * size[few])
        # A cell exactly on a rule's limit is safe in any unit of measurement, whatever the rounding.
        worst[np.abs(worst) <= 1e-13 * size] = 0.0
        return np.asarray(np.where(largest[:, 0] > 0, worst, -np.abs(size)))


def protection(value: Floats, sensitivity: Floats) -> Floats:
    """How far an aggregate must be able to move, for a prior of 1: S, but no further than readers know it anyway."""
    return np.clip(sensitivity, 0, np.abs(value))


def check_prior(prior: object) -> None:
    if isinstance(prior, bool) or not isinstance(prior, Real) or not 0 < float(prior) <= 1:
        raise DataError(f"prior is {prior!r}. Give a fraction above 0 and up to 1, such as 0.5 for ±50%.")
