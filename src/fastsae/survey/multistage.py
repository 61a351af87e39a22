"""A household sample in stages: PSUs in proportion to size, then households systematically, then raked weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, order_by, runs, sum_by
from fastsae.data.errors import Fault
from fastsae.survey.design import Sampling
from fastsae.survey.margins import Margins

# Shuffling every stratum's PSUs for each sample would cost O(frame), so a stratum picks among this many shuffles.
_SHUFFLES = 64


@dataclass(frozen=True, eq=False)
class Draw:
    """`rows` are the sampled people in the frame, by stratum and PSU. `sampling` has their final weights."""

    rows: Codes
    sampling: Sampling
    design_weight: Floats
    psu_weight: Floats


@dataclass(frozen=True, eq=False)
class Multistage:
    """A frame of people, prepared so that a draw costs O(sample). Build it with `of`.

    `probability` and `interval` are by PSU. `shuffled` lists the PSUs by stratum in several random orders, and
    `reach` runs through their probabilities. `psu_starts` cuts `households` into PSUs, and `household_starts` cuts
    `people` into households. `classes` (margins, people) and `totals` are what the weights are raked to.
    """

    sizes: Codes
    probability: Floats
    interval: Floats
    shuffled: Codes
    reach: Floats
    households: Codes
    psu_starts: Codes
    people: Codes
    household_starts: Codes
    classes: Sequence[Codes]
    totals: Sequence[Floats]
    cycles: int

    @classmethod
    def of(
        cls,
        stratum: Codes,
        psu: Codes,
        household: Codes,
        sizes: Codes,
        fraction: Floats,
        *,
        measure: Floats | None = None,
        classes: Sequence[Codes] = (),
        cycles: int = 2,
    ) -> "Multistage":
        """From each person's stratum, PSU and household, each numbered from 0 through the whole frame.

        By stratum, `sizes` is the number of PSUs to select and `fraction` the overall sampling fraction. `measure` is
        the size of each PSU, by default its people. Weights are raked to the frame's counts in each of `classes`.
        """
        psus, households = int(psu.max()) + 1, int(household.max()) + 1
        psu_stratum, household_psu = np.zeros(psus, np.intp), np.zeros(households, np.intp)
        psu_stratum[psu], household_psu[household] = stratum, psu
        measure = np.bincount(psu).astype(np.float64) if measure is None else measure
        available = np.bincount(psu_stratum[measure > 0], minlength=len(sizes))
        if (wrong := (sizes < 1) | (sizes > available) | ~((fraction > 0) & (fraction <= 1))).any():
            text = "stratum {} needs from one PSU to all that it has, and a sampling fraction above 0 and up to 1."
            raise Fault(text, "stratum", np.flatnonzero(wrong))
        probability = _probabilities(psu_stratum, measure, sizes)
        generator = np.random.default_rng(0)  # the orders are part of the design; a draw brings its own randomness
        shuffled = np.concatenate(
            [np.argsort(psu_stratum + generator.random(psus), kind="stable") for _ in range(_SHUFFLES)]
        )
        return cls(
            sizes,
            probability,
            np.maximum(probability / fraction[psu_stratum], 1),
            shuffled,
            probability[shuffled].cumsum(),
            *order_by(household_psu, psus),
            *order_by(household, households),
            classes,
            [np.bincount(codes).astype(np.float64) for codes in classes],
            cycles,
        )

    def draw(self, generator: np.random.Generator) -> Draw:
        """A sample that is self-weighting within each stratum before raking, but for PSUs too small to fill it."""
        strata, count = len(self.sizes), int(self.sizes.sum())
        stratum = np.arange(strata).repeat(self.sizes)
        # A stratum's probabilities add to its n, so n points one apart fall in n different PSUs of it. The start keeps
        # clear of the ends by more than the rounding error of `reach`.
        start = count * generator.integers(_SHUFFLES, size=strata) + generator.uniform(1e-6, 1 - 1e-6, strata)
        selected = self.shuffled[np.searchsorted(self.reach, start[stratum] + np.arange(count))]

        interval, first = self.interval[selected], self.psu_starts[selected]
        offset = interval * generator.random(count)
        psu, step = runs(np.ceil((self.psu_starts[selected + 1] - first - offset) / interval).astype(np.intp))
        households = self.households[first[psu] + (offset[psu] + step * interval[psu]).astype(np.intp)]
        home, member = runs(self.household_starts[households + 1] - self.household_starts[households])
        rows, psu = self.people[self.household_starts[households][home] + member], psu[home]

        psu_weight = 1 / self.probability[selected]
        weight = (psu_weight * interval)[psu]
        # A PSU in which the interval passed over every household is left out, as it would be from a file of people.
        psu_number = (np.bincount(psu, minlength=count) > 0).cumsum()[psu] - 1
        sampling = Sampling.of(self._raked(rows, weight), stratum[psu], strata, psu_number)
        return Draw(rows, sampling, weight, psu_weight[psu])

    def _raked(self, rows: Codes, weight: Floats) -> Floats:
        if not self.classes:
            return weight
        margins = Margins.of_cells([codes[rows] for codes in self.classes], [len(total) for total in self.totals])
        return np.asarray(margins.fit(weight[None], np.concatenate(self.totals)[None], 0.0, self.cycles).tables[0])


def _probabilities(stratum: Codes, measure: Floats, sizes: Codes) -> Floats:
    """n·size/Σ size within each stratum. A PSU that this takes over 1 is certain, and the rest share what is left."""
    certain = np.zeros(len(measure), np.bool_)
    while True:
        left = sizes - np.bincount(stratum[certain], minlength=len(sizes))
        rest = np.maximum(sum_by(stratum, measure * ~certain, len(sizes)), np.finfo(np.float64).tiny)
        probability = np.where(certain, 1.0, measure * (left / rest)[stratum])
        if not (probability > 1).any():
            return probability
        certain |= probability > 1
