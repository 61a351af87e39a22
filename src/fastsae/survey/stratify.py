"""Size strata for a skewed population: Lavallée and Hidiroglou's problem, with a take-none stratum."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsae._core import stratify as kernel
from fastsae.data import columns
from fastsae.data.arrays import Codes, Floats
from fastsae.data.errors import DataError, warn
from fastsae.data.options import check_count
from fastsae.data.results import Summarised
from fastsae.data.table import Table
from fastsae.survey.ratio_fit import PORTIONS, TAKE_ALL, TAKE_NONE, TAKE_SOME

MAX_STRATA = 32
_LEAST = 2  # sampled units in a take-some stratum, so that its variance can be estimated
_EXCESS = 1e-3  # the share by which the exact CV may pass a target that the classical formula meets
_STEPS = np.linspace(0, 1, 22)[1:-1]


@dataclass(frozen=True, eq=False, repr=False)
class Stratification(Summarised):
    """Strata from the smallest units to the largest. A unit at or above a boundary lies in the stratum above it.

    `n` is the sample size, and `cv` that of the estimated total of the surveyed units. `stratum` gives each unit's
    row in `strata`, in the order of the sizes given. `allocation` and `portion` are that table's `n` and, as 0 for
    take-all, 1 for take-some and 2 for take-none, its `portion`.
    """

    boundaries: Floats
    n: int
    cv: float
    stratum: Codes
    allocation: Codes
    portion: Codes
    _sizes: Floats = field(kw_only=True)

    @cached_property
    def strata(self) -> pd.DataFrame:
        """For each stratum its `portion`, its bounds, its `units`, their total `size`, its `n` and its `weight`."""
        units = np.bincount(self.stratum)
        return pd.DataFrame(
            {
                "stratum": np.arange(len(units)),
                "portion": columns.words(PORTIONS, self.portion),
                "lower": np.append(self._sizes.min(), self.boundaries),
                "upper": np.append(self.boundaries, self._sizes.max()),
                "units": units,
                "size": np.bincount(self.stratum, self._sizes),
                "n": self.allocation,
                "weight": units / np.where(self.allocation > 0, self.allocation, np.nan),
            }
        )

    def _headline(self) -> str:
        return f"Size strata: a sample of {self.n:,} of {len(self.stratum):,} units, with a CV of {self.cv:.2%}"

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {"Strata": self.strata}


def stratify(
    sizes: ArrayLike, *, cv: float | None = None, n: int | None = None, strata: int = 3, take_none: float = 0.0
) -> Stratification:
    """Cut units into size strata and allocate a sample: the smallest that reaches `cv`, or the best of `n` units.

    `strata` counts the take-some strata and the take-all one on top. `take_none` is the share of the total size
    that the smallest units may hold and never be sampled; they form one more stratum. The variance is that of
    stratified simple random sampling, Σ N²·(1/n − 1/N)·S², with at least two units from each take-some stratum.
    Equal sizes stay together. The target is met by the classical formula, whose S² has the divisor N, and the
    exact `.cv` is at most 1.001 times the target.

    >>> import fastsae as fs
    >>> design = fs.stratify([size**2 for size in range(1, 41)] + [9000, 20000], cv=0.05, take_none=0.02)
    >>> design.strata.portion.tolist()
    ['take_none', 'take_some', 'take_some', 'take_all']
    >>> design.cv <= 0.05
    True
    """
    values = _read(sizes)
    if (cv is None) == (n is None):
        raise DataError("Give either cv, the target as a fraction such as 0.05, or n, the sample size.")
    if cv is not None and not (isinstance(cv, Real) and 0 < cv < 1):
        raise DataError(f"cv is {cv!r}. Give a fraction between 0 and 1, such as 0.05 for 5%.")
    if n is not None:
        check_count("n", n, 1, len(values))
    check_count("strata", strata, 2, MAX_STRATA)
    if not (isinstance(take_none, Real) and 0 <= take_none < 1):
        raise DataError(f"take_none is {take_none!r}. Give a share from 0 to under 1, such as 0.1 for 10%.")
    found = stratify_arrays(values, cv, n, strata, take_none)
    if (made := int((found.portion != TAKE_NONE).sum())) < strata:
        warn(f"{strata} strata were asked for, but so few units or distinct sizes need only {made} for this target.")
    return found


def stratify_arrays(sizes: Floats, cv: float | None, n: int | None, strata: int, take_none: float) -> Stratification:
    distinct, count = np.unique(sizes, return_counts=True)
    held = np.cumsum(distinct / distinct[-1] * count)
    skipped = min(int(np.searchsorted(held, take_none * held[-1], "right")), len(held) - 1) if take_none else 0
    surveyed, count = distinct[skipped:] / distinct[-1], count[skipped:]
    total, units = float(surveyed @ count), int(count.sum())
    if n is not None and n > units:
        raise DataError(f"n is {n:,}, but only {units:,} units lie above the take-none stratum. Lower n or take_none.")
    strata, target = min(strata, len(count)), ((cv or 0) * total) ** 2
    cuts, taken, variance = _search(surveyed, count, strata, target * (1 + _EXCESS) ** 2, n or 0)
    if cv and variance > target and _classical_variance(surveyed, count, cuts, taken) > target:
        cuts, taken, variance = _search(surveyed, count, strata, target, 0)
    if not np.isfinite(variance):
        raise DataError(
            f"n is {n:,}: too few for a take-all stratum and {_LEAST} units from each other. "
            "Raise n, or ask for fewer strata."
        )
    # Strata at the top that are taken whole are all part of the take-all stratum.
    partial = np.flatnonzero(taken < np.add.reduceat(count, cuts[:-1]))
    some = partial[-1] + 1 if len(partial) else 0
    none, top = int(skipped > 0), int(some < len(taken))
    starts = skipped + cuts[1 - none : some + top]
    # Between neighbouring floats the midpoint can round down to the lower one, which belongs below the boundary.
    below = distinct[starts - 1]
    boundaries = np.maximum(below + (distinct[starts] - below) / 2, np.nextafter(below, np.inf))
    return Stratification(
        boundaries,
        int(taken.sum()),
        variance**0.5 / total,
        np.searchsorted(boundaries, sizes, "right"),
        np.array([0] * none + [*taken[:some]] + [taken[some:].sum()] * top, np.intp),
        np.repeat([TAKE_NONE, TAKE_SOME, TAKE_ALL], [none, some, top]),
        _sizes=sizes.copy(),
    )


def _search(sizes: Floats, count: Codes, strata: int, variance: float, n: int) -> tuple[Codes, Floats, float]:
    """The cuts among the distinct sizes, each stratum's sample size, and the variance."""
    if strata == 1:  # all sizes are equal, so none stands out to be taken for certain
        least = min(_LEAST, count[0])
        return np.array([0, 1]), np.array([n or least], np.float64), np.inf if 0 < n < least else 0.0
    above = sizes - sizes[0]
    moments = np.zeros((len(sizes) + 1, 3))
    np.cumsum(np.array([count, count * above, count * above**2]).T, axis=0, out=moments[1:])
    last = len(sizes) - 1
    # Places spread by rank, by the size held and, for the few largest units, by the logarithm of the rank.
    places = [last * _STEPS, np.searchsorted(moments[:, 1], _STEPS * moments[-1, 1]), last + 1 - last**_STEPS]
    grid = np.concatenate([*places, np.arange(1, strata), [last]]).astype(np.intp).clip(1, last)
    cuts, taken = np.zeros(strata + 1, np.intp), np.zeros(strata)
    return cuts, taken, kernel.search(moments, np.unique(grid), _LEAST, variance, n, cuts, taken)


def _classical_variance(sizes: Floats, count: Codes, cuts: Codes, taken: Floats) -> float:
    """The variance with N and not N − 1 as the divisor of S², by which other programs judge a target."""
    units, totals = np.add.reduceat([count, count * sizes], cuts[:-1], axis=1)
    squares = np.add.reduceat(count * (sizes - (totals / units).repeat(np.diff(cuts))) ** 2, cuts[:-1])
    return float(squares @ (units / taken - 1))


def _read(sizes: ArrayLike) -> Floats:
    if np.ndim(sizes) != 1 or not np.size(sizes):
        raise DataError("sizes must be a column or a list of numbers, with at least one unit.")
    series = sizes if isinstance(sizes, pd.Series) else pd.Series(np.asarray(sizes), copy=False)
    name = "size" if series.name is None else str(series.name)
    values = Table("the sizes", {name: columns.from_series(series)}, series.index).numbers(name, sign="not negative")
    if not values.any():
        raise DataError("The sizes are all zero. Stratify by another variable.")
    return values
