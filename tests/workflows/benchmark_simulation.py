"""Benchmarked means from fresh populations and fresh stratified samples, beside the truth."""

import numpy as np

from fastsae.data.arrays import sum_by
from fastsae.data.keys import Keys
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.survey.design import Sampling
from fastsae.workflows.means.benchmarking import Levels
from fastsae.workflows.means.job import Model
from fastsae.workflows.means.single import final_means
from fastsae.workflows.means.survey import Survey

INDUSTRIES, PROVINCES, UNITS = 20, 5, 12_000


def surveys(count, sampled, seed=0):
    """True means and a Survey: y is from the nested-error model, and three size classes get equal samples."""
    rng, domains = np.random.default_rng(seed), INDUSTRIES * PROVINCES
    share = rng.lognormal(0, 0.6, domains)
    cell, size = rng.choice(domains, UNITS, p=share / share.sum()), np.ceil(rng.lognormal(1, 1, UNITS))
    x = np.array([np.ones(UNITS), rng.lognormal(2, 0.4, UNITS) + rng.normal(0, 1, domains)[cell]])
    sums = (sum_by(cell, values, domains) for values in (np.ones(UNITS), size, size * x))
    cells = Cells(np.arange(domains), np.zeros(domains, np.intp), domains, 1, *sums)
    stratum = np.digitize(size, [4, 10])
    members, population = [np.flatnonzero(stratum == h) for h in range(3)], np.bincount(stratum).astype(float)
    for _ in range(count):
        y = 20 + 3 * x[1] + rng.normal(0, 2, domains)[cell] + rng.standard_normal(UNITS) * (150 / size) ** 0.5
        rows = np.concatenate([rng.choice(each, sampled // 3, replace=False) for each in members])
        sampling = Sampling.of(population[stratum[rows]] / (sampled // 3), stratum[rows], 3, population=population)
        units = Units(y[rows], x.take(rows, axis=1), size[rows], cell[rows])
        yield sum_by(cell, size * y, domains) / cells.size, Survey(units, cells, sampling)


def scores(model, samples, sampled, replicates):
    """For the model alone, then benchmarked to industry and province with each kind of MSE: the true MSE, the
    published MSE over it, and the coverage of the 95% intervals, each averaged over the domains.
    """
    codes = list(np.indices((INDUSTRIES, PROVINCES)).reshape(2, -1))
    keys = [Keys({"code": np.arange(count)}, count) for count in (INDUSTRIES, PROVINCES)]
    levels, sums = Levels(codes, keys, "ratio"), np.zeros((3, 3, INDUSTRIES * PROVINCES))
    for number, (truth, survey) in enumerate(surveys(samples, sampled)):
        shared = {}
        for row, mse, to in zip(sums, ["analytic", "analytic", "bootstrap"], [None, levels, levels], strict=True):
            found = final_means(survey, Model(**model, mse=mse, replicates=replicates), number, 1, to, shared)
            square = (found.estimate - truth) ** 2
            row += np.array([square, found.error, square <= 1.96**2 * found.error]) / samples
    return [(true.mean(), (published / true).mean(), covered.mean()) for true, published, covered in sums]
