"""Replicates of the nested-error model, at a cost that does not grow with the sample.

The estimators see the unit errors only through a few sums, which are jointly normal, and one sum of squares. Those
are drawn directly, with exactly the law that drawing every unit of the population would give them:

- A cell's mean ȳ. Given that, the rest of the cell's true total.
- For survey weights, the contrast of the weighted mean with ȳ, which is independent of ȳ and of other cells.
- By model group, the products of the errors with x's deviations: a part that goes with the contrasts, and a rest.
- The squares within the cells: those of the standard normals behind the last two items, and a chi-square.
"""

from dataclasses import dataclass, replace

import numpy as np

from fastsae._core import nested_sums
from fastsae.data.arrays import Floats, Mask, divide, sum_by
from fastsae.models.bootstrap import Replicates
from fastsae.models.nested_error_estimates import NestedEstimates, Predictor
from fastsae.models.nested_error_fit import CONVERGED, CellMeans, Summary, fit_components


@dataclass(frozen=True, eq=False)
class _Within:
    """The law of the errors' sums within cells, for a unit variance of one.

    `contrast` is the standard deviation of each slot's contrast. The k products, plain and then weighted, are
    `loading` (k, slots) times the contrasts' normals plus `root` (groups, k, k) times new ones, of which those `used`
    count. `degrees` are left for the chi-square.
    """

    contrast: Floats
    loading: Floats
    root: Floats
    used: Mask
    degrees: Floats

    @classmethod
    def of(cls, summary: Summary) -> "_Within":
        plain, weighted, groups = summary.plain, summary.weighted, summary.cells.groups
        group = summary.cells.group[summary.sampled]
        gram, contrast = plain.within[:-1, :-1, :-1], np.zeros(len(group))
        left, loading = gram, np.empty((0, 0))
        if weighted is not plain:
            excess = np.where(weighted.mass > 0, weighted.delta - plain.delta, 0.0)
            contrast = np.sqrt(np.where(excess > 1e-9 * plain.delta, excess, 0.0))
            shared = np.vstack([weighted.x - plain.x, divide(summary.skew, weighted.mass, 0.0)])
            loading = divide(shared, contrast, 0.0)
            both = weighted.within[:-1, :-1, :-1]
            gram = np.block([[gram, both], [both, summary.squared[:-1]]])
            left = gram - np.stack([sum_by(group, row * loading, groups).T for row in loading], axis=1)
        scale = np.sqrt(np.maximum(np.einsum("gjj->gj", gram), 0))
        values, vectors = np.linalg.eigh(divide(left, scale[:, :, None] * scale[:, None, :], 0.0))
        free = summary.count[:-1] - sum_by(group, 1.0 + (contrast > 0), groups)
        used = np.arange(scale.shape[1], 0, -1) <= free[:, None]  # the rank is at most `free`; the largest come last
        root = scale[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        return cls(contrast, loading, root, used, free - used.sum(axis=1))


class NestedBootstrap:
    """Draws populations and samples from the fitted model, and estimates each afresh. Threads may share it."""

    def __init__(self, found: NestedEstimates) -> None:
        self.found, self.summary = found, found.fit.summary
        summary, components, predictor = self.summary, found.fit.components, found.predictor
        cells, plain = summary.cells, summary.plain
        ratio, unit = components.ratio[0, predictor.cell_fit], components.unit[0, predictor.cell_fit]
        self.within = _Within.of(summary)
        self.beta, self.sigma = found.beta[predictor.fit], np.sqrt(components.unit[0, predictor.fit])

        fit = predictor.cell_fit[summary.sampled]
        beta = found.beta[fit].T
        self.mean = np.einsum("ji,ji->i", plain.x - summary.centre[fit, :-1].T, beta)
        self.shift = np.einsum("ji,ji->i", summary.weighted.x - plain.x, beta)
        self.spread = np.sqrt(unit[summary.sampled] * (ratio[summary.sampled] + plain.delta))
        self.contrast = np.sqrt(unit[summary.sampled]) * self.within.contrast

        # Given its ȳ, a cell's effect has mean γ·(ȳ − x̄'β) and variance (1 − γ) times the area variance.
        mass = np.zeros(len(cells))
        mass[summary.sampled] = plain.mass
        unseen, rest = np.where(summary.covered.whole, 0.0, cells.size - mass), 1 / (1 + ratio * mass)
        self.slope = (mass + (1 - rest) * unseen)[summary.sampled]
        self.noise = np.sqrt(unit * (unseen**2 * ratio * rest + np.maximum(unseen, 0)))
        self.whole = np.flatnonzero(summary.covered.whole)

    @property
    def width(self) -> int:
        """The width to size blocks by. It keeps several replicates in a block, to share the loading of x."""
        cells = len(self.summary.cells)
        return min(cells, max(8192, cells // 16))

    def draw(self, generator: np.random.Generator, count: int) -> Replicates:
        return self._replicates(*self._sample(generator, count))

    def draw_with_greg(self, borrowed: Mask, generator: np.random.Generator, count: int) -> tuple[Replicates, Floats]:
        """The replicates, and the GREG of each one's sample, whose regression the groups `borrowed` borrow."""
        truth, plain, weighted = self._sample(generator, count)
        greg, ratio = Predictor.of(self.summary, "greg", borrowed), np.zeros((count, len(self.summary.count)))
        control = self._predict(greg, weighted, ratio, truth)
        return self._replicates(truth, plain, weighted), control

    def _replicates(self, truth: Floats, plain: CellMeans, weighted: CellMeans) -> Replicates:
        """Overwrites `truth`."""
        fit, predictor = self.found.fit, self.found.predictor
        refit = fit_components(self.summary, plain, predictor.wanted, fit.method, fit.components.ratio[0])
        estimate = self._predict(predictor, plain if predictor.estimator == "eblup" else weighted, refit.ratio, truth)
        return Replicates(self._by_domain(truth), estimate, int((refit.status != CONVERGED).sum()))

    def _predict(self, predictor: Predictor, means: CellMeans, ratio: Floats, truth: Floats) -> Floats:
        total = predictor.totals(means, ratio, predictor.coefficients(means, ratio)[0])
        total[:, self.whole] = truth[:, self.whole]
        return self._by_domain(total)

    def _by_domain(self, total: Floats) -> Floats:
        total = self.summary.cells.by_domain(total)
        total *= self.found.scale
        return total

    def _sample(self, generator: np.random.Generator, count: int) -> tuple[Floats, CellMeans, CellMeans]:
        """The true totals (replicates, cells), and the samples' plain and weighted means."""
        summary, within, p = self.summary, self.within, self.beta.shape[1]
        y, truth = (generator.standard_normal((count, len(each))) for each in (self.spread, self.noise))
        law = self.spread, self.slope, self.mean, self.noise, self.found.parts[0]
        nested_sums.draw_cells(summary.sampled, *law, y, truth)

        normal = generator.standard_normal((count, *within.used.shape)) * within.used
        products = np.einsum("gjk,rgk->rgj", within.root, normal, order="C")
        squares = (normal**2).sum(axis=2) + 2 * generator.standard_gamma(within.degrees / 2, normal.shape[:2])
        if summary.weighted is summary.plain:
            plain = self._means(summary.plain, y, products, squares)
            return truth, plain, plain
        weighted = generator.standard_normal(y.shape)
        weighted *= within.contrast > 0
        nested_sums.project(weighted, within.loading, summary.bounds, products, squares)
        weighted *= self.contrast
        weighted += self.shift
        weighted += y
        plain = self._means(summary.plain, y, products[..., :p], squares)
        return truth, plain, self._means(summary.weighted, weighted, products[..., p:], None)

    def _means(self, means: CellMeans, y: Floats, products: Floats, squares: Floats | None) -> CellMeans:
        """Add x'β to the errors' sums within cells. No estimator reads the weighted sum of squares."""
        cross = np.zeros((len(y), *means.cross.shape[1:]))
        fitted = np.einsum("gjk,gk->gj", means.within[:-1, :-1, :-1], self.beta)
        errors = products * self.sigma[:, None]
        cross[:, :-1, :-1] = fitted + errors
        if squares is not None:
            cross[:, :-1, -1] = ((fitted + 2 * errors) * self.beta).sum(axis=2) + self.sigma**2 * squares
        cross[:, -1] = cross[:, :-1].sum(axis=1)
        return replace(means, y=y, cross=cross)
