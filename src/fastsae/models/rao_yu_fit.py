"""The Rao-Yu model on arrays: the EBLUP of levels and changes, its analytic MSE, and bootstrap replicates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastsae._core import rao_yu_prediction as kernel
from fastsae.data.arrays import Codes, Floats, allocated, order_by
from fastsae.data.errors import Note
from fastsae.data.options import Seed
from fastsae.data.results import Made
from fastsae.models.bootstrap import Replicates, bootstrap_mse
from fastsae.models.methods import ADJUSTED
from fastsae.models.rao_yu_moments import time_covariance
from fastsae.models.rao_yu_parameters import PROCESSES, Panel, Parameters, estimate_parameters, not_definite, refit

__all__ = ["PROCESSES", "Panel", "RaoYuFit", "fit_rao_yu", "sampling_blocks", "with_changes"]


@dataclass(frozen=True)
class RaoYuFit:
    """Levels are (domains, periods), and changes (domains, periods − 1), each from a period to the next.

    `made` holds `Made` codes: DIRECT for an exact value, SYNTHETIC in a domain that is never sampled, and NONE, with
    NaN everywhere, where the covariates are not known. `shrinkage` is the weight of a period's own direct estimate.
    `terms` and `change_terms` hold g1, g2 and g3 along their first axis.
    """

    panel: Panel
    parameters: Parameters
    estimate: Floats
    mse: Floats
    change_mse: Floats
    terms: Floats
    change_terms: Floats
    synthetic: Floats
    shrinkage: Floats
    made: Codes
    notes: list[Note]

    @property
    def change(self) -> Floats:
        return np.diff(self.estimate)

    @property
    def change_made(self) -> Codes:
        before, after = self.made[:, :-1], self.made[:, 1:]
        made = np.where(before == after, after, Made.MODEL)
        return np.where((before == Made.NONE) | (after == Made.NONE), Made.NONE, made)

    @property
    def residual(self) -> Floats:
        """(y − x'β)/√Var y."""
        model = self._model_covariance.diagonal(0, 1, 2)[_domain_fit(self.panel, self.parameters)]
        spread = np.sqrt(model + self.panel.variance)
        return np.asarray((self.panel.y - self.synthetic) / np.where(spread > 0, spread, np.nan))

    def weights(self) -> Floats:
        """B (domains, periods, periods), where the estimates are x'β + B(y − x'β)."""
        panel, fits = self.panel, self.parameters.fits
        weights = np.empty(panel.psi.shape)
        _predict(panel, self.parameters, panel.y[None], fits.theta[None], fits.beta[None], weights=weights)
        weights[panel.exact] = np.eye(panel.y.shape[1])[panel.exact.nonzero()[1]]
        return weights

    def draw_with_direct(self, generator: np.random.Generator, count: int) -> tuple[Replicates, Floats]:
        """Draw panels from the fitted model and estimate them afresh. Also gives the direct estimates drawn.

        All three arrays are (count, domains × periods), the levels flattened; `with_changes` adds the changes.
        """
        panel, parameters = self.panel, self.parameters
        effect, y = generator.standard_normal((2, count, *panel.y.shape))
        # Drawn about zero and shifted afterwards: the EBLUP moves with x'β, and the fits need not find it again.
        model, sampling = self._roots
        effect = np.einsum("its,ris->rit", model, effect, order="C")
        y = np.einsum("its,ris->rit", sampling, y, order="C")
        y += np.where(panel.sampled, effect, np.nan)
        theta, beta, failed = refit(panel, parameters, y)
        estimate = _predict(panel, parameters, y, theta, beta)[1]
        truth, estimate, y = ((values + self.synthetic).reshape(count, -1) for values in (effect, estimate, y))
        return Replicates(truth, estimate, failed), y

    def bootstrap(self, replicates: int, rng: Seed, workers: int | None) -> "RaoYuFit":
        """The same estimates, with bootstrap MSEs."""
        shape = self.estimate.shape

        def draw(generator: np.random.Generator, count: int) -> Replicates:
            return with_changes(self.draw_with_direct(generator, count)[0], shape[1])

        squares, notes = bootstrap_mse(draw, self.estimate.size, replicates, rng, workers)
        mse, change_mse = (part.reshape(shape[0], -1) for part in np.split(squares, [self.estimate.size]))
        return replace(self, mse=mse, change_mse=change_mse, notes=self.notes + notes)

    @property
    def _model_covariance(self) -> Floats:
        """G for each fit. That of a group which borrows is never used."""
        theta = np.nan_to_num(self.parameters.fits.theta)
        k = time_covariance(theta[:, 2], self.panel.y.shape[1], self.parameters.process == "ar1")
        return np.asarray(theta[:, 0, None, None] + theta[:, 1, None, None] * k)

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """Square roots of each domain's G, which may be singular, and of its Ψ."""
        panel = self.panel
        size, direction = np.linalg.eigh(self._model_covariance)
        model = direction * np.sqrt(np.maximum(size, 0))[:, None] @ direction.mT
        both = panel.fitted[:, None] & panel.fitted[:, :, None]
        sampling = np.linalg.cholesky(np.where(both, panel.psi, np.eye(both.shape[1]))) * both
        return model[_domain_fit(panel, self.parameters)], sampling


def sampling_blocks(variance: Floats, correlation: Floats) -> Floats:
    """Ψ for variances (domains, periods) and the correlations at lags 0, 1, ..., periods − 1."""
    t, root = np.arange(variance.shape[1]), np.sqrt(variance)
    psi: Floats = np.einsum("it,is->its", root, root, order="C")
    psi *= correlation[np.abs(t[:, None] - t)]
    psi[:, t, t] = variance
    return psi


def with_changes(drawn: Replicates, periods: int) -> Replicates:
    """Replicates of flattened levels, followed by their flattened changes."""

    def widen(levels: Floats) -> Floats:
        return np.hstack([levels, np.diff(levels.reshape(len(levels), -1, periods)).reshape(len(levels), -1)])

    return Replicates(widen(drawn.truth), widen(drawn.estimate), drawn.failed)


def fit_rao_yu(panel: Panel, method: str, process: str) -> RaoYuFit:
    """Fit and predict. An exact value is kept and stays out of the fit, but informs its domain's other periods."""
    exact = panel.exact
    if exact.any():
        covaries = exact[:, :, None] & panel.sampled[:, None] & (panel.psi != 0)
        if covaries.any():
            raise not_definite(np.flatnonzero(covaries.any(axis=(1, 2))))
    parameters = estimate_parameters(panel, method, process)
    fits = parameters.fits
    terms, shrinkage = np.empty((2, 4, *panel.y.shape)), np.empty(panel.y.shape)
    found = _predict(panel, parameters, panel.y[None], fits.theta[None], fits.beta[None], terms, shrinkage[..., None])
    synthetic, estimate = found[0][0], found[1][0]
    level, change = terms[0], terms[1, :, :, 1:]
    made = np.full(panel.y.shape, Made.MODEL)
    if exact.any():
        made[exact], shrinkage[exact], level[:, exact] = Made.DIRECT, 1, 0
        beside = exact[:, :-1] | exact[:, 1:]
        change[:, beside] = (level[..., :-1] + level[..., 1:])[:, beside]
    if not panel.sampled.all():
        unknown = np.isnan(synthetic)
        made[~panel.sampled.any(axis=1)] = Made.SYNTHETIC
        made[unknown], shrinkage[unknown], level[:, unknown] = Made.NONE, np.nan, np.nan
        change[:, unknown[:, :-1] | unknown[:, 1:]] = np.nan
    mse, change_mse = _analytic_mse(terms, method)
    errors = mse, change_mse[:, 1:], level[:3], change[:3]
    return RaoYuFit(panel, parameters, estimate, *errors, synthetic, shrinkage, made, parameters.notes())


def _analytic_mse(terms: Floats, method: str) -> Floats:
    """g1 + g2 + 2 g3 less the bias term; but g1 + g2 if that is not positive or, for an adjusted method, is less."""
    g1, g2, g3, bias = terms.swapaxes(0, 1)
    known = g1 + g2
    np.maximum(known, 0, out=known)
    full = 2 * g3
    full -= bias
    full += known
    np.copyto(full, known, where=full <= (known if method in ADJUSTED else 0))
    return np.asarray(full)


def _domain_fit(panel: Panel, parameters: Parameters) -> Codes:
    return parameters.fit[panel.group] if parameters.borrowed.any() else panel.group


def _predict(
    panel: Panel,
    parameters: Parameters,
    y: Floats,
    theta: Floats,
    beta: Floats,
    terms: Floats | None = None,
    weights: Floats | None = None,
) -> tuple[Floats, Floats]:
    """x'β and the EBLUP, for y (replicates, domains, periods)."""
    fits = parameters.fits
    rows, starts = order_by(_domain_fit(panel, parameters), len(fits.theta))
    synthetic, estimate = np.empty(y.shape), np.empty(y.shape)
    model = PROCESSES[parameters.process], fits.centre, theta, beta
    errors = fits.q, fits.covariance, fits.bias, terms, weights
    allocated(kernel.predict(y, panel.x, panel.psi, rows, starts, *model, synthetic, estimate, *errors))
    np.copyto(estimate, y, where=panel.exact)
    return synthetic, estimate
