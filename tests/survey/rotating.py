"""A small population with births and deaths, and rotating samples of it, as tables and as arrays."""

import numpy as np
import pandas as pd

from fastsae.data.arrays import sum_by
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.survey.overlap import Wave
from fastsae.survey.rotation import Rotation


class World:
    """Units that die earn less than others, and those born more, so that ignoring either gives a bias."""

    def __init__(self, seed=0, units=1500, domains=12, groups=2, periods=3, per_stratum=60, rate=0.25, turnover=0.04):
        rng = np.random.default_rng(seed)
        self.periods, self.domains, self.groups = periods, domains, groups
        self.domain, self.stratum = rng.integers(domains, size=units), rng.integers(3, size=units)
        self.stratum[:20] = 3
        fate, when = rng.random(units) / (turnover * (periods - 1) + 1e-12), rng.integers(1, periods, size=units)
        born, dies = fate < 1, (fate > 1) & (fate < 2)
        self.birth, self.death = np.where(born, when, 0), np.where(dies, when, periods + 1)
        self.size = np.ceil(rng.lognormal(1, 0.5, units) * rng.lognormal(0, 0.1, (periods, units)))
        self.x = rng.normal(10, 2, units) + rng.normal(0, 0.3, (periods, units))
        effect = rng.normal(0, 2, domains) + rng.normal(1, 0.5, (periods, domains)).cumsum(axis=0)
        lasting = rng.normal(0, 5, units) + 4 * born - 6 * dies + self.stratum
        self.y = 50 + 2 * self.x + effect[:, self.domain] + lasting + rng.normal(0, 1.5, (periods, units))
        self.rotation = Rotation.of(self.stratum, self.birth, self.death, periods, np.full(4, per_stratum), rate)
        t = np.arange(periods)[:, None]
        self.alive = (self.birth <= t) & (t < self.death)
        size = self.size * self.alive
        sums = sum_by(self.domain, np.array([self.alive, size, size * self.x, size * self.y]), domains)
        each = np.arange(domains)
        self.cells = [
            Cells(each, each % groups, domains, groups, sums[0, t], sums[1, t], sums[1:3, t].copy())
            for t in range(periods)
        ]
        self.truth = sums[3] / sums[1]

    def waves(self, rng):
        found = []
        for t, rows in enumerate(self.rotation.draw(np.random.default_rng(rng))):
            x = np.array([np.ones(len(rows)), self.x[t, rows]])
            units = Units(self.y[t, rows], x, self.size[t, rows], self.domain[rows])
            found.append(Wave(units, self.cells[t], self.rotation.sampling(t, rows), self.rotation.links(t, rows)))
        return found

    def tables(self, rng=0, months=None):
        """The long register, which has `y` too, and the sample that `waves` gives for the same seed."""
        months = months or [f"2024-{month:02}" for month in range(1, self.periods + 1)]

        def table(t, rows):
            keys = dict(month=months[t], unit=rows, domain=self.domain[rows], group=self.domain[rows] % self.groups)
            values = dict(size=self.size[t, rows], x=self.x[t, rows], y=self.y[t, rows])
            return pd.DataFrame(keys | dict(stratum=self.stratum[rows]) | values)

        register = [table(t, np.flatnonzero(self.alive[t])) for t in range(self.periods)]
        sample = [
            table(t, rows).assign(
                w=self.rotation.sampling(t, rows).weight, N=self.rotation.population[t, self.stratum[rows]]
            )
            for t, rows in enumerate(self.rotation.draw(np.random.default_rng(rng)))
        ]
        return pd.concat(register, ignore_index=True), pd.concat(sample, ignore_index=True)
