"""Accuracy and coverage of the `totals` workflow over repeated samples: `python -m benchmarks.evidence.totals`."""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsae.data.arrays import divide
from fastsae.data.results import Z95, Made
from fastsae.datasets import manufacturing
from fastsae.survey.design import Sampling
from fastsae.survey.ratio_fit import PORTIONS
from fastsae.survey.ratio_noise import powers_of
from fastsae.workflows.totals.chain import estimate_totals
from fastsae.workflows.totals.layout import Businesses, Layout
from fastsae.workflows.totals.take_some import Settings


def _places(rng, units, industries, provinces):
    """Two areas and a rest in each province, of very unequal sizes."""
    share = rng.lognormal(0, 0.7, (industries, 1)) * rng.lognormal(0, 0.9, 3 * provinces)
    industry, place = np.divmod(rng.choice(share.size, units, p=share.ravel() / share.sum()), 3 * provinces)
    return industry, place


def _table(industry, place, size, x, y, cv):
    table = pd.DataFrame(
        dict(industry=industry, province=place // 3, metro=np.where(place % 3 < 2, place, np.nan), tax_sales=x, sales=y)
    )
    return table.join(manufacturing.design(size, industry * (place.max() + 1) + place // 3, cv))


def weak_auxiliary(seed=1, units=25_000):
    """Pareto sizes. Sales are gamma about a power of tax sales, and 4% of the tax values are zero."""
    rng = np.random.default_rng(seed)
    industry, place = _places(rng, units, 12, 6)
    size = 20 * (1 + rng.pareto(1.4, units))
    x = size * rng.lognormal(0, 0.4, units)
    mean = 3 * x**0.85 * rng.gamma(100, 0.01, (12, 18))[industry, place] * rng.uniform(0.85, 1.15, 12)[industry]
    return _table(industry, place, size, x * (rng.random(units) > 0.04), rng.gamma(3, mean / 3), 0.03)


def contaminated(seed=2, units=15_000):
    """Sales follow tax sales closely, but for 2% of the businesses and 5% of the domains, which are far off."""
    rng = np.random.default_rng(seed)
    industry, place = _places(rng, units, 10, 5)
    x = rng.lognormal(5, 1.4, units)
    effect = rng.normal(0, np.where(rng.random((10, 15)) < 0.05, 0.3, 0.03))[industry, place]
    y = 1.1 * x * np.exp(effect + rng.normal(0, np.where(rng.random(units) < 0.02, 0.8, 0.08)))
    return _table(industry, place, x, x, y, 0.03)


def few_domains(seed=3, units=6_000):
    """One industry in 20 areas, with a variance proportional to tax sales."""
    rng = np.random.default_rng(seed)
    industry, place = _places(rng, units, 1, 10)
    x = rng.weibull(0.6, units) * 100 + 1
    y = rng.gamma(x / 10, 10 * rng.lognormal(0, 0.1, 30)[place])
    return _table(industry, place, x, x, y, 0.04)


def with_intercept(seed=4, units=20_000):
    """Sales are tax sales plus a constant, so the take-none businesses have about twice the ratio of the others."""
    rng = np.random.default_rng(seed)
    industry, place = _places(rng, units, 12, 5)
    x = rng.lognormal(4, 1.5, units)
    return _table(industry, place, x, x, (x + 30) * rng.lognormal(0, 0.2, units), 0.05)


POPULATIONS = {
    "Demo": manufacturing.population,
    "Weak auxiliary": weak_auxiliary,
    "Contaminated": contaminated,
    "Few domains": few_domains,
    "Intercept": with_intercept,
}


@dataclass(frozen=True)
class Population:
    """A population at array level. `parts` are the true totals by portion and domain."""

    layout: Layout
    cell: np.ndarray
    stratum: np.ndarray
    table: pd.DataFrame
    parts: np.ndarray

    @classmethod
    def of(cls, table):
        codes = pd.DataFrame(
            dict(
                parent=table.groupby(["industry", "province"]).ngroup(),
                domain=table.groupby(["industry", "metro"]).ngroup().fillna(-1).astype(int),
                portion=table.portion.map({name: code for code, name in enumerate(PORTIONS)}).astype(int),
            )
        )
        cells, cell = np.unique(codes.to_numpy(), axis=0, return_inverse=True)
        sums = np.array([np.bincount(cell, power) for power in powers_of(table.tax_sales.to_numpy())])
        industry = pd.factorize(table.industry.groupby(codes.parent).first())[0]
        layout = Layout.of(*cells.T.copy(), sums, industry)
        parts = [np.bincount(codes.domain + 1, table.sales * (codes.portion == each))[1:] for each in range(3)]
        return cls(layout, cell, pd.factorize(table.stratum)[0], table, np.array(parts))

    def draw(self, rng):
        size, taken = self.table.stratum_size.to_numpy(), self.table.sample_size.to_numpy()
        rows = manufacturing.draw_rows(self.stratum, taken, rng)
        y = self.table.sales.to_numpy()[rows]
        y[manufacturing.refusals(self.layout.portion[self.cell[rows]], rng)] = np.nan
        _, first, stratum = np.unique(self.stratum[rows], return_index=True, return_inverse=True)
        sampling = Sampling.of(size[rows] / taken[rows], stratum, len(first), population=size[rows][first])
        return Businesses(y, self.table.tax_sales.to_numpy()[rows], self.cell[rows], sampling)


def replicate(population, sample):
    """For each estimator, and each part of the default before the caps: its error, its stated MSE, and the truth."""
    paper = estimate_totals(population.layout, sample, Settings("calibrated", "constant"))
    default = estimate_totals(population.layout, sample, Settings())
    untested = estimate_totals(population.layout, sample, Settings(outliers=None))
    truth, some = population.parts.sum(axis=0), default.take_some
    n, observed = population.layout.by_subdomain(sample.cell, np.array([np.ones(len(sample.x)), default.values]))[:, 1]
    whole = n == population.layout.count[1]
    take_none = some.slope * population.layout.x[2]
    adjustment = default.estimate - default.parts[0] - np.where(whole, observed, some.estimate) - take_none

    def take_some(fit, where=True):
        """The modelled subdomains: a truth of zero leaves the others out of the scores."""
        return fit.take_some.estimate, fit.take_some.mse, population.parts[1] * (~whole & where)

    found = {
        "Calibrated direct": (default.direct, default.direct_variance, truth),
        "The paper's settings": (paper.estimate, paper.mse, truth),
        "Default, with the paper's MSE": (default.estimate, default.part_mse.sum(axis=0) + adjustment**2, truth),
        "Default": (default.estimate, default.mse, truth),
        "Take-all": (default.parts[0], default.part_mse[0], population.parts[0]),
        "Take-some": take_some(default),
        "Its outliers": take_some(default, some.made == Made.OUTLIER),
        "Take-some, no outlier tests": take_some(untested),
        "Take-none": (take_none, default.part_mse[2], population.parts[2]),
    }
    return {name: (estimate - true, mse, true) for name, (estimate, mse, true) in found.items()}


def scores(table, replicates, seed=0):
    """Means over the domains that have sales. Coverage leaves out estimates that are exact and say so."""
    population, rng = Population.of(table), np.random.default_rng(seed)
    runs = [replicate(population, population.draw(rng)) for _ in range(replicates)]
    rows = {}
    for name in runs[0]:
        error, mse, truth = np.array([run[name] for run in runs]).transpose(1, 0, 2)
        error, root = (divide(each, truth, 0.0) for each in (np.abs(error), np.sqrt(mse)))
        uncertain, counted = (error > 1e-12) | (root > 1e-12), truth.any(axis=0)
        rows[name] = dict(
            rrmse=np.sqrt((error**2).mean(axis=0))[counted].mean(),
            stated=np.sqrt((root**2).mean(axis=0))[counted].mean(),
            coverage=(error <= Z95 * root)[uncertain].mean(),
        )
    return pd.DataFrame(rows).T


def main(replicates=200):
    found = {title: scores(build(), replicates) for title, build in POPULATIONS.items()}
    print("| Population | Estimator | Mean relative RMSE | As stated | 95% intervals cover |\n|" + " --- |" * 5)
    for title, table in found.items():
        for name, row in table[:4].iterrows():
            print(f"| {title} | {name} | {row.rrmse:.1%} | {row.stated:.1%} | {row.coverage:.1%} |")
    print(f"\n| Part | {' | '.join(found)} |\n|" + " --- |" * (len(found) + 1))
    for name, row in pd.DataFrame({title: table.coverage[4:] for title, table in found.items()}).iterrows():
        print(f"| {name} | {' | '.join(f'{value:.0%}' for value in row)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
