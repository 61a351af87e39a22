"""Draw a stratified sample that rotates from period to period, from a population with births and deaths."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, divide, order_by, rows_by
from fastsae.survey.design import Sampling
from fastsae.survey.overlap import Links


@dataclass(frozen=True, eq=False)
class Rotation:
    """A population prepared for drawing. Unit k stays in one stratum, and lives from period `birth[k]` until just
    before `death[k]`. `order` and `starts` list the units by stratum; `population` and `size` are (periods, strata).
    """

    stratum: Codes
    birth: Codes
    death: Codes
    order: Codes
    starts: Codes
    population: Codes
    size: Codes
    rate: float

    @classmethod
    def of(cls, stratum: Codes, birth: Codes, death: Codes, periods: int, size: Codes, rate: float) -> "Rotation":
        """`size` is the sample wanted by stratum, or by period and stratum; a stratum with no more units than that is
        taken whole. `rate` is the share of the sample that is replaced in each period.
        """
        strata = size.shape[-1]
        entering, leaving = (
            np.bincount(np.clip(when, 0, periods) * strata + stratum, minlength=(periods + 1) * strata)
            for when in (birth, death)
        )
        population = (entering - leaving).reshape(-1, strata).cumsum(axis=0)[:periods]
        return cls(stratum, birth, death, *order_by(stratum, strata), population, np.minimum(size, population), rate)

    def draw(self, generator: np.random.Generator) -> list[Codes]:
        """The units sampled in each period, by stratum, at a cost that grows with the sample and not the population.

        A stratum's units, dead and unborn ones too, stand in a ring in random order, and a period takes the first
        living ones from a starting point that moves on. Each period's sample is so a simple random one.
        """
        drawn = [self._draw_stratum(h, generator) for h in np.flatnonzero(self.size.any(axis=0)).tolist()]
        period, unit = (np.concatenate(each) for each in zip(*drawn, strict=True))
        return [unit[rows] for rows in rows_by(period, len(self.size))]

    def sampling(self, period: int, rows: Codes) -> Sampling:
        """The design of a period's sample."""
        stratum, population = self.stratum[rows], self.population[period].astype(np.float64)
        return Sampling.of(divide(population, self.size[period])[stratum], stratum, len(population), None, population)

    def links(self, period: int, rows: Codes) -> Links:
        return Links(rows, rows, self.birth[rows] == period, self.death[rows] == period + 1)

    def _draw_stratum(self, h: int, generator: np.random.Generator) -> tuple[Codes, Codes]:
        members, size = self.order[self.starts[h] : self.starts[h + 1]], self.size[:, h]
        span = divide(size * len(members), self.population[:, h], 0.0)  # places in the ring that a sample takes up
        # A random phase lets a stratum too small to replace a unit every period do so at the right rate.
        start = (self.rate * (span.cumsum() - span) + generator.random()).astype(np.intp)
        width = int(1.2 * span.max()) + 10
        ring = generator.choice(len(members), min(start[-1] + width, len(members)), replace=False)
        period = np.arange(len(size))[:, None]
        while True:
            unit = members[ring[(start[:, None] + np.arange(min(width, len(members)))) % len(members)]]
            alive = (self.birth[unit] <= period) & (period < self.death[unit])
            rank = alive.cumsum(axis=1)
            if (rank[:, -1] >= size).all():
                taken = alive & (rank <= size[:, None])
                return taken.nonzero()[0], unit[taken]
            # Rarely, too many of them are dead. Drawing afresh would favour the living, so the ring is completed.
            rest = generator.permutation(np.setdiff1d(np.arange(len(members)), ring))
            ring, width = np.concatenate([ring, rest]), len(members)
