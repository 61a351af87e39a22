"""Populations drawn unit by unit from the nested-error model, against which its MSEs are judged."""

from dataclasses import dataclass, replace

import numpy as np

from fastsae.data.arrays import sum_by
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.models.bootstrap import bootstrap_mse
from fastsae.models.nested_error_bootstrap import NestedBootstrap
from fastsae.models.nested_error_estimates import ESTIMATORS, estimate_nested
from fastsae.models.nested_error_fit import fit_nested


@dataclass(frozen=True)
class Setting:
    """A register, and one sample of it with unequal weights. Only y is drawn again."""

    register: Units
    cells: Cells
    chosen: np.ndarray
    weight: np.ndarray
    area_variance: float = 4.0
    unit_variance: float = 50.0

    @classmethod
    def of(cls, domains=100, per_domain=50, fraction=0.1, groups=1, seed=0, **variances):
        rng, units = np.random.default_rng(seed), domains * per_domain
        share = rng.lognormal(0, 0.6, domains)
        cell = np.append(np.arange(domains), rng.choice(domains, units - domains, p=share / share.sum()))
        size = np.ceil(rng.lognormal(1, 1, units))
        x = np.array([np.ones(units), rng.lognormal(2, 0.4, units) + rng.normal(0, 1, domains)[cell]])
        odds = np.sqrt(size) * rng.lognormal(0, 0.6, units)
        odds *= fraction / (1 - fraction) / odds.mean()
        chosen = np.flatnonzero(rng.random(units) < odds / (1 + odds))
        sums = (sum_by(cell, values, domains) for values in (np.ones(units), size, size * x))
        cells = Cells(np.arange(domains), np.arange(domains) % groups, domains, groups, *sums)
        return cls(Units(np.zeros(units), x, size, cell), cells, chosen, 1 + 1 / odds[chosen], **variances)

    def draw(self, rng):
        """The true domain means, and the sample."""
        x, size, cell, rows = self.register.x, self.register.size, self.register.cell, self.chosen
        y = 20 + 3 * x[1] + rng.normal(0, self.area_variance**0.5, len(self.cells))[cell]
        y += rng.normal(0, (self.unit_variance / size) ** 0.5)
        sample = replace(self.register, y=y[rows], x=x.take(rows, axis=1), size=size[rows], cell=cell[rows])
        return sum_by(cell, size * y, len(self.cells)) / self.cells.size, sample


def mse_ratios(setting, method, populations, bootstrapped, replicates, seed=1):
    """For each estimator: the analytic and the bootstrap MSE over the true one, averaged over the domains that were
    not sampled whole, and the coverage of the analytic 95% intervals. The first populations are `bootstrapped`.
    """
    rng = np.random.default_rng(seed)
    sums = {name: np.zeros((4, len(setting.cells))) for name in ESTIMATORS}
    for number in range(populations):
        truth, sample = setting.draw(rng)
        fit = fit_nested(sample, setting.cells, setting.weight, method)
        for name, (true, analytic, drawn, covered) in sums.items():
            found = estimate_nested(fit, name)
            true += (found.estimate - truth) ** 2 / populations
            analytic += found.mse / populations
            covered += (np.abs(found.estimate - truth) <= 1.96 * np.sqrt(found.mse)) / populations
            if number < bootstrapped:
                drawn += bootstrap_mse(NestedBootstrap(found).draw, len(truth), replicates, number, 1)[0] / bootstrapped
    part = ~fit.summary.covered.whole
    return {
        name: (*(each[1:3, part] / each[0, part]).mean(axis=1), each[3, part].mean()) for name, each in sums.items()
    }
